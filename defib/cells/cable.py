"""How a model conducts, and which time steps suit it, measured by the split scheme itself."""

import ctypes
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.base.shared_library import command_with, shared_library
from defib.cells.c_rates import rates_source
from defib.cells.kept import kept
from defib.cells.measurement import identity
from defib.cells.model import CellModel
from defib.cells.rush_larsen import STEP, rush_larsen
from defib.cells.term import parameter, substitute

#: Round time steps, in ms.
_STEPS = (1.0, 0.5, 0.25, 0.2, 0.1, 0.05, 0.025, 0.02, 0.01, 0.005, 0.0025, 0.002, 0.001, 0.0005)
#: In the length that diffusion covers during a cell's upstroke: the spacing, the cable, its excited
#: end, and the two places at which the front is timed.
_SPACING, _LENGTH, _EXCITED, _TIMED = 0.2, 44, 8, (24, 36)


@dataclass(frozen=True)
class MeasuredCable:
    """A plane wave into resting tissue. Times are in ms."""

    #: At a diffusivity of 1, and so to be multiplied by its root. It is 0 if no wave travels.
    speed: float
    #: Of the front, from 10 to 90 % of its height; the cell's upstroke time if there is none.
    rise_time: float
    #: The longest round step that follows a whole beat of one cell.
    longest_step: float


def measure_cable(model: CellModel, parameters: Mapping[str, float]) -> MeasuredCable:
    """The answer is kept on disk."""
    question = ["cable", *identity(model, parameters)]
    return MeasuredCable(**kept(question, lambda: asdict(_measure(model, parameters))))


def _measure(model: CellModel, parameters: Mapping[str, float]) -> MeasuredCable:
    cell = model.measure(parameters)
    upstroke = min(abs(cell.upstroke_time), 100.0)
    longest = _longest_step(model, parameters, upstroke, 1.2 * (cell.apd90 or 500.0))
    step, places = min(upstroke / 25, longest / 2), np.arange(0, _LENGTH, _SPACING)
    start = np.where(places < _EXCITED, model.level(0.7), model.rest[0])
    watched = [round(place / _SPACING) for place in _TIMED]
    spread, half = step / upstroke / _SPACING**2, model.level(0.5)
    near, far = _run(model, parameters, start, step, 200 * upstroke, spread, watched, half)
    if cell.spontaneous or not far[-1] >= half:
        return MeasuredCable(0.0, upstroke, longest)
    distance = (_TIMED[1] - _TIMED[0]) * math.sqrt(upstroke)
    speed = distance / (step * (_passing(far, half) - _passing(near, half)))
    # The fast part of the upstroke, as a slow current may lift the plateau further.
    slopes = np.diff(near, append=near[-1])
    steepest = int(slopes.argmax())
    top = near[steepest + np.argmax(slopes[steepest:] < slopes[steepest] / 20)]
    low, high = (_passing(near, near[0] + share * (top - near[0])) for share in (0.1, 0.9))
    return MeasuredCable(speed, step * (high - low), longest)


def _passing(potential: Floats, level: float) -> float:
    after = int(np.argmax(potential >= level))
    return float(np.interp(level, potential[after - 1 : after + 1], [after - 1, after]))


def _longest_step(
    model: CellModel, parameters: Mapping[str, float], upstroke: float, duration: float
) -> float:
    """The first for which a step half as long gives the same beat to 2 %, with no overshoot."""
    start, height = np.array([model.level(0.5)]), model.peak - model.rest[0]
    for step in (step for step in _STEPS if step <= upstroke):
        with np.errstate(all="ignore"):
            (beat, _), (finer, _) = (
                _run(model, parameters, start, step / n, step * round(duration / step))
                for n in (1, 2)
            )
            if 2 * len(beat) == len(finer) and beat.max() - finer.max() < 0.1 * height:
                errors = np.abs(beat - finer[1::2])
                if errors.mean() < 0.02 * np.abs(beat - model.rest[0]).mean():
                    return step
    raise SolverError(
        f"the {model.name} model is too stiff for tissue: explicit steps of {_STEPS[-1]:g} ms "
        "cannot follow a beat; write its fastest states as source - decay × state"
    )


def _run(
    model: CellModel,
    parameters: Mapping[str, float],
    potential: Floats,
    step: float,
    duration: float,
    spread: float = 0.0,
    watched: list[int] | None = None,
    enough: float = math.inf,
) -> Floats:
    """The potentials of two nodes after each step. The other states start at rest."""
    library, length = _compiled(model)
    values, constants = model.values(parameters), np.zeros(length)
    constants[1 : 2 + len(values)] = [step, *values.values()]
    states = np.tile(np.array(model.rest, float), (len(potential), 1))
    states[:, 0], steps = potential, round(duration / step)
    arrays = constants, states, np.array(watched or [0, 0], np.intc), np.empty((steps, 2))
    addresses = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
    library.prepare(addresses[0])
    taken = library.cable(*states.shape, steps, *map(ctypes.c_double, (spread, enough)), *addresses)
    return np.array(arrays[-1][:taken].T, float)


@lru_cache(maxsize=16)
def _compiled(model: CellModel) -> tuple[ctypes.CDLL, int]:
    results = substitute(rush_larsen(model), {STEP: parameter("")})
    named = dict(zip(model.states, results, strict=True))
    source, length = rates_source(named, ["", *model.parameters])
    source += Path(__file__).with_name("cable.c").read_text(encoding="utf-8")
    flags = "-O1", "-std=gnu11", "-shared", "-fPIC", "-fno-math-errno"
    return shared_library(source, command_with(flags)), length
