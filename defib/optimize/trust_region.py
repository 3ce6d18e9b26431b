"""Trust-region semismooth Newton for j(x) = α/2 ‖x‖² + f(x) on a feasible set.

It follows appendix A of Kunisch and Rund (2014), which solves αz + f'(P z) = 0 for x = P z.
Here z is chosen afresh at each x, among the points that project onto x, to make that residual
least. The residual is then the projected gradient, and a wrong active set cannot trap the method.
Where bounds spoil a step `bounded_step` takes over, and where j leaps `edge` does. α may be 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.base.errors import InputError, SolverError
from defib.optimize.bounded_step import BoundedModel
from defib.optimize.edge import EdgeFollower
from defib.optimize.feasible import Face, FeasibleSet
from defib.optimize.newton_state import NewtonOptions, NewtonState
from defib.optimize.objective import Objective
from defib.optimize.result import Ending, Solution, Status
from defib.optimize.steihaug import Pair, Path, Step, inner, norm, quasi_newton_inverse, steihaug

_MOST_PAIRS = 60
_MOST_REJECTIONS = 12
_MOST_FACES, _FEW = 4, 0.1
_LEAP_GAIN = 3e-3
#: Shares of its predicted decrease that a step achieves.
_FAIR, _GOOD = 0.25, 0.7
_NO_GAIN = "rounding hides any gain; loosen the tolerance"


def trust_region_newton(
    objective: Objective,
    feasible: FeasibleSet,
    state: NewtonState,
    options: NewtonOptions,
    on_iteration: Callable[[NewtonState], None] = lambda state: None,
    before_value: Callable[[], None] = lambda: None,
) -> Solution:
    """Minimise from `state`, which is updated in place and offered after every iteration."""
    newton = _Newton(objective, feasible, state, options, before_value)
    if not state.history:
        newton.begin()
        on_iteration(state)
    return solution_of(state, *newton.run(on_iteration))


def solution_of(state: NewtonState, status: Status, message: str) -> Solution:
    counts = {"evaluations": 0, **state.counts}
    return Solution(state.point, state.value, status, message, counts, list(state.history), state)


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

    @property
    def is_spoilt(self) -> bool:
        return self.ratio < _FAIR and not self.failure and bool(self.clipped.any())


@dataclass(eq=False)
class _Newton:
    objective: Objective
    feasible: FeasibleSet
    state: NewtonState
    options: NewtonOptions
    before_value: Callable[[], None]

    def __post_init__(self) -> None:
        self._scale = math.sqrt(self.objective.weight)
        self._alpha = self.objective.alpha
        self._last_gradient: Pair | None = None
        self._follower = EdgeFollower(self.objective, self.feasible, self.state, self.value)

    def value(self, x: Floats) -> float:
        self.before_value()
        self.state.counts["evaluations"] += 1
        value = float(self.objective.value(x))
        if not math.isfinite(value):
            raise SolverError(f"the objective is {value}")
        return value

    def _gradient(self, x: Floats) -> Floats:
        if self._last_gradient is None or self._last_gradient[0] is not x:
            self._last_gradient = x, _like(x, self.objective.gradient(x), "gradient")
        return self._last_gradient[1]

    def _hessian(self, direction: Floats) -> Floats:
        self.state.counts["hessian_actions"] += 1
        action = self.objective.hessian_action(self.state.point, direction)
        return _like(direction, action, "hessian_action")

    def _residual(self) -> tuple[Floats, Face]:
        self._slope = self._gradient(self.state.point)
        return self.feasible.projected_gradient(self.state.point, self._slope)

    def begin(self) -> None:
        state = self.state
        state.point = self.feasible.project(state.point)
        state.value = self.value(state.point)
        size = self._scale * norm(state.point)
        if self._alpha:
            size = size / 3 or 0.02 * math.sqrt(2 * abs(state.value) / self._alpha)
        state.radius = state.radius or self.options.radius or size or 1.0
        self.record(0, "start", 0)

    def record(self, iterations: int, stop: str, rejected: int) -> None:
        state = self.state
        size, free = math.nan, self.feasible.interior(state.point)
        if not state.edges:  # on an edge the gradient says nothing
            residual, face = self._residual()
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

    def run(self, on_iteration: Callable[[NewtonState], None]) -> Ending:
        state, options = self.state, self.options
        while True:
            size = float(state.history[-1]["residual"])
            natural = math.sqrt(2 * self._alpha * abs(state.value))
            goal = options.tolerance * natural
            if size <= goal:
                return Status.CONVERGED, ""
            short = f"‖F‖ = {size:.2g}, above its goal of {goal:.2g}"
            short = short if self._alpha else f"‖F‖ = {size:.2g}"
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
            if not self._alpha:
                tolerance = size * (1e-8 if options.exact_steps else 1e-3)
            elif options.exact_steps:
                tolerance = 1e-5 * min(size**1.3, size)
            else:
                # Loose steps misjudge the bounds, so they follow only a clean, full one.
                forcing = 0.1 if state.trusted and not state.history[-1]["rejected"] else 0.01
                tolerance = max(0.3 * goal, forcing * size * min(1.0, math.sqrt(size / natural)))
            if ending := self._iterate(tolerance / self._scale):
                status, why = ending
                return status, why and f"no step lowers the objective, with {short}: {why}"
            on_iteration(state)

    def _iterate(self, tolerance: float) -> Ending | None:
        """Take one step, or say why none is taken."""
        state = self.state
        residual, face = self._residual()
        actions, rejected, size = state.counts["hessian_actions"], 0, norm(residual)
        recycle = state.trusted and not self.options.exact_steps
        path = self._path(face, tolerance, recycle)
        if not self._alpha and self._is_last(path):
            return Status.CONVERGED, ""
        known = [pair for pair, _ in path.legs]
        model = BoundedModel(
            self._hessian, self._slope, state.point, self.feasible, known, self._alpha
        )
        spoilt = False
        while rejected < _MOST_REJECTIONS:
            trials = [] if spoilt else [self._along(path, face, size, release=rejected == 0)]
            if trials and trials[0].is_spoilt:
                trials.append(self._detours(trials[0], face, tolerance, size))
                # On a stiff problem, more detours or a smaller radius would only creep.
                spoilt = trials[1].is_spoilt and bool(known)
            if spoilt:
                count = len(known)
                step = model.step(state.radius / self._scale, self.options.most_actions)
                self._remember(known[count:])
                point = self.feasible.project(state.point + step.direction)
                trials.append(self._try(step, point, face, size))
            length = trials[-1 if spoilt else 0].length or state.radius
            usable = [t for t in reversed(trials) if t.ratio > 1e-3]
            trial = min(usable, key=lambda t: t.value, default=trials[0])
            if trial.ratio > 1e-3:
                if trial.ratio >= _GOOD:
                    state.radius = max(state.radius, 2 * trial.length)
                elif trial.ratio < _FAIR:
                    state.radius = 0.5 * length
                state.point, state.value = trial.point, trial.value
                state.trusted = trial.stop == "solved"
                self.record(state.counts["hessian_actions"] - actions, trial.stop, rejected)
                return None
            if self._is_cliff(trial) and self._follower.begin(trial.point, trial.value):
                self.record(state.counts["hessian_actions"] - actions, "edge", rejected)
                return None
            rejected += 1
            state.counts["rejected_steps"] += 1
            state.radius = 0.25 * length
            # Only the plain gradient surely points into the bounds.
            if recycle and rejected == 2 and not spoilt:
                path = self._path(face, tolerance, recycle=False)
        return Status.STALLED, trial.failure or _NO_GAIN

    def _is_cliff(self, trial: _Trial) -> bool:
        """Whether a step too short to matter makes j leap unforeseen. Shorter ones would creep."""
        value = abs(self.state.value)
        if not self._alpha:
            return False
        if not (trial.predicted < _LEAP_GAIN * value and 1.5 * value < trial.value < math.inf):
            return False
        # Bounds can turn the step into one that the model knows to be bad.
        step = trial.point - self.state.point
        foreseen = self.objective.weight * inner(step, self._slope + self._hessian(step) / 2)
        return foreseen < _LEAP_GAIN * value

    def _is_last(self, path: Path) -> bool:
        """Without α to go by: whether a full step promises too little. j may tend to zero."""
        state, share = self.state, self.options.tolerance**2
        step = path.step(state.radius / self._scale)
        size = abs(state.value) + share * abs(float(state.history[0]["objective"]) - state.value)
        return step.stop == "solved" and self._predicted(step) <= share * size

    def _path(
        self, face: Face, tolerance: float, recycle: bool, origin: Pair | None = None
    ) -> Path:
        state = self.state
        pairs = state.pairs if recycle else []
        first = self.objective.preconditioner(state.point, face.free)
        if first is None:
            floor = self._alpha or min((inner(s, y) / inner(s, s) for s, y in pairs), default=1.0)
            first = lambda vector: vector / floor  # noqa: E731
        inverse = quasi_newton_inverse(pairs, face, first)
        radius, most = state.radius / self._scale, self.options.most_actions
        origin = origin or (np.zeros_like(state.point),) * 2
        path = steihaug(self._hessian, self._slope, origin, face, radius, tolerance, inverse, most)
        self._remember([pair for pair, _ in path.legs])
        return path

    def _remember(self, pairs: list[Pair]) -> None:
        convex = [(s, y) for s, y in pairs if inner(s, y) > 0]
        self.state.pairs = (self.state.pairs + convex)[-_MOST_PAIRS:]

    def _along(self, path: Path, face: Face, residual: float, release: bool) -> _Trial:
        """With `release`, a full Newton step may free bounds: the paper's update (14)."""
        step = path.step(self.state.radius / self._scale)
        target = self.state.point + step.direction
        if release and step.stop == "solved" and self._alpha:
            slope = self._slope + step.action
            point = self.feasible.project(target + (face.project(slope) - slope) / self._alpha)
        else:
            point = self._holding(target, face)
        return self._try(step, point, face, residual)

    def _detours(self, trial: _Trial, face: Face, tolerance: float, residual: float) -> _Trial:
        """While few unknowns are clipped, hold them and let the others make up for it."""
        if any(row["cg_stop"] == "bounds" for row in self.state.history):
            return trial  # that has proved too weak for this problem
        narrower = face
        for _ in range(_MOST_FACES):
            if not trial.is_spoilt or trial.clipped.sum() > _FEW * narrower.free.sum():
                break
            narrower = Face(narrower.free & ~trial.clipped, face.zero_sum)
            forced = np.where(face.free, trial.point - self.state.point, 0.0)
            forced -= narrower.project(forced)
            origin = (forced, self._hessian(forced)) if forced.any() else None
            path = self._path(narrower, tolerance, True, origin)
            trial = self._along(path, narrower, residual, release=False)
        return trial

    def _predicted(self, step: Step) -> float:
        return -self.objective.weight * inner(step.direction, self._slope + step.action / 2)

    def _try(self, step: Step, point: Floats, face: Face, residual: float) -> _Trial:
        predicted, value, failure = self._predicted(step), math.inf, ""
        try:
            value = self.value(point) if predicted > 0 else math.inf
        except SolverError as error:
            failure = str(error)
        ratio = self._agreement(point, value, predicted, residual)
        length = self._scale * norm(step.direction)
        clipped = face.free & ~self.feasible.interior(point)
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
        after, _ = self.feasible.projected_gradient(trial, self._gradient(trial))
        return 1.0 if norm(after) < residual or actual > predicted / 2 > 0 else 0.0


def _like(x: Floats, answer: Floats, method: str) -> Floats:
    array = np.array(answer, float)
    if array.shape != x.shape:
        raise InputError(f"{method} gave the shape {array.shape}, and x has {x.shape}")
    if not np.isfinite(array).all():
        raise SolverError(f"the objective's {method} is not finite")
    return array
