"""The implicit steps of one sweep, solved several at a time in a single call of C."""

from dataclasses import dataclass
from functools import cache
from operator import itemgetter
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
#: Kernels push Python out of the caches, so on small meshes it prepares many steps at once.
_MOST_STEPS, _MOST_VALUES = 16, 2**18

#: A routine, and the fields that it takes.
Call = tuple[Routine, list[str]]


@dataclass(eq=False)
class LinearSolver:
    """`routine` turns `right_side` into `solution`, for the matrix last assembled, over `unit`."""

    routine: Routine
    right_side: NDArray[np.float32]
    solution: NDArray[np.float32]
    diagonal: NDArray[np.float32]
    #: The lumped mass over `unit`, and its inverse.
    masses: NDArray[np.float32]
    unit: float
    #: The smallest reduction that one solve can be trusted to reach.
    finest_reduction: float
    #: Whose matrix it holds: a sweep may pause while another recomputes its inputs.
    user: object = None


@cache
def _source(rough: bool) -> str:
    return Template(read_source("time_step.c")).substitute(real="float" if rough else "double")


class TimeSteps:
    """A `tissue.operators.Solver`. The calls are of the equation's form, matrix and `then`."""

    def __init__(
        self,
        equation: Equation,
        calls: tuple[Call, Call, Call],
        solver: LinearSolver,
        start: NDArray[Any],
        tolerance: float,
    ) -> None:
        nodes, rough = len(start), start.dtype == np.float32
        self.batch = min(max(_MOST_VALUES // nodes, 1), _MOST_STEPS)
        self._unknown, self._solver, self._token = equation.unknown, solver, object()
        self._layout = nodes, start.dtype
        self._results = equation.form.results + equation.then.results
        self._inputs = itemgetter(*(name for _, names in calls for name in names))
        #: The solution before the waiting steps, then the inputs and results of each.
        self._waiting, self._steps, self._newest = [start], 0, start
        counts = len(equation.form.results), 0, len(equation.then.results)
        table = [
            (*routine.addresses, len(names), count)
            for (routine, names), count in zip(calls, counts, strict=True)
        ]
        table.append((*solver.routine.addresses, 0, 0))
        self._residual = aligned_zeros(nodes, start.dtype.type)
        arrays = [np.array([nodes, id(self._residual)], np.intp), np.array(table, np.uintp)]
        arrays += [*solver.masses, solver.right_side, solver.solution, solver.diagonal]
        arrays.append(aligned_zeros((1 + _HISTORY, whole_vectors(nodes)), np.float32))
        numbers = [
            max(tolerance, _ROUGH_TOLERANCE) if rough else tolerance,
            solver.finest_reduction,
            solver.unit,
            equation.is_linear,
            _ROUGH_HISTORY if rough else _HISTORY,
        ]
        memory = np.zeros(4)
        self._advance = Routine(_source(rough), "advance", [*arrays, memory], numbers)

    def add(self, fields: dict[str, Floats]) -> list[Floats]:
        results = [np.empty(*self._layout) for _ in self._results]
        fields[self._unknown] = self._newest = results[0]
        self._waiting += self._inputs(fields)
        self._waiting += results
        self._steps += 1
        return results

    def finish(self) -> int:
        if not self._steps:
            return 0
        holds_matrix, self._solver.user = self._solver.user is self._token, self._token
        work = np.array([self._steps, holds_matrix, *map(id, self._waiting)], np.intp)
        unsolved = int(self._advance(work))
        self._waiting, self._steps = [self._newest], 0
        return unsolved
