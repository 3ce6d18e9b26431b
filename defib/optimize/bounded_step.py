"""A trust-region step that keeps within the bounds, for when clipping spoils the others.

On a stiff problem the bounds that hold at the model's minimum cannot be guessed a few at a time.
But the stiff part has a low rank, so the actions taken so far give a cheap stand-in for the
Hessian, σ I + WᵀW, whose minimum within the bounds is found exactly. The action on that step
either confirms it or improves the stand-in, whichever bounds have changed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Floats
from defib.optimize.feasible import Face, FeasibleSet
from defib.optimize.steihaug import Pair, Step, inner, norm

#: A step is taken once it gains this share of what the stand-in promised.
_CONFIRMED = 0.8


@dataclass(eq=False)
class BoundedModel:
    """The quadratic model about `point`. `pairs` are actions taken there, and are added to."""

    hessian: Callable[[Floats], Floats]
    gradient: Floats
    point: Floats
    feasible: FeasibleSet
    pairs: list[Pair]
    #: σ, if it is known.
    floor: float

    def step(self, radius: float, most_actions: int) -> Step:
        zero = np.zeros_like(self.point)
        best, most = Step(zero, zero, "bounds"), 0.0
        for _ in range(most_actions):
            floor, factor = self._stand_in()
            direction = self._within(radius, floor, factor)
            curvature = floor * norm(direction) ** 2 + norm(_times(factor, direction)) ** 2
            promised = -inner(self.gradient, direction) - curvature / 2
            if not promised > 0:
                break
            action = self.hessian(direction)
            self.pairs.append((direction, action))
            gain = -inner(direction, self.gradient + action / 2)
            if gain > most:
                best, most = Step(direction, action, "bounds"), gain
            if most >= _CONFIRMED * promised:
                break
        return best

    def _stand_in(self) -> tuple[float, Floats]:
        """σ and W, by Nyström's approximation. Negative curvature counts by its size."""
        known = np.array([(s.ravel() / norm(s), y.ravel() / norm(s)) for s, y in self.pairs])
        sizes, mixes = np.linalg.eigh(_products(known[:, 0], known[:, 0]))
        independent = sizes > 1e-10 * sizes[-1]
        basis = (mixes[:, independent] / np.sqrt(sizes[independent])).T
        directions, actions = (np.einsum("jk,kn->jn", basis, known[:, k]) for k in (0, 1))
        projected = _products(directions, actions)
        curvatures, modes = np.linalg.eigh((projected + projected.T) / 2)
        largest = np.abs(curvatures).max() or norm(self.gradient)
        floor = self.floor or max(np.abs(curvatures).min() / 10, 1e-10 * largest)
        excess = np.einsum("kj,kn->jn", modes, actions - floor * directions)
        return floor, excess / np.sqrt(np.maximum(np.abs(curvatures - floor), floor))[:, None]

    def _within(self, radius: float, floor: float, factor: Floats) -> Floats:
        """Raise σ by the multiplier of the trust region until the step is no longer than it."""
        step, prices = self._minimum(floor, factor, np.zeros(len(factor)))
        if norm(step) <= radius:
            return step
        low, high = floor, floor + norm(self.gradient) / radius
        for _ in range(40):
            middle = np.sqrt(low * high)
            step, prices = self._minimum(middle, factor, prices)
            if 0.9 * radius <= norm(step) <= radius:
                break
            low, high = (middle, high) if norm(step) > radius else (low, middle)
        return step

    def _minimum(self, floor: float, factor: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """By semismooth Newton on the concave dual, whose unknowns are the `prices` W d."""

        def at(prices: Floats) -> tuple[Floats, Floats]:
            slope = self.gradient + np.einsum("k,kn->n", prices, factor).reshape(self.point.shape)
            step = self.feasible.project(self.point - slope / floor) - self.point
            return step, _times(factor, step) - prices

        step, ascent = at(prices)
        for _ in range(100):
            if norm(ascent) ** 2 <= 1e-6 * -inner(self.gradient, step):
                break
            face = Face(self.feasible.interior(self.point + step), self.feasible.zero_sum)
            free = np.array([face.project(row.reshape(step.shape)).ravel() for row in factor])
            sizes, modes = np.linalg.eigh(_products(free, free))
            move = modes @ (modes.T @ ascent / (1 + np.maximum(sizes, 0) / floor))
            # Bisect on the dual's slope along the move: its value drowns in rounding.
            first, low, high, length = inner(ascent, move), 0.0, 1.0, 1.0
            for _ in range(50):
                step, ascent = at(prices + length * move)
                slope = inner(ascent, move)
                if slope >= -1e-6 * first and (length == 1 or slope <= first / 2):
                    break
                low, high = (length, high) if slope > 0 else (low, length)
                length = (low + high) / 2
            else:
                break
            prices = prices + length * move
        return step, prices


# Unlike BLAS, einsum rounds alike whatever its threads, so all ranks decide alike.
def _products(rows: Floats, others: Floats) -> Floats:
    return np.einsum("in,jn->ij", rows, others)


def _times(factor: Floats, x: Floats) -> Floats:
    return np.einsum("kn,n->k", factor, x.ravel())
