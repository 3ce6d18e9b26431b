"""Bidomain steps from monodomain ones: the difference of the two operators is moved to the right.

That difference is small, and costs one extracellular solve. It is extrapolated from earlier steps,
and then corrected until the bidomain's own residual meets the tolerance.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from defib.base.arrays import Combination, Floats
from defib.base.forms import Equation
from defib.simulation.operators import Operators, StepSolver, Vectors

#: The bidomain's operator less the monodomain's, in single precision if the flag is set.
Excess = Callable[[Floats, bool], Floats]

#: From this tolerance up, a step's first few extracellular solves are in single precision, and its
#: last correction is trusted to reduce the residual so much, without a solve to confirm it.
_LOOSE, _SINGLE_ITERATIONS, _TRUSTED = 1e-5, 6, 0.2
_HISTORY = 7
_MOST_ITERATIONS = 60
_DEPTH = 6
#: For single-precision sweeps, whose Hessian actions only steer a search.
_SINGLE_TOLERANCE = 2e-3
#: Derivatives decay in resting tissue, until they are the noise of flushed subnormals.
_NEGLIGIBLE = {4: 1e-28, 8: 1e-120}


class Coupling:
    """Finds y = excess(x(y)) for the steps of one sweep, where x(y) solves a step with y given."""

    def __init__(self, vectors: Vectors, tolerance: float) -> None:
        self._dot, self._tolerance = vectors.dot, tolerance
        # Residuals are kept over this, so that plain products give their dual L² norm.
        self._root = np.sqrt(vectors.apply_mass(np.ones(vectors.size)))
        #: The last step's y, and its backward differences.
        self._differences: list[Floats] = []
        self._order = 0

    def guess(self) -> Floats:
        return sum(self._differences[: self._order], np.zeros_like(self._root))

    def converge(
        self, y: Floats, x: Floats, excess: Callable[[bool], Floats], redo: Callable[[Floats], bool]
    ) -> bool:
        """`x` was solved with `y`, and `redo` solves it again in place. Says if that converged."""
        weighted = self._root * x
        goal = self._tolerance**2 * self._dot(weighted, weighted)
        goal = max(goal, _NEGLIGIBLE[x.itemsize] ** 2)
        loose = self._tolerance >= _LOOSE
        earlier: tuple[Floats, Floats] | None = None
        basis: list[tuple[Floats, Floats]] = []
        for iteration in range(_MOST_ITERATIONS):
            found = excess(loose and iteration < _SINGLE_ITERATIONS)
            residual = (found - y) / self._root
            if not math.isfinite(size := self._dot(residual, residual)):
                return False
            if size <= goal:
                self._remember(found)
                return True
            # Anderson's method: the mix of the iterates so far that leaves the least residual.
            if earlier is not None:
                basis = self._extended(basis, residual - earlier[0], found - earlier[1])
            earlier, y = (residual, found), found
            for change, move in basis:
                y = y - self._dot(change, residual) * move
            if not redo(y):
                return False
            if loose and size * _TRUSTED**2 <= goal:
                self._remember(y)
                return True
        return False

    def _extended(
        self, basis: list[tuple[Floats, Floats]], change: Floats, move: Floats
    ) -> list[tuple[Floats, Floats]]:
        """Orthonormal changes of the residual, each with the change of y that goes with it."""
        basis = basis if len(basis) < _DEPTH else []
        for other, its_move in basis:
            share = self._dot(other, change)
            change, move = change - share * other, move - share * its_move
        length = math.sqrt(self._dot(change, change))
        return [*basis, (change / length, move / length)] if length else []

    def _remember(self, y: Floats) -> None:
        """The next guess takes the order that would have predicted this step best."""
        table = [y]
        for older in self._differences[: min(self._order + 1, _HISTORY)]:
            table.append(table[-1] - older)
        low = max(len(table) - 3, 0)
        errors = [self._dot(difference, difference) for difference in table[low:]]
        self._differences, self._order = table, max(low + int(np.argmin(errors)), 1)


class CoupledSteps:
    """A `StepSolver`. `flux` has the factor of each field that the stiffness acts on."""

    batch = 1

    def __init__(
        self,
        steps: StepSolver,
        flux: dict[str, float],
        excess: Excess,
        coupling: Coupling,
    ) -> None:
        self._steps, self._flux, self._excess, self._coupling = steps, flux, excess, coupling
        self._unsolved = 0

    def add(self, fields: dict[str, Floats], right_side: Combination | None) -> Floats:
        target = 0.0 if right_side is None else np.einsum("k,ki->i", *right_side)
        guess = self._coupling.guess()
        frame = self._steps.add(fields, Combination.of(target - guess))

        def excess(single: bool) -> Floats:
            terms = (
                np.multiply(factor, fields[n], dtype=float) for n, factor in self._flux.items()
            )
            return self._excess(sum(terms, next(terms)), single)

        def redo(y: Floats) -> bool:
            return self._steps.redo(fields, Combination.of(target - y))

        if self._steps.finish() or not self._coupling.converge(guess, frame[0], excess, redo):
            self._unsolved = 1
        return frame

    def finish(self) -> int:
        return self._unsolved

    @property
    def failure(self) -> str:
        return self._steps.failure


class CoupledOperators:
    """Monodomain `Operators`, but for the bidomain. `excess` works in the user's node order."""

    def __init__(
        self,
        operators: Operators,
        excess: Excess,
        numbers: Mapping[str, float],
    ) -> None:
        self._operators, self._numbers = operators, dict(numbers)
        self._excess = lambda x, single: operators.to_local(excess(operators.to_user(x), single))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._operators, name)

    def solver(
        self,
        equation: Equation,
        start: Floats,
        tolerance: float,
        single: frozenset[str] = frozenset(),
    ) -> CoupledSteps:
        flux = equation.form.integrals[0].flux.subs(self._numbers)
        factors = {s.name: float(flux.diff(s)) for s in sorted(flux.free_symbols, key=str)}
        steps = self._operators.solver(equation, start, tolerance, single)
        tolerance = max(tolerance, _SINGLE_TOLERANCE) if single else tolerance
        coupling = Coupling(self._operators, tolerance)
        return CoupledSteps(steps, factors, self._excess, coupling)
