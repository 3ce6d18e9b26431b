"""The design of a pulse, as its user states it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from defib.base.arguments import Count, Positive, checked
from defib.base.arrays import Floats
from defib.base.checkpoint import CheckpointStore, store_at
from defib.base.errors import InputError, SolverError, blame, named, warn
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress, ShowProgress, show_progress
from defib.base.record import timed
from defib.control.baseline import Baseline, Margin, Phases
from defib.control.cost import Costs, CostTerm
from defib.control.design import Design, finished, stopped
from defib.control.goal import GoalName
from defib.control.goal_search import design_for_goal
from defib.control.joules import costs_in_joules
from defib.control.objective import PulseObjective
from defib.control.reentry import require_reentry
from defib.control.search import Optimum, PulseSearch, SearchPlan, Solve, best_solve
from defib.control.solve_store import pack, unpack
from defib.heart.electrode import feasible_pulses
from defib.heart.pulse import Pulse
from defib.optimize.newton_state import NewtonOptions
from defib.simulation.pacing import whole_steps
from defib.simulation.response import shock_response
from defib.simulation.scenario import Scenario
from defib.simulation.simulation import Simulation
from defib.simulation.sizes import refuse_if_too_large
from defib.simulation.verdict import Verdict

Tolerance = Annotated[float, Field(gt=0, lt=1)]


@checked
@dataclass(frozen=True, eq=False)
class DesignProblem:
    """Find the pulse that best meets a `goal`, or else the one with the least cost at given prices.

    The cost of the pulse u of duration T is J = T + μ/2 ‖v(end)‖² + α/2 ∫ u² dt.

    Args:
        simulation: With electrodes, an end, and a pacing that starts a re-entry.
        goal: What the pulse should have least of. It takes the place of the prices.
        margin: For a goal, the share of strength that the pulse can lose or gain and still work;
            by default 0.1. Unless it is 0, the pulse also works at half the time step.
        longest: For a goal, the longest duration in ms; by default 3/4 of the simulation's end.
        phases: For a goal, the pulse must work at so many moments of the wave's cycle.
        baseline: For a goal, the conventional pulses that it starts from.
        alpha: α, the price of energy.
        mu: μ, the price of potential above rest at the simulation's end.
        bracket: Two durations in ms, where the search for T begins.
        duration: A fixed T in ms, in place of `bracket`.
        start: The first guess; by default the electrodes' `initial` values.
        scenarios: Cases over which ‖v(end)‖² is averaged.
        terms: Further costs.
        energy: With "joules", α E takes the place of α/2 ∫ u² dt, where E is what real electrodes
            deliver into resting tissue. So α is in ms/J.
        method: How T is searched.
        coarsening: A first search takes time steps so many times as long.
        newton: Whether each Newton step is solved loosely or tightly.
        tolerance: Of the projected gradient, relative to the cost.
        iterations: The most Newton steps for one duration, or the most rounds for a goal.

    >>> defib.DesignProblem(simulation, goal="energy").solve().summary["share_of_baseline"]
    >>> design = defib.DesignProblem(simulation, alpha=1e-3, mu=1000, bracket=(30, 40)).solve()
    >>> design.duration, design.verdict.defibrillated
    """

    simulation: Simulation
    _: KW_ONLY
    goal: GoalName | None = None
    margin: Margin | None = None
    longest: Positive | None = None
    phases: Phases | None = None
    baseline: Baseline = field(default_factory=Baseline)
    alpha: Positive | None = None
    mu: Positive | None = None
    bracket: tuple[Positive, Positive] | None = None
    duration: Positive | None = None
    start: Pulse | None = None
    scenarios: Sequence[Scenario] = ()
    terms: Sequence[CostTerm] = ()
    energy: Literal["joules"] | None = None
    method: Literal["slope", "bisection"] = "slope"
    coarsening: Count = 4
    newton: Literal["inexact", "exact"] = "inexact"
    tolerance: Tolerance = 3e-5
    iterations: Count = 200

    def __post_init__(self) -> None:
        end = self.simulation.require_shock()
        check_kind(vars(self))
        with blame("longest" if self.goal else "duration" if self.duration else "bracket"):
            longest = self.longest or 0 if self.goal else durations(self.bracket, self.duration)[1]
            if longest > end:
                raise InputError(f"{longest:g} ms is past {named('end')} = {end:g}")
        with blame("energy"):
            if self.energy and not all(each.unit for each in self.simulation.electrodes):
                raise InputError('joules need every drive to be "current" or "voltage"')
        if self.goal:
            self._check_goal()
        if self.start is not None:
            self.simulation.on_grid(self.start, "start")
        self.simulation.check_scenarios(self.scenarios)

    def _check_goal(self) -> None:
        if given := [n for n in ("alpha", "mu", "bracket", "duration") if getattr(self, n)]:
            warn(f"a goal finds its own prices and duration, and so ignores {', '.join(given)}")
        self.baseline.check(self.simulation)
        with blame("longest"):
            if self.window < 2:
                raise InputError(f"needs at least two time steps of {self.simulation.step:g} ms")
        lower, upper = self.bounds()
        with blame("goal"):
            if lower.max() > 0 or upper.min() < 0:
                raise InputError("needs bounds that let each electrode be off")
            if self.goal == "duration" and not np.isfinite([lower, upper]).all():
                raise InputError(
                    "without bounds, any pulse can be made shorter; give each electrode a limit"
                )

    @property
    def window(self) -> int:
        """The steps that a goal's pulse may use."""
        longest = self.longest or 0.75 * self.simulation.require_shock()
        return whole_steps(longest, self.simulation.step)

    @property
    def kept_margin(self) -> float:
        return kept_margin(self.goal, self.margin)

    @checked
    def solve(
        self,
        *,
        progress: ShowProgress = None,
        checkpoint: str | Path | CheckpointStore | None = None,
    ) -> Design:
        """Search, then judge the pulse. Ctrl-C gives the best pulse so far.

        Args:
            progress: As for `Simulation.run`.
            checkpoint: A file that keeps the search after every step. One that exists is resumed.
        """
        simulation, timings = self.simulation, dict[str, float]()
        self.refuse_if_too_large()
        store = store_at(checkpoint, self._fingerprint)
        if self.goal:
            with show_progress(progress) as report:
                return design_for_goal(self, store, report)
        saved = store and store.load()
        solves = unpack(saved[0]["solves"], saved[1]) if saved else []

        def save() -> None:
            if store is not None:
                rows, arrays = pack(solves)
                store.save({"solves": rows}, arrays)

        try:
            with show_progress(progress) as report, stop_on_signal() as stop:
                with timed(timings, "initial wave"):
                    simulation.warn_of_idle_ranks(max(len(self.scenarios), 1))
                    require_reentry(simulation, self.scenarios, report)
                with timed(timings, "search"):
                    optimum = self.search(solves, save, stop.check, report)
                with timed(timings, "verdict"):
                    pulse = optimum.solve.pulse
                    response = shock_response(simulation, pulse, self.scenarios, report)
        except (KeyboardInterrupt, SolverError) as error:
            if (best := best_solve(solves)) is None:
                raise
            return stopped(simulation, solves, best, error, timings)
        cost = self.cost_of(pulse, response.verdicts)
        return finished(simulation, solves, optimum, response, cost, timings)

    def objective(self) -> PulseObjective:
        """J as an `Objective` of the pulse's values, for a Taylor test or another optimiser.

        >>> x = problem.first_guess().values
        >>> problem.objective().value(x)
        """
        self.refuse_if_too_large()
        return PulseObjective(self.simulation, self.simulation.onsets(self.scenarios), self.costs)

    def first_guess(self) -> Pulse:
        """On the time steps: `start`, or else the electrodes' initial values."""
        simulation = self.simulation
        if self.start is not None:
            return simulation.on_grid(self.start)
        middles = simulation.step * (np.arange(self._steps(None)) + 0.5)
        guesses = [electrode.guess_at(middles) for electrode in simulation.electrodes]
        return Pulse.on_steps(np.column_stack(guesses), simulation.step)

    @checked
    def bounds(self, duration: Positive | None = None) -> tuple[Floats, Floats]:
        """The lowest and highest values, shaped (steps, electrodes), for a pulse of so many ms.

        The default is the problem's `duration` or `longest`, or the longer end of its `bracket`.
        """
        simulation = self.simulation
        feasible = feasible_pulses(simulation.electrodes, self._steps(duration), simulation.step)
        return feasible.lower, feasible.upper

    def _steps(self, duration: float | None) -> int:
        if self.goal and duration is None:
            return self.window
        duration = duration or durations(self.bracket, self.duration)[1]
        return max(round(duration / self.simulation.step), 1)

    @property
    def costs(self) -> Costs:
        if self.alpha is None or self.mu is None:
            raise InputError(f"this needs the prices alpha and mu, in place of {named('goal')}")
        if self.energy == "joules":
            return costs_in_joules(self.simulation, self.alpha, self.mu, self.terms)
        return Costs(self.alpha, self.mu, self.terms)

    def cost_of(self, pulse: Pulse, verdicts: Sequence[Verdict]) -> float:
        weights = [scenario.weight for scenario in self.scenarios] or None
        squares = np.average([verdict.final_norm**2 for verdict in verdicts], weights=weights)
        return self.costs.total(pulse, float(squares))

    def refuse_if_too_large(self) -> None:
        refuse_if_too_large(self.simulation, 1 if self.goal else max(len(self.scenarios), 1))

    def search(
        self,
        solves: list[Solve],
        save: Callable[[], None],
        pause: Callable[[], None],
        progress: Progress,
    ) -> Optimum:
        """Go on from `solves`, which grows, calling `save` whenever it has changed."""

        def on_change(solve: Solve) -> None:
            save()
            row = solve.state.history[-1]
            state = f"‖F‖ = {row['residual']:.1e}"
            state = f"{len(solve.state.edges)} edges found" if solve.state.edges else state
            progress(
                f"T = {solve.pulse.duration:.4g} ms, step {solve.step:.3g} ms",
                f"Newton step {row['iteration']}: j = {row['objective']:.6g}, {state}",
            )

        newton = NewtonOptions(self.tolerance, self.iterations, self.newton == "exact")
        bracket = durations(self.bracket, self.duration)
        plan = SearchPlan(bracket, self.method, self.coarsening, newton)
        onsets, start = self.simulation.onsets(self.scenarios), self.start or self.first_guess()
        return PulseSearch(
            self.simulation, onsets, self.costs, plan, start, solves, on_change, pause
        ).run()

    def _fingerprint(self) -> dict[str, Any]:
        """More iterations may be allowed on resuming; all else must stay."""
        guess, apart = self.first_guess(), ("simulation", "scenarios", "iterations")
        own = {name: value for name, value in vars(self).items() if name not in apart}
        own["baseline"] = self.goal and vars(self.baseline)
        own |= {"start": guess.values, "terms": [term.value(guess) for term in self.terms]}
        return self.simulation.fingerprint(self.scenarios) | own


def kept_margin(goal: str | None, margin: float | None) -> float:
    return (0.1 if goal else 0.0) if margin is None else margin


def check_kind(options: Mapping[str, Any]) -> None:
    """A design has a goal or prices."""
    if options["goal"]:
        if options.get("terms"):
            raise InputError("terms need alpha and mu, in place of a goal")
    elif not (options["alpha"] and options["mu"]):
        raise InputError('give goal = "energy", "duration" or "amplitude", or else alpha and mu')
    elif given := [name for name in ("margin", "longest", "phases") if options[name] is not None]:
        raise InputError(f"{given[0]} needs a goal, in place of alpha and mu")
    else:
        durations(options["bracket"], options["duration"])


def durations(bracket: tuple[float, float] | None, duration: float | None) -> tuple[float, float]:
    """The bracket, with equal ends for a fixed duration."""
    if bracket is not None and bracket[0] >= bracket[1]:
        raise InputError(f"the ends of bracket = {list(bracket)} must rise")
    if duration is not None:
        return duration, duration
    if bracket is None:
        raise InputError("give bracket = [shortest, longest] to start from, or a fixed duration")
    return bracket
