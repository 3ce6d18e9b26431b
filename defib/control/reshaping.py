"""Improving a pulse that defibrillates, by cutting planes along the edge of failure."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from defib.base.arrays import Floats
from defib.control.goal import Goal, trimmed
from defib.control.trials import Case, Trials
from defib.optimize.feasible import FeasibleSet

#: The first, least and greatest change in one round, as shares of the pulse's norm.
_RADII = (0.25, 0.015, 0.6)
#: An edge is located to this share of the norm.
_EDGE_ACCURACY = 0.006
#: A pulse that fails is tried this much stronger.
_BOOST = 1.1
_MOST_PLANES = 10
#: The search ends when its `patience` of rounds together gain less than this share.
_GAIN = 0.02


@dataclass(frozen=True, eq=False)
class Plane:
    """Pulses work on the side of `point` to which the unit `normal` points."""

    point: Floats
    normal: Floats


@dataclass(eq=False)
class Reshaping:
    """`best` works in all cases at all times. It has a row for each step that a pulse may use.

    A round proposes the best pulse nearby that no known plane rules out. If that fails, the edge
    is found by bisection, and an adjoint sweep gives its plane. The planes' multipliers take the
    place of prices.
    """

    trials: Trials
    goal: Goal
    feasible: FeasibleSet
    best: Floats
    planes: list[Plane] = field(default_factory=list)
    radius: float = _RADII[0]
    patience: int = 10

    def rounds(self) -> Iterator[float]:
        """The best measure after each round, until there is little more to gain."""
        measures = [self.goal.measure(self.best)]
        while self.radius >= _RADII[1]:
            self._round()
            measures.append(self.goal.measure(self.best))
            yield measures[-1]
            earlier = measures[: -self.patience]
            if earlier and measures[-1] > (1 - _GAIN) * earlier[-1]:
                return

    def _round(self) -> None:
        proposal, before = self._proposal(), self.goal.measure(self.best)
        if self.goal.measure(proposal) > (1 - _EDGE_ACCURACY / 2) * before:
            # Planes from further off may hem it in wrongly.
            self.radius /= 1 if self._forget(self.radius / 2) else 2
            return
        case = self.trials.failing(trimmed(proposal))
        if case is None:
            self.best, self.radius = proposal, min(1.5 * self.radius, _RADII[2])
            return
        working = self._learn(proposal, case)
        if self.goal.measure(working) < (1 - _EDGE_ACCURACY / 2) * before:
            if (case := self.trials.failing(trimmed(working))) is None:
                self.best = working
                return
            self._learn(working, case)
        self.radius *= 0.75
        self._forget(4 * self.radius)

    def _forget(self, radius: float) -> bool:
        count, reach = len(self.planes), radius * np.linalg.norm(self.best)
        self.planes = [p for p in self.planes if np.linalg.norm(p.point - self.best) <= reach]
        return len(self.planes) < count

    def _learn(self, bad: Floats, case: Case) -> Floats:
        """Add the plane of an edge beside `bad`, and return the pulse on its working side."""
        good = self.feasible.project(_BOOST * bad)
        if not self.trials.works(trimmed(good), case):
            good = self.best
        direction = good - bad
        while np.linalg.norm(good - bad) > _EDGE_ACCURACY * np.linalg.norm(self.best):
            middle = (good + bad) / 2
            if self.trials.works(trimmed(middle), case, [(trimmed((middle + bad) / 2), case)]):
                good = middle
            else:
                bad = middle
        normal = self.trials.normal(bad, case)
        if slope := np.vdot(normal, direction):
            normal = normal / np.abs(normal).max() * np.sign(slope)
            self.planes = [*self.planes, Plane(good, normal / np.linalg.norm(normal))]
            del self.planes[:-_MOST_PLANES]
        return good

    def _proposal(self) -> Floats:
        """Bisect on how much of the measure is given up."""
        proposal, low, high = self.best, 0.0, 1.0
        for _ in range(9):
            middle = (low + high) / 2
            pulse = self._nearest(*self._lessened(middle))
            reach = self.radius * np.linalg.norm(self.best)
            if pulse is not None and np.linalg.norm(pulse - self.best) <= reach:
                proposal, low = pulse, middle
            else:
                high = middle
        steps = len(trimmed(self.best))
        if self.goal.name == "duration" and len(trimmed(proposal)) == steps:
            # One step less is the least change there is, whatever the radius.
            pulse = self._nearest(*self._lessened(0.5 / steps))
            return proposal if pulse is None else pulse
        return proposal

    def _lessened(self, share: float) -> tuple[Floats, FeasibleSet]:
        """A pulse to come near to, and bounds, which together lower the measure by that share."""
        best, feasible, goal = self.best, self.feasible, self.goal
        if goal.name == "energy":
            return best - share * best @ goal.power / np.linalg.norm(goal.power, 2), feasible
        limit = np.full(best.shape, (1 - share) * np.abs(best).max())
        if goal.name == "duration":
            limit[:] = np.inf
            limit[max(int((1 - share) * len(trimmed(best))), 1) :] = 0.0
        lower, upper = np.maximum(feasible.lower, -limit), np.minimum(feasible.upper, limit)
        return best, replace(feasible, lower=lower, upper=upper)

    def _nearest(self, target: Floats, feasible: FeasibleSet) -> Floats | None:
        """Within the bounds and on the working side of all planes; None if there is none."""
        from scipy.optimize import minimize

        if not self.planes:
            return feasible.project(target)
        size = np.linalg.norm(self.best)
        normals = np.array([plane.normal for plane in self.planes])
        # The best pulse works, whatever a plane from elsewhere says.
        levels = [min(np.vdot(p.normal, x) for x in (p.point, self.best)) for p in self.planes]

        def pulse_for(prices: Floats) -> tuple[Floats, Floats]:
            pulse = feasible.project(target + size * np.tensordot(prices, normals, 1))
            return pulse, (np.tensordot(normals, pulse, 2) - levels) / size

        def negative_dual(prices: Floats) -> tuple[float, Floats]:
            pulse, slacks = pulse_for(prices)
            return float(prices @ slacks - np.sum((pulse - target) ** 2) / size**2 / 2), slacks

        bounds, options = [(0, 1e3)] * len(levels), {"gtol": 1e-6, "ftol": 1e-14, "maxiter": 200}
        found = minimize(
            negative_dual, np.zeros(len(levels)), jac=True, bounds=bounds, options=options
        )
        pulse, slacks = pulse_for(found.x)
        return pulse if slacks.min() > -1e-4 else None
