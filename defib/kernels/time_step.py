"""The implicit steps of one sweep, solved several at a time in a single call of C."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice
from operator import itemgetter
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Combination, Floats
from defib.base.forms import Equation
from defib.kernels.compiler import (
    Routine,
    aligned_empty,
    aligned_zeros,
    array_list,
    read_source,
    whole_vectors,
)

#: The changes that a first guess is drawn from. Rough ones are too noisy for a high order.
_HISTORY, _ROUGH_HISTORY = 7, 5
#: Single precision supports no more than this.
_ROUGH_TOLERANCE = 3e-6
#: Kernels push Python out of the caches, so on small meshes it prepares many steps at once.
_MOST_STEPS, _MOST_VALUES = 16, 2**18
#: Room for the C's `Memory`.
_MEMORY_WORDS = 16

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
    return Template(read_source("time_step.c")).substitute(
        real="float" if rough else "double",
        goal=read_source("solver_goal.h"),
        first_guess=read_source("first_guess.c"),
    )


def _vectors(nodes: int, dtype: type, together: int) -> Iterator[NDArray[Any]]:
    """Unset vectors that start on a cache line. So many of them share one allocation."""
    while True:
        yield from aligned_empty((together, whole_vectors(nodes)), dtype)[:, :nodes]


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
        self._results = len(equation.form.results + equation.then.results)
        self._vectors = _vectors(nodes, start.dtype.type, self.batch * self._results)
        self._inputs = itemgetter(*(name for _, names in calls for name in names))
        self._arrays, self._steps, self._newest = [start], 0, start
        self._factors: list[float] = []
        counts = len(equation.form.results), 0, len(equation.then.results)
        table = [
            (*routine.addresses, len(names), count)
            for (routine, names), count in zip(calls, counts, strict=True)
        ]
        table.append((*solver.routine.addresses, 0, 0))
        self._residual = aligned_zeros(nodes, start.dtype.type)
        arrays: list[NDArray[Any]] = [
            np.array([nodes, id(self._residual)], np.intp),
            np.array(table, np.uintp),
            *(*solver.masses, solver.right_side, solver.solution, solver.diagonal),
            aligned_zeros((1 + _HISTORY, whole_vectors(nodes)), np.float32),  # a diagonal first
            np.zeros(_MEMORY_WORDS),
        ]
        numbers = [
            max(tolerance, _ROUGH_TOLERANCE) if rough else tolerance,
            solver.finest_reduction,
            solver.unit,
            equation.is_linear,
            _ROUGH_HISTORY if rough else _HISTORY,
        ]
        self._advance = Routine(_source(rough), "advance", arrays, numbers)

    def add(self, fields: dict[str, Floats], right_side: Combination | None) -> list[Floats]:
        results = list(islice(self._vectors, self._results))
        fields[self._unknown] = self._newest = results[0]
        self._arrays += self._inputs(fields)
        self._arrays += results
        if right_side is None:
            self._factors.append(0)
        else:
            self._factors += len(right_side.factors), *right_side.factors
            self._arrays.append(right_side.rows)
        self._steps += 1
        return results

    def finish(self) -> int:
        """C gets the solution before these steps, then each one's inputs, results and rows.

        Its numbers are the count of steps, whether the matrix is still this sweep's, and each
        step's count of factors, followed by them.
        """
        if not self._steps:
            return 0
        holds_matrix, self._solver.user = self._solver.user is self._token, self._token
        numbers = np.array([self._steps, holds_matrix, *self._factors], float)
        unsolved = self._advance(array_list(self._arrays), numbers)
        self._arrays, self._factors, self._steps = [self._newest], [], 0
        return int(unsolved)
