"""The design of a pulse, as its user states it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from defib.base.arguments import Count, Positive, checked
from defib.base.arrays import Floats
from defib.base.checkpoint import CheckpointStore, store_at
from defib.base.errors import InputError, SolverError, blame, named, place
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress, ShowProgress, show_progress
from defib.base.record import timed
from defib.control.cost import Costs, CostTerm
from defib.control.design import Design, finished, stopped
from defib.control.joules import costs_in_joules
from defib.control.objective import PulseObjective
from defib.control.search import Optimum, PulseSearch, SearchPlan, Solve, best_solve
from defib.control.solve_store import pack, unpack
from defib.heart.electrode import feasible_pulses
from defib.heart.pulse import Pulse
from defib.optimize.newton_state import NewtonOptions
from defib.simulation.response import shock_response
from defib.simulation.scenario import Scenario
from defib.simulation.simulation import Simulation
from defib.simulation.sizes import refuse_if_too_large
from defib.simulation.verdict import Verdict, judge

Tolerance = Annotated[float, Field(gt=0, lt=1)]


@checked
@dataclass(frozen=True, eq=False)
class DesignProblem:
    """Find the pulse u and duration T with the least cost J = T + μ/2 ‖v(end)‖² + α/2 ∫ u² dt.

    Args:
        simulation: With electrodes, an end, and a pacing that starts a re-entry.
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
        iterations: The most Newton steps for one duration.

    >>> design = defib.DesignProblem(simulation, alpha=1e-3, mu=1000, bracket=(30, 40)).solve()
    >>> design.duration, design.verdict.defibrillated
    """

    simulation: Simulation
    _: KW_ONLY
    alpha: Positive
    mu: Positive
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
        with blame("duration" if self.duration else "bracket"):
            if (longest := durations(self.bracket, self.duration)[1]) > end:
                raise InputError(f"{longest:g} ms is past {named('end')} = {end:g}")
        with blame("energy"):
            if self.energy and not all(each.unit for each in self.simulation.electrodes):
                raise InputError('joules need every drive to be "current" or "voltage"')
        if self.start is not None:
            self.simulation.on_grid(self.start, "start")
        self.simulation.check_scenarios(self.scenarios)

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

        The default is the problem's `duration`, or the longer end of its `bracket`.
        """
        simulation = self.simulation
        feasible = feasible_pulses(simulation.electrodes, self._steps(duration), simulation.step)
        return feasible.lower, feasible.upper

    def _steps(self, duration: float | None) -> int:
        duration = duration or durations(self.bracket, self.duration)[1]
        return max(round(duration / self.simulation.step), 1)

    @property
    def costs(self) -> Costs:
        if self.energy == "joules":
            return costs_in_joules(self.simulation, self.alpha, self.mu, self.terms)
        return Costs(self.alpha, self.mu, self.terms)

    def cost_of(self, pulse: Pulse, verdicts: Sequence[Verdict]) -> float:
        weights = [scenario.weight for scenario in self.scenarios] or None
        squares = np.average([verdict.final_norm**2 for verdict in verdicts], weights=weights)
        return self.costs.total(pulse, float(squares))

    def refuse_if_too_large(self) -> None:
        refuse_if_too_large(self.simulation, max(len(self.scenarios), 1))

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
        own |= {"start": guess.values, "terms": [term.value(guess) for term in self.terms]}
        return self.simulation.fingerprint(self.scenarios) | own


def durations(bracket: tuple[float, float] | None, duration: float | None) -> tuple[float, float]:
    """The bracket, with equal ends for a fixed duration."""
    if bracket is not None and bracket[0] >= bracket[1]:
        raise InputError(f"the ends of bracket = {list(bracket)} must rise")
    if duration is not None:
        return duration, duration
    if bracket is None:
        raise InputError("give bracket = [shortest, longest] to start from, or a fixed duration")
    return bracket


def require_reentry(
    simulation: Simulation, scenarios: Sequence[Scenario], progress: Progress
) -> None:
    """Refuse to spend time on a wave that needs no shock."""
    simulation.set_up(progress)
    simulation.onsets(scenarios, progress)  # all in one pass
    shock = simulation.shock(simulation.onsets()[0])
    progress("re-entry", "checking that the wave lasts without a shock")
    verdict = judge(shock, np.zeros((0, 0)), simulation.confirm)
    if verdict.defibrillated:
        when = f"{verdict.last_excited:.3g} ms after" if verdict.last_excited else "before"
        raise InputError(
            f"{place('pacing')}: starts no re-entry: without a shock, the wave dies "
            f"{when} the protocol's end. An S2 stimulus must meet the tail of the S1 wave, "
            "where some tissue has recovered and some has not; change its start or its size"
        )
