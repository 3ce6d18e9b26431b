"""A design for a goal: the best conventional pulse, reshaped for as long as that pays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.checkpoint import CheckpointStore
from defib.base.errors import DefibError, named
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress
from defib.base.record import INTERRUPTED, NOT_DEFIBRILLATED, Record, columns_of, timed
from defib.control.baseline import threshold_files
from defib.control.conventional import WAVEFORMS, Candidate
from defib.control.design import Design, bounds_columns
from defib.control.goal import Goal, trimmed
from defib.control.reentry import at_phases, measure_cycle, require_reentry
from defib.control.reshaping import Reshaping
from defib.control.threshold import ThresholdSearch
from defib.control.trials import Trials
from defib.heart.electrode import feasible_pulses
from defib.heart.pulse import Pulse
from defib.simulation.response import Response, shock_response, state_arrays

if TYPE_CHECKING:
    from defib.control.problem import DesignProblem

#: The shares of a pulse's ∫u² that it may lose with its tail, if it still works then.
_TAILS = (3e-2, 1e-2, 3e-3, 1e-3, 1e-4)


class NoPulseError(DefibError):
    exit_status = NOT_DEFIBRILLATED


def design_for_goal(
    problem: "DesignProblem", store: CheckpointStore | None, progress: Progress
) -> Design:
    simulation, timings = problem.simulation, dict[str, float]()
    search = GoalSearch(problem, Trials(simulation, problem.baseline.late, store, progress))
    response, scenarios = None, problem.scenarios
    try:
        with stop_on_signal() as stop:
            with timed(timings, "initial wave"):
                require_reentry(simulation, scenarios, progress)
                if problem.phases:
                    cycle = measure_cycle(simulation, progress)
                    scenarios = at_phases(scenarios, problem.phases, cycle)
            with search.trials.open(scenarios, problem.kept_margin, stop.check):
                with timed(timings, "baseline"):
                    search.begin()
                with timed(timings, "search"):
                    search.improve()
            with timed(timings, "verdict"):
                response = shock_response(simulation, search.pulse(), scenarios, progress)
    except KeyboardInterrupt:
        if search.best() is None:
            raise
    return search.design(response, timings)


@dataclass(eq=False)
class GoalSearch:
    problem: "DesignProblem"
    trials: Trials
    reshaping: Reshaping | None = None
    status: str = "converged"
    history: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        problem, simulation = self.problem, self.problem.simulation
        assert problem.goal is not None
        self.goal = Goal.of(problem.goal, simulation)
        self.feasible = feasible_pulses(simulation.electrodes, problem.window, simulation.step)
        self.conventional: ThresholdSearch | None = None

    def begin(self) -> None:
        """From the best conventional pulse, or from the problem's start if that is better."""
        problem, feasible, goal = self.problem, self.feasible, self.goal
        weakest, strongest = problem.baseline.range_for(problem.simulation)
        search = ThresholdSearch(self.trials, goal, weakest, self._limit(strongest), "baseline")
        self.conventional = search
        problem.baseline.search(search, WAVEFORMS, problem.window * goal.step, feasible.zero_sum)
        starts = [] if search.best is None else [self._padded(search.best.values)]
        if problem.start is not None:
            given = feasible.project(problem.start.averaged(goal.step, problem.window))
            self.trials.waveform = "start"
            starts += [given] if self.trials.failing(trimmed(given)) is None else []
        if not starts:
            raise NoPulseError(
                f"no conventional pulse within the bounds defibrillates with a margin of "
                f"{problem.kept_margin:.0%}, so the design has no start. Try larger electrodes, "
                f"wider bounds or a later {named('end')}, or give a pulse that works as "
                f"{named('start')}"
            )
        self.reshaping = Reshaping(self.trials, goal, feasible, min(starts, key=goal.measure))

    def improve(self) -> None:
        reshaping, goal, trials = self.reshaping, self.goal, self.trials
        assert reshaping is not None
        trials.waveform, first = "reshaped", goal.measure(reshaping.best)
        self._note()
        for number, measure in enumerate(reshaping.rounds(), 1):
            self._note()
            detail = f"{goal.name} {measure:.4g}, {measure / first:.0%} of the start's"
            trials.progress("reshaping", f"round {number}: {detail}")
            if number >= self.problem.iterations:
                self.status = "budget"
                break
        left = np.cumsum(np.sum(reshaping.best**2, axis=1)[::-1])[::-1]
        for share in _TAILS:
            kept = reshaping.best[left > share * left[0]]
            bounds = feasible_pulses(self.problem.simulation.electrodes, len(kept), goal.step)
            cut = self._padded(bounds.project(kept))
            if goal.measure(cut) <= goal.measure(reshaping.best) and not trials.failing(
                trimmed(cut)
            ):
                reshaping.best = cut
                break

    def best(self) -> Floats | None:
        if self.reshaping is not None:
            return trimmed(self.reshaping.best)
        found = self.conventional and self.conventional.best
        return None if found is None else found.values

    def pulse(self) -> Pulse:
        values = self.best()
        assert values is not None
        return Pulse.on_steps(values, self.goal.step)

    def design(self, response: Response | None, timings: dict[str, float]) -> Design:
        """Without a response, the search was interrupted."""
        simulation, goal, pulse = self.problem.simulation, self.goal, self.pulse()
        status, exit_status, message = self.status, 0, ""
        scores, files = pulse.scores() | {"defibrillated": None}, {"pulse.csv": pulse.columns()}
        if response is None:
            status, exit_status = "interrupted", INTERRUPTED
            message = (
                f"interrupted; {named('resume')} goes on. The result holds the best pulse so far"
            )
        else:
            scores, files = response.shock_scores(), response.shock_files()
            files["state.npz"] = state_arrays(simulation.heart, simulation.onsets()[0].state)
            if not scores["defibrillated"]:
                exit_status = NOT_DEFIBRILLATED
                message = "the tissue came near to rest in the search, but the wave returns later"
        summary = {"goal": goal.name, "margin": self.problem.kept_margin, **scores}
        summary["amplitude"] = np.abs(pulse.values).max()
        if found := self.conventional and self.conventional.best:
            files |= threshold_files(simulation, goal, {found.candidate.waveform: found})
            names = "waveform", "polarity", "duration_ms", "amplitude", "energy"
            summary |= {f"baseline_{name}": files["baseline.csv"][name][0] for name in names}
            summary["share_of_baseline"] = goal.measure(pulse.values) / goal.measure(found.values)
        summary |= {"message": message or None, **simulation.description()}
        files["bounds.csv"] = bounds_columns(simulation, len(pulse.values), goal.step)
        files["trials.csv"] = columns_of([*self.trials.history.values()])
        files |= {"history.csv": columns_of(self.history)} if self.history else {}
        counts = {"trials": len(self.trials.history), "rounds": max(len(self.history) - 1, 0)}
        record = Record("design", status, summary, files, counts, timings, exit_status)
        return Design(pulse, goal.measure(pulse.values), status, message, response, record)

    def _note(self) -> None:
        assert self.reshaping is not None
        pulse, row = self.pulse(), {"round": len(self.history)}
        sizes = {"duration_ms": round(pulse.duration, 9), "amplitude": np.abs(pulse.values).max()}
        state = {"radius": self.reshaping.radius, "planes": len(self.reshaping.planes)}
        self.history.append(row | {"energy": self.goal.energy(pulse.values)} | sizes | state)

    def _padded(self, values: Floats) -> Floats:
        return np.pad(values, ((0, self.problem.window - len(values)), (0, 0)))

    def _limit(self, strongest: float) -> Callable[[Candidate], float]:
        """A candidate's strongest amplitude within the bounds."""

        def limit(candidate: Candidate) -> float:
            shape, used = candidate.shape, candidate.shape != 0
            lower, upper = self.feasible.lower[: len(shape)], self.feasible.upper[: len(shape)]
            room = np.where(shape > 0, upper, lower)[used] / shape[used]
            return float(min(strongest, room.min()))

        return limit
