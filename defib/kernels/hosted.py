"""The compiled time steps, for operators whose forms and solver are not compiled here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from defib.base.arrays import Combination, Floats
from defib.base.forms import Equation
from defib.kernels.compiler import Callback, aligned_zeros
from defib.kernels.time_step import GOAL_WORDS, LinearSolver, TimeSteps, scaled_masses
from defib.kernels.vectors import CompiledVectors

Fields = Mapping[str, Floats]
#: The residual is measured again in double precision, so this is all that rounding costs.
_FINEST_REDUCTION = 1e-6


class Host(Protocol):
    """An equation's form, matrix and `then`, and a solver for that matrix."""

    @property
    def evaluate(self) -> Callable[[Fields], list[Floats]]: ...

    @property
    def assemble(self) -> Callable[[Fields], object]: ...

    @property
    def then(self) -> Callable[[Fields], list[Floats]]: ...

    @property
    def solve(self) -> Callable[[Floats, float], Floats | str]:
        """From a right side and the reduction of its residual to the solution, or why it failed."""


@dataclass(eq=False)
class _Step:
    """What the callbacks work on. It is apart from their owner, so as to make no cycle."""

    host: Host
    residual: Floats
    correction: Floats
    goal: Floats = field(default_factory=lambda: np.zeros(GOAL_WORDS))
    fields: Fields = field(default_factory=dict)
    results: list[Floats] = field(default_factory=list)
    failure: str = ""

    def evaluate(self) -> None:
        self.residual[:], *others = self.host.evaluate(self.fields)
        for row, values in zip(self.results[1:], others, strict=False):
            row[:] = values

    def assemble(self) -> None:
        self.host.assemble(self.fields)

    def then(self) -> None:
        for row, values in zip(self.results[::-1], self.host.then(self.fields)[::-1], strict=False):
            row[:] = values

    def solve(self) -> float:
        solution = self.host.solve(self.residual, self.goal[0])
        self.failure = solution if isinstance(solution, str) else ""
        self.correction[:] = 0 if isinstance(solution, str) else solution / self.goal[-1]
        return -1 if self.failure else 0


class HostedSteps(TimeSteps):
    """It takes one step at a time and no shortcut, so every step ends on a measured residual."""

    def __init__(
        self,
        equation: Equation,
        host: Host,
        vectors: CompiledVectors,
        lumped: Floats,
        start: Floats,
        tolerance: float,
    ) -> None:
        right_side, solution, diagonal = aligned_zeros((3, vectors.size), np.float32)
        self._step = step = _Step(host, aligned_zeros(vectors.size, float), solution)
        evaluate, assemble, then = (
            (Callback(action), [equation.unknown])
            for action in (step.evaluate, step.assemble, step.then)
        )
        solver = LinearSolver(
            Callback(step.solve, step.goal),
            *(right_side, solution, diagonal),
            *scaled_masses(vectors, lumped),
            _FINEST_REDUCTION,
            is_checked=True,
        )
        calls = evaluate, assemble, then
        super().__init__(equation, calls, solver, vectors, start, tolerance, step.residual)
        self.batch = 1

    def add(self, fields: dict[str, Floats], right_side: Combination | None) -> Floats:
        frame = super().add(fields, right_side)
        self._step.fields, self._step.results = fields, list(frame)
        return frame

    @property
    def failure(self) -> str:
        return self._step.failure
