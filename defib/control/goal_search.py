"""A design for a goal: the best conventional pulse, reshaped for as long as that pays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.checkpoint import CheckpointStore
from defib.base.errors import DefibError, named, warn
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress
from defib.base.record import INTERRUPTED, NOT_DEFIBRILLATED, Record, columns_of, timed
from defib.control.baseline import threshold_files
from defib.control.conventional import Candidate
from defib.control.design import Design, bounds_columns
from defib.control.goal import Goal, trimmed
from defib.control.reentry import at_phases, measure_cycle, require_reentry
from defib.control.reshaping import Reshaping
from defib.control.threshold import ThresholdSearch, settle
from defib.control.trials import Trials
from defib.heart.electrode import feasible_pulses
from defib.heart.pulse import Pulse
from defib.simulation.response import Response, shock_response, state_arrays

if TYPE_CHECKING:
    from defib.control.problem import DesignProblem

#: The share of a pulse's ∫u² that it loses with its tail.
_TAIL = 1e-3
#: The most that a pulse is scaled by, between rough trials and true ones.
_LEEWAY = 1.5
#: A rough result has held if its true measure is at most so many times its own.
_HELD = 1.04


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
            with search.trials.open(scenarios, problem.kept_margin, stop.check, problem.coarsening):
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
    #: The best pulse that true trials have passed, with a row for each step that it may use.
    proven: Floats | None = None
    status: str = "converged"
    history: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        problem, simulation = self.problem, self.problem.simulation
        assert problem.goal is not None
        self.goal = Goal.of(problem.goal, simulation)
        self.feasible = feasible_pulses(simulation.electrodes, problem.window, simulation.step)
        self._so_far: Floats | None = None
        self._rounds = 0
        self.conventional: ThresholdSearch | None = None

    def begin(self) -> None:
        """From the best conventional pulse, or from the problem's start if that is better."""
        problem, goal, starts = self.problem, self.goal, self._starts()
        if not (starts or self.trials.late):
            warn(
                f"no conventional pulse ends the wave by {named('end')} = "
                f"{problem.simulation.end:g} ms, so one that dies later will count"
            )
            self.trials.late = True
            starts = self._starts()
        if not starts:
            raise NoPulseError(
                f"no conventional pulse within the bounds defibrillates with a margin of "
                f"{problem.kept_margin:.0%}, so the design has no start. Try larger electrodes, "
                f"wider bounds or a later {named('end')}, or give a pulse that works as "
                f"{named('start')}"
            )
        self.proven = min(starts, key=goal.measure)

    def _starts(self) -> list[Floats]:
        problem, feasible, goal = self.problem, self.feasible, self.goal
        weakest, strongest = problem.baseline.range_for(problem.simulation)
        search = ThresholdSearch(self.trials, goal, weakest, self._limit(strongest), "baseline")
        self.conventional = search
        waveforms = problem.baseline.waveforms_for(problem.simulation)
        problem.baseline.search(search, waveforms, problem.window * goal.step, feasible.zero_sum)
        starts = [] if search.best is None else [self._padded(search.best.values)]
        if problem.start is not None:
            given = feasible.project(problem.start.averaged(goal.step, problem.window))
            self.trials.waveform = "start"
            starts += [given] if self.trials.failing(trimmed(given)) is None else []
        return starts

    def improve(self) -> None:
        """Reshape by rough trials, and then by true ones until they do about as well."""
        assert self.proven is not None
        self._note(self.proven)
        measure, path = self.goal.measure, []
        self.trials.waveform = "reshaped"
        with self.trials.roughly():
            if (start := self._settled(self.proven, _LEEWAY)) is not None:
                rough = Reshaping(self.trials, self.goal, self.feasible, start)
                path = self._reshape(rough, rough=True)
        reached = measure(path[-1]) if len(path) > 1 else 0.0
        if start is not None and self.goal.name != "duration":  # undo the rough trials' bias
            path = [np.linalg.norm(self.proven) / np.linalg.norm(start) * pulse for pulse in path]
        self._adopt(path)
        enough = _HELD * min(reached, measure(path[-1])) if path else 0.0
        if measure(self.proven) > enough:
            true = Reshaping(self.trials, self.goal, self.feasible, self.proven, patience=6)
            self.proven, self._so_far = self._reshape(true, enough)[-1], None

    def _reshape(self, search: Reshaping, enough: float = 0.0, rough: bool = False) -> list[Floats]:
        """Ever better pulses, until one's measure is `enough`."""
        path = [search.best]
        for number, measure in enumerate(search.rounds(), 1):
            if search.best is not path[-1]:
                path.append(search.best)
            self._so_far, self._rounds = path[-1], self._rounds + 1
            self._note(path[-1], rough)
            share = measure / self.history[0]["measure"]
            detail = f"{self.goal.name} {measure:.4g}, {share:.0%} of the start's"
            self.trials.progress("reshaping" if rough else "polishing", f"round {number}: {detail}")
            if measure <= enough:
                break
            if number >= self.problem.iterations:
                self.status = "budget"
                break
        return path

    def _adopt(self, path: list[Floats]) -> None:
        """Go back along the path, scaling each pulse to its true threshold."""
        goal, tried = self.goal, 0.0
        for pulse in reversed(path):
            assert self.proven is not None
            measure, to_beat = goal.measure(pulse), goal.measure(self.proven)
            if 1.04 * tried <= measure < to_beat / 1.02:
                self.trials.progress("reshaping", "finding the threshold at the true time step")
                tried, most = measure, min(goal.scale_for(pulse, to_beat), _LEEWAY)
                settled = self._settled(_without_tail(pulse), most)
                self.proven = self.proven if settled is None else settled
        assert self.proven is not None
        self._so_far = None
        self._note(self.proven)

    def _settled(self, pulse: Floats, most: float) -> Floats | None:
        def scaled(factor: float) -> Floats:
            return self._within(trimmed(factor * pulse))

        least = 1.0 if self.goal.name == "duration" else 1 / _LEEWAY
        factor = settle(self.trials, scaled, least, most)
        return None if factor is None else self._padded(scaled(factor))

    def _within(self, pulse: Floats) -> Floats:
        electrodes = self.problem.simulation.electrodes
        return feasible_pulses(electrodes, len(pulse), self.goal.step).project(pulse)

    def best(self) -> Floats | None:
        """So far. Until the search ends, it may have passed rough trials only."""
        for pulse in (self._so_far, self.proven):
            if pulse is not None:
                return trimmed(pulse)
        found = self.conventional.lead if self.conventional else None
        return None if found is None else found.values

    def pulse(self) -> Pulse:
        values = self.best()
        assert values is not None
        return Pulse.on_steps(values, self.goal.step)

    def design(self, response: Response | None, timings: dict[str, float]) -> Design:
        """Without a response, the search was interrupted."""
        simulation, goal, pulse = self.problem.simulation, self.goal, self.pulse()
        status, exit_status, message = self.status, 0, ""
        scores = pulse.scores() | {"defibrillated": None}
        files: dict[str, Any] = {"pulse.csv": pulse.columns()}
        if response is None:
            status, exit_status = "interrupted", INTERRUPTED
            message = f"interrupted; {named('resume')} goes on. The pulse so far is not yet checked"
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
            names = ["waveform", "polarity", "duration_ms", "amplitude", "energy"]
            names += ["energy_j"] * goal.in_joules
            summary |= {f"baseline_{name}": files["baseline.csv"][name][0] for name in names}
            summary["share_of_baseline"] = goal.measure(pulse.values) / goal.measure(found.values)
        summary |= {"message": message or None, **simulation.description()}
        files["bounds.csv"] = bounds_columns(simulation, len(pulse.values), goal.step)
        files["trials.csv"] = columns_of([*self.trials.history.values()])
        files |= {"history.csv": columns_of(self.history)} if self.history else {}
        counts = {"trials": len(self.trials.history), "rounds": self._rounds}
        record = Record("design", status, summary, files, counts, timings, exit_status)
        return Design(pulse, goal.measure(pulse.values), status, message, response, record)

    def _note(self, values: Floats, rough: bool = False) -> None:
        goal, row = self.goal, {"round": len(self.history), "measure": self.goal.measure(values)}
        row |= {"duration_ms": round(goal.step * len(trimmed(values)), 9)}
        row |= {
            "amplitude": float(np.abs(values).max()),
            "energy": goal.energy(values),
            "rough": rough,
        }
        self.history.append(row)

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


def _without_tail(pulse: Floats) -> Floats:
    left = np.cumsum(np.sum(pulse**2, axis=1)[::-1])[::-1]
    return pulse[left > _TAIL * left[0]]
