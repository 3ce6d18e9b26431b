"""One cell in time, by a stiff solver."""

import ctypes
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, SolverError
from defib.base.shared_library import command_with, shared_library
from defib.cells.c_rates import rates_source
from defib.cells.model import CellModel

_FLAGS = ("-std=gnu11", "-shared", "-fPIC", "-fno-math-errno")
#: Between two changes of the stimulus: a fixed number, and so many for each second.
_MOST_STEPS, _MORE_STEPS = 60_000, 10_000


class Cell:
    """A cell at `time` ms with these `states`, which starts from the model's rest.

    It keeps a record of its first `kept` states. Row i has a step's start t, its length h, and for
    each of those states the five coefficients of y(t + θh) in powers of θ.
    """

    def __init__(
        self,
        model: CellModel,
        parameters: Mapping[str, Any] | None = None,
        tolerance: float = 1e-7,
        kept: int = 1,
        time: float = 0.0,
    ) -> None:
        values = model.values(parameters)
        for name, value in values.items():
            if not isinstance(value, float) and np.ndim(value):
                raise InputError(f"parameter '{name}' must be one number for a single cell")
        self._model, self._tolerance, self._kept = model, tolerance, kept
        self._library, length = _compiled(model)
        self._constants = np.zeros(length)
        self._constants[1 : 1 + len(values)] = list(values.values())
        self._library.prepare(ctypes.c_void_p(self._constants.ctypes.data))
        self.time, self.states = time, np.array(model.rest, dtype=float)
        self._sizes = np.where(self.states == 0, 1e-6, np.abs(self.states) + 1e-9)
        self._sizes[0] = 10 * (model.peak - model.rest[0])
        self._pieces: list[Floats] = []

    def advance(self, end: float, stimulus: float = 0.0) -> None:
        """Go on to `end` ms under a constant stimulus, in units of the potential per ms."""
        self._constants[0] = stimulus
        allowed = _MOST_STEPS + _MORE_STEPS * (end - self.time) / 1000
        time, rows = ctypes.c_double(self.time), 4000
        while time.value < end:
            record = np.empty((rows, 2 + 5 * self._kept))
            counts = (ctypes.c_int * 4)(0, rows, self._kept, 0)
            arrays = (a.ctypes.data for a in (self._constants, self.states, self._sizes))
            status = _solver()(
                *(self._library.rates, len(self.states), *arrays, ctypes.byref(time)),
                *(end, self._tolerance, record.ctypes.data, counts),
            )
            self._pieces.append(record[: counts[0]].copy())
            self.time, allowed, rows = time.value, allowed - counts[0], 20_000
            if status > 1 or (status and allowed < 0) or np.abs(self.states).max() > 1e100:
                self._fail(counts[3])

    def pulse(self, amplitude: float, duration: float, end: float) -> None:
        """Stimulate now, and then go on to `end` ms."""
        self.advance(min(self.time + duration, end), amplitude)
        self.advance(end)

    def take_record(self) -> Floats:
        """The steps since the last call."""
        pieces, self._pieces = self._pieces, []
        return np.concatenate(pieces or [np.empty((0, 2 + 5 * self._kept))])

    def _fail(self, index: int) -> None:
        if np.abs(self.states).max() > 1e100:
            index = int(np.abs(self.states).argmax())
        name, value = self._model.states[index], self.states[index]
        raise SolverError(
            f"the state '{name}' of the {self._model.name} model blows up or cannot be followed "
            f"at {self.time:.6g} ms, where it is {value:.3g}; check its equation and the parameters"
        )


def samples(record: Floats, each: int = 4) -> tuple[Floats, Floats]:
    """Times (samples,) and values (states, samples): `each` in every step, and the very last."""
    shares = np.arange(each) / each
    coefficients = record[:, 2:].reshape(len(record), -1, 5)
    values = np.einsum("rsp,pk->srk", coefficients, shares ** np.arange(5)[:, None])
    times = record[:, :1] + record[:, 1:2] * shares
    ends = coefficients[-1].sum(axis=1)
    return np.append(times, record[-1, :2].sum()), np.c_[values.reshape(len(ends), -1), ends]


@lru_cache(maxsize=64)
def _compiled(model: CellModel) -> tuple[ctypes.CDLL, int]:
    source, length = rates_source(model.terms, list(model.parameters))
    return shared_library(source, command_with(("-O1", *_FLAGS))), length


@cache
def _solver() -> Callable[..., int]:
    source = Path(__file__).with_name("stiff.c").read_text(encoding="utf-8")
    advance = shared_library(source, command_with(("-O2", "-ftree-vectorize", *_FLAGS))).advance
    address, number = ctypes.c_void_p, ctypes.c_double
    advance.argtypes = [address, ctypes.c_int, *[address] * 4, number, number, address, address]
    return advance
