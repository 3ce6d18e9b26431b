"""Trust-region semismooth Newton for j(x) = α/2 ‖x‖² + f(x) on a feasible set.

It follows appendix A of Kunisch and Rund (2014), which solves αz + f'(P z) = 0 for x = P z.
Here z is chosen afresh at each x, among the points that project onto x, to make that residual
least. The residual is then the projected gradient, and a wrong active set cannot trap the method.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from defib.arrays import Floats
from defib.errors import SolverError
from defib.optimize.feasible import Face, FeasibleSet
from defib.optimize.result import Result, Status
from defib.optimize.steihaug import Pair, Path, inner, norm, quasi_newton_inverse, steihaug

_MOST_PAIRS = 60
_MOST_REJECTIONS = 12


class Functional(Protocol):
    """j and its derivatives, in the inner product `weight` · Σ a b. It may raise SolverError."""

    @property
    def weight(self) -> float: ...

    @property
    def alpha(self) -> float: ...

    def value(self, x: Floats, /) -> float: ...

    def gradient(self, x: Floats, /) -> Floats: ...

    def hessian_action(self, x: Floats, direction: Floats, /) -> Floats: ...


@dataclass(frozen=True)
class NewtonOptions:
    #: Stop when ‖F‖ ≤ tolerance · √(2α|j|). Where f is convex, j is then within tolerance² |j|.
    tolerance: float = 3e-5
    most_iterations: int = 200
    #: Solve every step as tightly as the paper does, and recycle no curvature.
    exact_steps: bool = False
    #: Changes of j below this share of it may be rounding.
    noise: float = 1e-7


@dataclass(eq=False)
class NewtonState:
    """All that an iteration depends on, so that a run can go on from it."""

    point: Floats
    radius: float
    value: float = math.inf
    #: Whether the last step was a full Newton step, so that remembered curvature is worth using.
    trusted: bool = False
    pairs: list[Pair] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    history: list[dict[str, float | int | str]] = field(default_factory=list)


def trust_region_newton(
    functional: Functional,
    feasible: FeasibleSet,
    state: NewtonState,
    options: NewtonOptions,
    on_iteration: Callable[[NewtonState], None] = lambda state: None,
) -> Result:
    """Minimise from `state`, which is updated in place and offered after every iteration."""
    search = _Search(functional, feasible, state, options)
    if not state.history:
        state.point = feasible.project(state.point)
        state.value = search.value(state.point)
        search.record(0, "start", 0)
        on_iteration(state)
    status, message = search.run(on_iteration)
    return Result(state.point, state.value, status, message, dict(state.counts), state.history)


@dataclass(eq=False)
class _Search:
    functional: Functional
    feasible: FeasibleSet
    state: NewtonState
    options: NewtonOptions

    def __post_init__(self) -> None:
        self._scale = math.sqrt(self.functional.weight)

    def value(self, x: Floats) -> float:
        self.state.counts["evaluations"] += 1
        return self.functional.value(x)

    def _hessian(self, direction: Floats) -> Floats:
        self.state.counts["hessian_actions"] += 1
        return self.functional.hessian_action(self.state.point, direction)

    def _residual(self) -> tuple[Floats, Floats, Face]:
        gradient = self.functional.gradient(self.state.point)
        return gradient, *self.feasible.projected_gradient(self.state.point, gradient)

    def record(self, iterations: int, stop: str, rejected: int) -> None:
        state = self.state
        _, residual, face = self._residual()
        state.counts["gradients"] += 1
        state.history.append(
            {
                "iteration": len(state.history),
                "objective": state.value,
                "residual": self._scale * norm(residual),
                "cg_iterations": iterations,
                "cg_stop": stop,
                "rejected": rejected,
                "inactive": int(face.free.sum()),
                "radius": state.radius,
            }
        )

    def run(self, on_iteration: Callable[[NewtonState], None]) -> tuple[Status, str]:
        state, options = self.state, self.options
        while True:
            size = float(state.history[-1]["residual"])
            natural = math.sqrt(2 * self.functional.alpha * abs(state.value))
            goal = options.tolerance * natural
            if size <= goal:
                return Status.CONVERGED, ""
            short = f"‖F‖ = {size:.2g}, above its goal of {goal:.2g}"
            if len(state.history) > options.most_iterations:
                return Status.BUDGET, f"{options.most_iterations} Newton steps left {short}"
            if options.exact_steps:
                tolerance = 1e-5 * min(size**1.3, size)
            else:
                tolerance = max(0.3 * goal, 0.01 * size * min(1.0, math.sqrt(size / natural)))
            failure = self._iterate(tolerance / self._scale)
            if failure:
                return Status.STALLED, f"no step lowers the objective, with {short}: {failure}"
            on_iteration(state)

    def _iterate(self, tolerance: float) -> str:
        """Take one step, or say why none could be taken."""
        state = self.state
        gradient, residual, face = self._residual()
        recycled = state.trusted and bool(state.pairs) and not self.options.exact_steps
        inverse = quasi_newton_inverse(state.pairs if recycled else [], face, self.functional.alpha)
        radius = state.radius / self._scale
        path = steihaug(self._hessian, residual, face, radius, tolerance, inverse)
        learnt = [pair for pair, length in path.legs if np.isfinite(length)]
        state.pairs = (state.pairs + learnt)[-_MOST_PAIRS:]
        failure = self._follow(path, gradient, residual, face, 2 if recycled else _MOST_REJECTIONS)
        if failure and recycled:  # only the plain gradient is sure to point downhill past bounds
            state.trusted = False
            return self._iterate(tolerance)
        return failure

    def _follow(
        self, path: Path, gradient: Floats, residual: Floats, face: Face, attempts: int
    ) -> str:
        """Accept a step along `path`, shrinking the radius until one is good."""
        state, functional = self.state, self.functional
        failure = ""
        for rejected in range(attempts):
            step = path.step(state.radius / self._scale)
            length = self._scale * norm(step.direction)
            target = state.point + step.direction
            if step.stop == "solved" and rejected == 0:  # the paper's update (14) of the active set
                slope = gradient + step.action
                target -= (slope - face.project(slope)) / functional.alpha
            trial = self.feasible.project(target)
            predicted = -functional.weight * inner(step.direction, residual + step.action / 2)
            try:
                value = self.value(trial)
                failure = "rounding hides any gain; loosen the tolerance"
            except SolverError as error:
                value, failure = math.inf, str(error)
            ratio = self._agreement(trial, value, predicted, norm(residual))
            if ratio > 1e-3:
                if ratio >= 0.7:
                    state.radius = max(state.radius, 2 * length)
                elif ratio < 0.25:
                    state.radius = 0.5 * length
                state.point, state.value = trial, value
                state.trusted = step.stop == "solved"
                self.record(len(path.legs), step.stop, rejected)
                return ""
            state.counts["rejected_steps"] += 1
            state.radius = 0.25 * length
        return failure

    def _agreement(self, trial: Floats, value: float, predicted: float, residual: float) -> float:
        """Actual over predicted decrease. Where both drown in rounding, ‖F‖ is the judge."""
        actual = self.state.value - value
        if max(abs(actual), predicted) > self.options.noise * abs(self.state.value):
            return actual / predicted if predicted > 0 else 0.0
        after, _ = self.feasible.projected_gradient(trial, self.functional.gradient(trial))
        return 1.0 if norm(after) < residual or actual > predicted / 2 > 0 else 0.0
