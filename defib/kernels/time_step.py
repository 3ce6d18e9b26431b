"""The implicit steps of one sweep, each solved in a single call of C."""

from dataclasses import dataclass
from functools import cache
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.arrays import Floats
from defib.forms import Equation
from defib.kernels.compiler import Routine, aligned_zeros, read_source, whole_vectors

#: The changes that a first guess is drawn from. Rough ones are too noisy for a high order.
_HISTORY, _ROUGH_HISTORY = 7, 5
#: Single precision supports no more than this.
_ROUGH_TOLERANCE = 3e-6


@dataclass(frozen=True, eq=False)
class LinearSolver:
    """`routine` turns `right_side` into `solution`, for the matrix last assembled, over `unit`."""

    routine: Routine
    right_side: NDArray[np.float32]
    solution: NDArray[np.float32]
    #: The lumped mass over `unit`, and its inverse.
    masses: NDArray[np.float32]
    unit: float
    #: The smallest reduction that one solve can be trusted to reach.
    finest_reduction: float


@cache
def _source(rough: bool) -> str:
    return Template(read_source("time_step.c")).substitute(real="float" if rough else "double")


class TimeSteps:
    """See `tissue.operators.Operators.solver`. Each routine comes with the fields that it takes."""

    def __init__(
        self,
        equation: Equation,
        evaluate: tuple[Routine, list[str]],
        assemble: tuple[Routine, list[str]],
        solver: LinearSolver,
        start: NDArray[Any],
        tolerance: float,
    ) -> None:
        self._unknown, self._results = equation.unknown, equation.form.results
        self._layout = len(start), start.dtype
        self._evaluate, self._assemble = evaluate, assemble
        self._previous = start
        self._residual = aligned_zeros(len(start), start.dtype.type)
        rough = start.dtype == np.float32
        calls = [routine.addresses for routine in (evaluate[0], assemble[0], solver.routine)]
        changes = aligned_zeros((_HISTORY, whole_vectors(len(start))), np.float32)
        arrays = [np.array([len(start)], np.int64), np.array(calls, np.uintp), *solver.masses]
        arrays += [solver.right_side, solver.solution, self._residual, changes]
        numbers = [
            max(tolerance, _ROUGH_TOLERANCE) if rough else tolerance,
            solver.finest_reduction,
            solver.unit,
            equation.is_linear,
            _ROUGH_HISTORY if rough else _HISTORY,
            0,
        ]
        self._advance = Routine(_source(rough), "advance", arrays, numbers)

    def __call__(self, fields: dict[str, Floats]) -> list[Floats] | None:
        previous, field = self._previous, fields.__getitem__
        results = [np.empty(*self._layout) for _ in self._results]
        fields[self._unknown] = self._previous = results[0]
        routine, names = self._evaluate
        routine.bind([*map(field, names), self._residual, *results[1:]])
        routine, names = self._assemble
        routine.bind(map(field, names))
        return results if self._advance(previous, results[0]) >= 0 else None
