"""Trust-region semismooth Newton for j(x) = α/2 ‖x‖² + f(x) on a feasible set.

It follows appendix A of Kunisch and Rund (2014), which solves αz + f'(P z) = 0 for x = P z.
Here z is chosen afresh at each x, among the points that project onto x, to make that residual
least. The residual is then the projected gradient, and a wrong active set cannot trap the method.
Where j leaps, `edge` takes over.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.base.errors import SolverError
from defib.optimize.edge import EdgeFollower
from defib.optimize.feasible import Face, FeasibleSet
from defib.optimize.newton_state import Functional, NewtonState
from defib.optimize.result import Result, Status
from defib.optimize.steihaug import Pair, Path, inner, norm, quasi_newton_inverse, steihaug

_MOST_PAIRS = 60
_MOST_REJECTIONS = 12
_MOST_FACES = 4
_LEAP_GAIN = 3e-3
#: Shares of its predicted decrease that a step achieves.
_FAIR, _GOOD = 0.25, 0.7


@dataclass(frozen=True)
class NewtonOptions:
    #: Stop when ‖F‖ ≤ tolerance · √(2α|j|). Where f is convex, j is then within tolerance² |j|.
    tolerance: float = 3e-5
    most_iterations: int = 200
    #: Solve every step as tightly as the paper does, and recycle no curvature.
    exact_steps: bool = False
    #: Changes of j below this share of it may be rounding.
    noise: float = 1e-7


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


@dataclass(frozen=True, eq=False)
class _Trial:
    point: Floats
    value: float
    predicted: float
    ratio: float
    length: float
    stop: str
    #: The free unknowns that ended on a bound.
    clipped: Booleans
    failure: str


@dataclass(eq=False)
class _Search:
    functional: Functional
    feasible: FeasibleSet
    state: NewtonState
    options: NewtonOptions

    def __post_init__(self) -> None:
        self._scale = math.sqrt(self.functional.weight)
        self._follower = EdgeFollower(self.functional, self.feasible, self.state, self.value)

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
        size, free = math.nan, self.feasible.interior(state.point)
        if not state.edges:  # on an edge the gradient says nothing
            _, residual, face = self._residual()
            size, free = self._scale * norm(residual), face.free
            state.counts["gradients"] += 1
        state.history.append(
            {
                "iteration": len(state.history),
                "objective": state.value,
                "residual": size,
                "cg_iterations": iterations,
                "cg_stop": stop,
                "rejected": rejected,
                "inactive": int(free.sum()),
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
            short = "the edge unexplored" if state.edges else short
            if len(state.history) > options.most_iterations:
                return Status.BUDGET, f"{options.most_iterations} Newton steps left {short}"
            if state.edges:
                finished = self._follower.advance()
                self.record(0, "edge", 0)
                if finished:
                    return Status.CONVERGED, ""
                on_iteration(state)
                continue
            if options.exact_steps:
                tolerance = 1e-5 * min(size**1.3, size)
            else:
                # Loose steps misjudge the bounds, so they follow only a clean, full one.
                forcing = 0.1 if state.trusted and not state.history[-1]["rejected"] else 0.01
                tolerance = max(0.3 * goal, forcing * size * min(1.0, math.sqrt(size / natural)))
            failure = self._iterate(tolerance / self._scale)
            if failure:
                return Status.STALLED, f"no step lowers the objective, with {short}: {failure}"
            on_iteration(state)

    def _iterate(self, tolerance: float) -> str:
        """Take one step, or say why none could be taken."""
        state = self.state
        gradient, residual, face = self._residual()
        actions, rejected = state.counts["hessian_actions"], 0
        zero = np.zeros_like(gradient)
        recycle = state.trusted and not self.options.exact_steps
        path = self._path(gradient, (zero, zero), face, tolerance, recycle)
        while rejected < _MOST_REJECTIONS:
            trial = self._try(path, gradient, face, norm(residual), release=rejected == 0)
            first, narrower = trial, face
            # Clipping at bounds spoils a step on a stiff problem, and a smaller radius is no cure:
            # hold what was clipped, and let the other unknowns make up for it.
            for _ in range(_MOST_FACES):
                if trial.ratio >= _FAIR or trial.failure or not trial.clipped.any():
                    break
                narrower = Face(narrower.free & ~trial.clipped, face.zero_sum)
                forced = np.where(face.free, trial.point - state.point, 0.0)
                forced -= narrower.project(forced)
                origin = forced, self._hessian(forced) if forced.any() else zero
                detour = self._path(gradient, origin, narrower, tolerance, recycle=True)
                trial = self._try(detour, gradient, narrower, norm(residual), release=False)
            trial = min(
                (t for t in (trial, first) if t.ratio > 1e-3), key=lambda t: t.value, default=first
            )
            if trial.ratio > 1e-3:
                if trial.ratio >= _GOOD:
                    state.radius = max(state.radius, 2 * trial.length)
                elif trial.ratio < _FAIR:
                    state.radius = 0.5 * first.length
                state.point, state.value = trial.point, trial.value
                state.trusted = trial.stop == "solved"
                self.record(state.counts["hessian_actions"] - actions, trial.stop, rejected)
                return ""
            if self._is_cliff(trial, gradient) and self._follower.begin(trial.point, trial.value):
                self.record(state.counts["hessian_actions"] - actions, "edge", rejected)
                return ""
            rejected += 1
            state.counts["rejected_steps"] += 1
            state.radius = 0.25 * first.length
            if recycle and rejected == 2:  # only the plain gradient surely points into the bounds
                path = self._path(gradient, (zero, zero), face, tolerance, recycle=False)
        return trial.failure or "rounding hides any gain; loosen the tolerance"

    def _is_cliff(self, trial: _Trial, gradient: Floats) -> bool:
        """Whether a step too short to matter makes j leap unforeseen. Shorter ones would creep."""
        value = abs(self.state.value)
        if not (trial.predicted < _LEAP_GAIN * value and 1.5 * value < trial.value < math.inf):
            return False
        # Bounds can turn the step into one that the model knows to be bad.
        step = trial.point - self.state.point
        foreseen = self.functional.weight * inner(step, gradient + self._hessian(step) / 2)
        return foreseen < _LEAP_GAIN * value

    def _path(
        self, gradient: Floats, origin: Pair, face: Face, tolerance: float, recycle: bool
    ) -> Path:
        state = self.state
        inverse = quasi_newton_inverse(state.pairs if recycle else [], face, self.functional.alpha)
        radius = state.radius / self._scale
        path = steihaug(self._hessian, gradient, origin, face, radius, tolerance, inverse)
        learnt = [pair for pair, length in path.legs if np.isfinite(length)]
        state.pairs = (state.pairs + learnt)[-_MOST_PAIRS:]
        return path

    def _try(
        self, path: Path, gradient: Floats, face: Face, residual: float, release: bool
    ) -> _Trial:
        """With `release`, a full Newton step may free bounds: the paper's update (14)."""
        state, functional, feasible = self.state, self.functional, self.feasible
        step = path.step(state.radius / self._scale)
        target = state.point + step.direction
        if release and step.stop == "solved":
            slope = gradient + step.action
            point = feasible.project(target + (face.project(slope) - slope) / functional.alpha)
        else:
            point = self._holding(target, face)
        predicted = -functional.weight * inner(step.direction, gradient + step.action / 2)
        value, failure = math.inf, ""
        try:
            value = self.value(point) if predicted > 0 else math.inf
        except SolverError as error:
            failure = str(error)
        ratio = self._agreement(point, value, predicted, residual)
        clipped = face.free & ~feasible.interior(point)
        length = self._scale * norm(step.direction)
        return _Trial(point, value, predicted, ratio, length, step.stop, clipped, failure)

    def _holding(self, target: Floats, face: Face) -> Floats:
        """The nearest feasible point that moves only the face's free unknowns."""
        feasible = self.feasible
        held = np.clip(target, feasible.lower, feasible.upper)
        lower, upper = (np.where(face.free, b, held) for b in (feasible.lower, feasible.upper))
        return feasible.project(FeasibleSet(lower, upper, face.zero_sum).project(target))

    def _agreement(self, trial: Floats, value: float, predicted: float, residual: float) -> float:
        """Actual over predicted decrease. Where both drown in rounding, ‖F‖ is the judge."""
        actual = self.state.value - value
        if max(abs(actual), predicted) > self.options.noise * abs(self.state.value):
            return actual / predicted if predicted > 0 else 0.0
        after, _ = self.feasible.projected_gradient(trial, self.functional.gradient(trial))
        return 1.0 if norm(after) < residual or actual > predicted / 2 > 0 else 0.0
