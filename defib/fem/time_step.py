"""The implicit steps of one sweep on the PETSc path."""

from collections import deque
from collections.abc import Callable, Mapping
from math import comb
from typing import NamedTuple, Protocol

import numpy as np

from defib.base.arrays import Combination, Floats
from defib.base.forms import Equation

Fields = Mapping[str, Floats]
Kernel = Callable[[Fields], list[Floats]]

_MOST_ITERATIONS = 25


class Calls(NamedTuple):
    """Of an equation's form, matrix and `then`."""

    evaluate: Kernel
    assemble: Callable[[Fields], object]
    then: Kernel


class Corrector(Protocol):
    def residual_size(self, residual: Floats, x: Floats) -> float:
        """Its dual L² norm over the L² norm of x, at most 1; NaN if either is not finite."""

    def correct(self, x: Floats, residual: Floats, reduction: float) -> str:
        """x -= A⁻¹ residual, for the matrix last assembled. Returns the cause of a failure."""


class PetscSteps:
    """A `simulation.operators.StepSolver` that solves each step as it is added."""

    batch = 1
    failure = ""

    def __init__(
        self,
        equation: Equation,
        calls: Calls,
        solver: Corrector,
        start: Floats,
        tolerance: float,
    ) -> None:
        self._equation, self._calls = equation, calls
        self._solver, self._tolerance = solver, tolerance
        self._history = deque([start], 3)
        self._unsolved = 0

    def add(self, fields: dict[str, Floats], right_side: Combination | None) -> Floats:
        target = 0.0 if right_side is None else np.dot(*right_side)
        history, equation = self._history, self._equation
        for order in (len(history), 1):  # a steep front can throw the extrapolation far off
            terms = [(-1) ** k * comb(order, k + 1) * history[k] for k in range(order)]
            fields[equation.unknown] = np.sum(terms, axis=0)
            if results := self._newton(fields, target):
                history.appendleft(results[0])
                self._frame = np.array(results + self._calls.then(fields))
                return self._frame
        self._unsolved += 1
        return np.array([history[0]] * len(equation.form.results + equation.then.results))

    def redo(self, fields: dict[str, Floats], right_side: Combination | None) -> bool:
        if results := self._newton(fields, 0.0 if right_side is None else np.dot(*right_side)):
            self._frame[:] = results + self._calls.then(fields)
        return bool(results)

    def finish(self) -> int:
        return self._unsolved

    def _newton(self, fields: Fields, target: Floats | float) -> list[Floats] | None:
        x, tolerance = fields[self._equation.unknown], self._tolerance
        self.failure = ""
        moved = np.inf  # since the matrix was assembled
        for _ in range(_MOST_ITERATIONS):
            residual, *others = self._calls.evaluate(fields)
            residual -= target
            error = self._solver.residual_size(residual, x)
            if not error > tolerance:
                return None if np.isnan(error) else [x, *others]
            wanted = 0.3 * tolerance / error
            nonlinearity = 0.0 if self._equation.is_linear else error
            if moved > max(wanted, error):
                self._calls.assemble(fields)
                moved = 0.0
            moved += nonlinearity
            # Solving beyond Newton's own error, about error², would be wasted.
            self.failure = self._solver.correct(
                x, residual, max(wanted, 0.03 * nonlinearity, 1e-12)
            )
            if self.failure:
                break
        return None
