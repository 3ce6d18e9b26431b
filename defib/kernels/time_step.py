"""The implicit steps of one sweep, solved several at a time in a single call of C."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from operator import itemgetter
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Combination, Floats
from defib.base.forms import Equation
from defib.kernels.compiler import (
    Callback,
    Routine,
    aligned_empty,
    aligned_zeros,
    array_list,
    read_source,
    whole_vectors,
)
from defib.kernels.vectors import CompiledVectors

#: The changes that a first guess is drawn from. Single precision is too noisy for many.
_HISTORY, _SINGLE_HISTORY = 7, 5
#: Single precision supports no more than this.
_SINGLE_TOLERANCE = 3e-6
#: Kernels push Python out of the caches, so on small meshes it prepares many steps at once.
_MOST_STEPS, _MOST_VALUES = 16, 2**18
#: Room for the C's `Memory` and `Goal`.
_MEMORY_WORDS, GOAL_WORDS = 16, 5

#: A routine, and the fields that it takes.
Call = tuple[Routine | Callback, list[str]]


@dataclass(eq=False)
class LinearSolver:
    """`routine` turns `right_side` into `solution`, for the matrix last assembled, over `unit`."""

    routine: Routine | Callback
    right_side: NDArray[np.float32]
    solution: NDArray[np.float32]
    diagonal: NDArray[np.float32]
    #: The lumped mass over `unit`, and its inverse.
    masses: NDArray[np.float32]
    unit: float
    #: The smallest reduction that one solve can be trusted to reach.
    finest_reduction: float
    #: Whether each solve must be confirmed by another residual.
    is_checked: bool = False
    #: Whose matrix it holds: a sweep may pause while another recomputes its inputs.
    user: object = None


def scaled_masses(vectors: CompiledVectors, lumped: Floats) -> tuple[NDArray[np.float32], float]:
    """A `LinearSolver`'s masses and unit, which keeps single precision in range in any length."""
    unit = vectors.dot(lumped, np.ones(vectors.size)) / vectors.all_nodes
    masses = aligned_zeros((2, whole_vectors(vectors.size)), np.float32)
    masses[:, : vectors.size] = np.where(vectors.owned, [lumped / unit, unit / lumped], 0)
    return masses, unit


@cache
def _source(single: bool) -> str:
    return Template(read_source("time_step.c")).substitute(
        real="float" if single else "double",
        goal=read_source("solver_goal.h"),
        first_guess=read_source("first_guess.c"),
    )


def _frames(rows: int, nodes: int, dtype: type, together: int) -> Iterator[NDArray[Any]]:
    """Unset arrays whose rows start on a cache line. So many of them share one allocation."""
    while True:
        block = aligned_empty((together * rows, whole_vectors(nodes)), dtype)
        yield from block.reshape(together, rows, whole_vectors(nodes))[:, :, :nodes]


class TimeSteps:
    """A `simulation.operators.StepSolver`. It calls the equation's form, matrix and `then`."""

    def __init__(
        self,
        equation: Equation,
        calls: tuple[Call, Call, Call],
        solver: LinearSolver,
        vectors: CompiledVectors,
        start: NDArray[Any],
        tolerance: float,
        residual: NDArray[Any] | None = None,
    ) -> None:
        nodes, single = len(start), start.dtype == np.float32
        # All ranks must take the same batches.
        batch = _MOST_VALUES * vectors.ranks.size // vectors.all_nodes
        self.batch, self._vectors = min(max(batch, 1), _MOST_STEPS), vectors
        self._unknown, self._solver, self._token = equation.unknown, solver, object()
        self._rows = range(len(equation.form.results + equation.then.results))
        self._frames = _frames(len(self._rows), nodes, start.dtype.type, self.batch)
        self._inputs = itemgetter(*(name for _, names in calls for name in names))
        self._arrays, self._steps, self._newest = [start], 0, start
        self._factors: list[float] = []
        counts = len(equation.form.results), 0, len(equation.then.results)
        table = [
            (*routine.addresses, len(names), count)
            for (routine, names), count in zip(calls, counts, strict=True)
        ]
        table.append((*solver.routine.addresses, 0, 0))
        self._residual = aligned_zeros(nodes, start.dtype.type) if residual is None else residual
        self._calls = calls
        arrays: list[NDArray[Any]] = [
            np.array([vectors.part.ctypes.data, id(self._residual)], np.uintp),
            np.array(table, np.uintp),
            *(*solver.masses, solver.right_side, solver.solution, solver.diagonal),
            aligned_zeros((1 + _HISTORY, whole_vectors(nodes)), np.float32),  # a diagonal first
            np.zeros(_MEMORY_WORDS),
        ]
        numbers = [
            max(tolerance, _SINGLE_TOLERANCE) if single else tolerance,
            solver.finest_reduction,
            solver.unit,
            equation.is_linear,
            _SINGLE_HISTORY if single else _HISTORY,
            solver.is_checked,
        ]
        self._advance = Routine(_source(single), "advance", arrays, numbers)

    @property
    def failure(self) -> str:
        return ""

    def add(self, fields: dict[str, Floats], right_side: Combination | None) -> Floats:
        frame = next(self._frames)
        results = [frame[row] for row in self._rows]
        fields[self._unknown] = self._newest = results[0]
        self._results = results
        self._queue(fields, right_side)
        return frame

    def redo(self, fields: dict[str, Floats], right_side: Combination | None) -> bool:
        self._queue(fields, right_side)
        return not self.finish(again=True)

    def _queue(self, fields: dict[str, Floats], right_side: Combination | None) -> None:
        self._arrays += self._inputs(fields)
        self._arrays += self._results
        if right_side is None:
            self._factors.append(0)
        else:
            self._factors += len(right_side.factors), *right_side.factors
            self._arrays.append(right_side.rows)
        self._steps += 1

    def finish(self, again: bool = False) -> int:
        """C gets the solution before these steps, then each one's inputs, results and rows.

        Its numbers are the count of steps, whether the matrix is still this sweep's, whether the
        last step is solved again, and each step's count of factors, followed by them.
        """
        if not self._steps:
            return 0
        holds_matrix, self._solver.user = self._solver.user is self._token, self._token
        numbers = np.array([self._steps, holds_matrix, again, *self._factors], float)
        unsolved = self._advance(array_list(self._arrays), numbers)
        self._arrays, self._factors, self._steps = [self._newest], [], 0
        return int(unsolved)
