"""Following the edge of the region in which f is small, where Newton's method is blind.

When f stays flat and then leaps, no derivative on the low side shows the way along the leap.
Just beyond it, though, the gradient is normal to it. Each such normal gives a plane, and the
least ‖x‖ on the safe side of all planes is tried next (Veinott's supporting hyperplanes).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.optimize.feasible import FeasibleSet
from defib.optimize.newton_state import NewtonState
from defib.optimize.objective import Objective
from defib.optimize.steihaug import inner, norm

#: Shares of ‖x‖: how far the answer keeps from each edge found, and how closely one is located.
MARGIN = 0.02
_PRECISION = 0.002
#: Shares of j: how much f may rise on the safe side, and the least gain worth another plane.
_RISE = 0.03
_GAIN = 0.01
#: At a true edge, j rises by this share of itself between the last two points of a bisection.
_LEAP = 0.1


@dataclass(eq=False)
class EdgeFollower:
    """`state.point` always lies on the safe side."""

    objective: Objective
    feasible: FeasibleSet
    state: NewtonState
    #: j, counted as an evaluation.
    value: Callable[[Floats], float]

    def begin(self, beyond: Floats, value: float) -> bool:
        """From a point at which j has a much higher `value`. False if it rises smoothly there."""
        state = self.state
        inside, outside, rise = self._bisect(beyond, value)
        if rise < _LEAP * abs(state.value):
            return False
        self._add_plane(inside, outside)
        normal = state.edges[-1][0] if state.edges else 0.0
        for away in (state.point, -norm(state.point) * normal):
            retreat = self.feasible.project(state.point + 2 * MARGIN * away)
            if self._move_if_safe(retreat):
                break
        return True

    def advance(self) -> bool:
        """Try the best point that the planes allow. True once no more is to be gained."""
        state = self.state
        target = self._least_within_planes()
        if self._energy(state.point) - self._energy(target) < _GAIN * abs(state.value):
            return True
        if self._move_if_safe(target):
            return True
        anchor, planes = state.point, len(state.edges)
        last_safe, outside, _ = self._bisect(target, math.inf)
        self._add_plane(last_safe, outside)
        if len(state.edges) == planes:
            return True
        # Half way keeps the anchor well inside, and makes the next planes more local.
        normal, halfway = state.edges[-1][0], (anchor + last_safe) / 2
        if inner(normal, last_safe - halfway) > MARGIN * norm(halfway):
            self._move_if_safe(halfway)
        return False

    def _energy(self, x: Floats) -> float:
        return self.objective.alpha / 2 * self.objective.weight * inner(x, x)

    def _probe(self, x: Floats) -> tuple[float, bool]:
        """j, and whether x is on the safe side."""
        state = self.state
        try:
            value = self.value(x)
        except SolverError:
            return math.inf, False
        rise = value - self._energy(x) - (state.value - self._energy(state.point))
        return value, rise <= _RISE * abs(state.value)

    def _move_if_safe(self, x: Floats) -> bool:
        value, safe = self._probe(x)
        if safe:
            self.state.point, self.state.value = x, value
        return safe

    def _bisect(self, outside: Floats, high: float) -> tuple[Floats, Floats, float]:
        """Close points on the two sides of the edge, and the rise of j between them."""
        inside, low = self.state.point, self.state.value
        while norm(outside - inside) > _PRECISION * norm(inside) > 0:
            middle = (inside + outside) / 2
            value, safe = self._probe(middle)
            if safe:
                inside, low = middle, value
            else:
                outside, high = middle, value
        return inside, outside, high - low

    def _add_plane(self, inside: Floats, outside: Floats) -> None:
        """Unless the edge has no normal here."""
        outward = outside - inside
        try:
            normal = self.objective.gradient(outside) - self.objective.alpha * outside
        except SolverError:
            normal = outward
        self.state.counts["gradients"] += 1
        if side := inner(normal, outward):
            self.state.edges.append((math.copysign(1 / norm(normal), side) * normal, inside))

    def _least_within_planes(self) -> Floats:
        """By the dual problem, which has one unknown per plane."""
        edges, size = self.state.edges, norm(self.state.point)
        normals = np.array([normal for normal, _ in edges])
        limits = np.array([inner(n, point) - MARGIN * norm(point) for n, point in edges]) / size

        def least(prices: Floats) -> Floats:
            return self.feasible.project(-size * np.einsum("k,k...->...", prices, normals))

        def negative_dual(prices: Floats) -> tuple[float, Floats]:
            x = least(prices) / size
            excess = np.einsum("kn,n->k", normals.reshape(len(edges), -1), x.ravel()) - limits
            return -inner(x, x) / 2 - inner(prices, excess), -excess

        # Planes of a region that is not convex can contradict each other, so prices are capped.
        bounds = [(0, 100)] * len(edges)
        start = np.zeros(len(edges))
        from scipy.optimize import minimize

        return least(minimize(negative_dual, start, jac=True, bounds=bounds).x)
