"""The search for the best pulse: over durations outside, over shapes inside, coarse steps first."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError, warn
from defib.control.cost import Costs
from defib.control.objective import PulseObjective
from defib.heart.electrode import feasible_pulses
from defib.heart.pulse import Pulse
from defib.heart.resolution import FEWEST_STEPS
from defib.optimize.feasible import FeasibleSet
from defib.optimize.line_minimum import bisect_minimum, slope_minimum
from defib.optimize.minimize import minimize
from defib.optimize.newton_state import NewtonOptions, NewtonState
from defib.optimize.result import Status
from defib.simulation.scenario import Onset
from defib.simulation.simulation import Simulation

#: While durations are compared, on the coarse level and on the fine one: the tolerance that
#: shapes need, and the share of j that another duration must promise.
_COARSE_ACCURACY = (2e-2, 2e-3)
_FINE_ACCURACY = (5e-3, 1e-4)
_RELAXED_TOLERANCE = 1e-2
#: The coarse level gives a start only, so its time steps need not be solved closely.
_COARSE_STEP_TOLERANCE, _COUPLED_STEP_TOLERANCE = 1e-7, 1e-5
_STRENGTHS = (1.0, 1.05, 1.1, 1.2, 1.4)


@dataclass(frozen=True)
class SearchPlan:
    """`bracket` is where to look first, in ms. With equal ends, the duration is fixed."""

    bracket: tuple[float, float]
    method: Literal["slope", "bisection"] = "slope"
    coarsening: int = 4
    newton: NewtonOptions = field(default_factory=NewtonOptions)


@dataclass(eq=False)
class Solve:
    """One lower-level problem. It has no status until it has ended."""

    step: float
    state: NewtonState
    #: Whether it ignores charge balance, and only serves as a start.
    relaxed: bool = False
    status: Status | None = None
    message: str = ""
    slope: float = math.nan

    @property
    def pulse(self) -> Pulse:
        return Pulse.on_steps(self.state.point, self.step)


@dataclass(frozen=True, eq=False)
class Optimum:
    solve: Solve
    status: Status
    message: str
    transversality: float | None


def best_solve(solves: Sequence[Solve]) -> Solve | None:
    """The lowest, and of equals the latest, among those nearest to the real problem."""
    begun = [solve for solve in reversed(solves) if solve.state.history]
    return min(begun, key=lambda s: (s.relaxed, s.step, s.state.value), default=None)


@dataclass(eq=False)
class PulseSearch:
    """The search is deterministic, so the `solves` of a stopped one are replayed, not redone."""

    simulation: Simulation
    onsets: Sequence[Onset]
    costs: Costs
    plan: SearchPlan
    start: Pulse
    solves: list[Solve] = field(default_factory=list)
    #: Called on all ranks after each Newton step and each solve, and before each sweep.
    on_change: Callable[[Solve], None] = lambda solve: None
    pause: Callable[[], None] = lambda: None
    _position: int = 0
    #: The solves before this one give no starts.
    _first: int = 0

    def run(self) -> Optimum:
        self._reopen_cut_short()
        inexact = not self.plan.newton.exact_steps
        opened = partial(PulseObjective, onsets=self.onsets, costs=self.costs, single=inexact)
        steps = max(round(self.simulation.steps / self.plan.coarsening), 1)
        front = self.simulation.heart.front
        if front.longest_step < math.inf:  # explicit steps of an ionic model cannot grow far
            longest = min(front.longest_step, front.rise_time / FEWEST_STEPS)
            steps = max(steps, math.ceil(self.simulation.require_shock() / longest - 1e-9))
        steps = min(steps, self.simulation.steps)
        bidomain = self.simulation.heart.bidomain is not None
        # Levels are told apart by their steps, so a bidomain's fast one takes one fewer.
        levels = [(steps - 1, True)] * (bidomain and steps > 1) + [(steps, False)]
        for count, fast in levels[: -1 if steps == self.simulation.steps else None]:
            accuracy = _COUPLED_STEP_TOLERANCE if bidomain and not fast else _COARSE_STEP_TOLERANCE
            coarse = self.simulation.with_steps(count, accuracy, fast)
            try:
                with opened(coarse, pause=self.pause) as objective:
                    if bidomain and not fast:
                        self._forget_if_misled(objective)
                    self._search_durations(objective, coarse.steps)
            except SolverError as error:
                warn(f"the coarse level is given up, which costs time only, as {error}")
        with opened(self.simulation, pause=self.pause) as objective:
            status, message = self._search_durations(objective, self.simulation.steps)
            best = self._best()
            assert best is not None
            final = best
            if inexact and best.status != Status.BUDGET and not best.state.edges:
                final = self._solve(objective, len(best.state.point), self.plan.newton.tolerance)
            if final.status != Status.CONVERGED:
                status, message = final.status or Status.FAILED, final.message
            smooth = not final.state.edges
            balance = objective.transversality(final.state.point) if smooth else None
            return Optimum(final, status, message, balance)

    def _forget_if_misled(self, objective: PulseObjective) -> None:
        """Begin again if the first guess does better on the bidomain than the fast level's best."""

        def cost(pulse: Pulse) -> float:
            values, step = pulse.averaged(objective.weight)[:most], objective.weight
            feasible = feasible_pulses(self.simulation.electrodes, len(values), step)
            return _cost(objective, feasible.project(values))

        most = round(self.simulation.require_shock() / objective.weight)
        if (best := self._best()) is not None and cost(self.start) < cost(best.pulse):
            self._first = self._position

    def _reopen_cut_short(self) -> None:
        """Go on with the first solve that may now take more steps. All later ones rest on it."""
        most = self.plan.newton.most_iterations
        for k, solve in enumerate(self.solves):
            if solve.status == Status.BUDGET and len(solve.state.history) <= most:
                solve.status = None
                del self.solves[k + 1 :]
                return

    def _forget_curvature(self) -> None:
        """Only the best solve's is used again, unless the search goes back to one cut short."""
        best, statuses = self._best(), [solve.status for solve in self.solves]
        kept = statuses.index(Status.BUDGET) + 1 if Status.BUDGET in statuses else 0
        for solve in self.solves[kept:]:
            solve.state.pairs = solve.state.pairs if solve is best else []

    def _best(self) -> Solve | None:
        return best_solve(self.solves[self._first : self._position])

    def _curvature(self) -> float:
        """G''(T) from the best solve so far and its nearest neighbour; 0 if there is none."""
        best, solves = self._best(), self.solves[self._first : self._position]
        if best is None or best.state.edges:
            return 0.0
        gaps = {s.pulse.duration - best.pulse.duration: s for s in solves if not s.relaxed}
        gap = min(filter(None, gaps), key=abs, default=None)
        return 0.0 if gap is None else (gaps[gap].slope - best.slope) / gap

    def _search_durations(self, objective: PulseObjective, most: int) -> tuple[Status, str]:
        step, earlier = objective.weight, self._best()
        left, right = self.plan.bracket
        if earlier is not None and left < right:
            right = earlier.pulse.duration
            left = 0.97 * right
        low, high = (min(max(round(time / step), 1), most) for time in (left, right))
        tolerance, gain = _FINE_ACCURACY if most == self.simulation.steps else _COARSE_ACCURACY
        tolerance = max(
            0 if self.plan.newton.exact_steps else tolerance, self.plan.newton.tolerance
        )
        balanced = any(electrode.balanced for electrode in self.simulation.electrodes)
        if earlier is None and balanced and _is_one_signed(self.start):
            # Balancing such a start would leave next to nothing of it.
            self._solve(objective, high, _RELAXED_TOLERANCE, relaxed=True)

        on_edge: dict[int, bool] = {}

        def evaluate(steps: int) -> tuple[float, float]:
            solve = self._solve(objective, steps, tolerance)
            on_edge[steps] = bool(solve.state.edges)
            return solve.state.value, solve.slope * step

        if left == right:
            evaluate(high)
            return Status.CONVERGED, ""
        if self.plan.method == "bisection":
            result = bisect_minimum(evaluate, (low, high), (1, most))
        else:
            curvature = self._curvature() * step**2
            result = slope_minimum(
                evaluate, high, high - low, (1, most), gain, curvature, on_edge.__getitem__
            )
        return result.status, result.message and f"the search over durations found {result.message}"

    def _solve(
        self, objective: PulseObjective, steps: int, tolerance: float, relaxed: bool = False
    ) -> Solve:
        step = objective.weight
        feasible = feasible_pulses(self.simulation.electrodes, steps, step)
        feasible = replace(feasible, zero_sum=()) if relaxed else feasible
        stored = self.solves[self._position : self._position + 1]
        if stored and stored[0].step == step and len(stored[0].state.point) != steps:
            del self.solves[self._position :]  # another release's search went elsewhere from here
        if self._position == len(self.solves):
            self.solves.append(Solve(step, self._warm_start(objective, feasible), relaxed))
        elif self.solves[self._position].step != step:
            raise SolverError("it failed before the run was resumed")
        solve = self.solves[self._position]
        self._position += 1
        if solve.status is None:
            result = minimize(
                objective,
                solve.state,
                (feasible.lower, feasible.upper),
                zero_sum=feasible.zero_sum,
                options=vars(self.plan.newton) | {"tolerance": tolerance},
                callback=lambda *_: self.on_change(solve),
                progress=False,
            )
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            solve.slope = objective.slope(result.point, feasible, bool(solve.state.edges))
            solve.status, solve.message = result.status, result.message
            self._forget_curvature()
            self.on_change(solve)
        return solve

    def _warm_start(self, objective: PulseObjective, feasible: FeasibleSet) -> NewtonState:
        """From the best solve, or from a shorter one where that pulse fails once shortened."""
        best, duration = self._best(), len(feasible.lower) * objective.weight
        state = self._carried(objective, feasible, best)
        shorter = best_solve([s for s in self.solves if s.pulse.duration < duration])
        if shorter is None or shorter is best or shorter.step != objective.weight:
            return state
        failed = _cost(objective, state.point) > 2 * shorter.state.value
        return self._carried(objective, feasible, shorter) if failed else state

    def _carried(
        self, objective: PulseObjective, feasible: FeasibleSet, best: Solve | None
    ) -> NewtonState:
        """Its pulse, cut or padded or else stretched, whichever costs less."""
        step, steps = objective.weight, len(feasible.lower)
        source = self.start if best is None else best.pulse

        def carry(values: Floats, stretch: bool) -> Floats:
            pulse = Pulse(source.edges, values)
            return (pulse.stretched(steps * step) if stretch else pulse).averaged(step, steps)

        def cost(stretch: bool, strength: float = 1.0) -> float:
            return _cost(objective, feasible.project(strength * carry(source.values, stretch)))

        # The cut one goes last, as it mostly wins and its state is then still stored.
        stretch = abs(source.duration - steps * step) > step / 2 and cost(True) < cost(False)
        strength = 1.0
        if best is not None and best.state.edges:  # the edge has moved: get on its safe side
            strength = next((s for s in _STRENGTHS if cost(stretch, s) < 2 * best.state.value), 1.0)
        point = feasible.project(strength * carry(source.values, stretch))
        size = math.sqrt(Pulse.on_steps(point, step).energy)
        if best is None:
            value = objective.value(point)
            return NewtonState(point, size / 3 or 0.02 * math.sqrt(2 * value / objective.alpha))
        pairs = [(carry(s, stretch), carry(y, stretch)) for s, y in best.state.pairs]
        radius = max(best.state.radius, size / 16)
        return NewtonState(point, radius, trusted=best.state.trusted, pairs=pairs)


def _cost(objective: PulseObjective, pulse: Floats) -> float:
    try:
        return objective.value(pulse)
    except SolverError:
        return math.inf


def _is_one_signed(pulse: Pulse) -> bool:
    return bool(np.all((pulse.values.min(axis=0) >= 0) | (pulse.values.max(axis=0) <= 0)))
