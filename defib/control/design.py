"""A designed pulse, and the account of its search."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from defib.base.errors import SolverError, named
from defib.base.record import INTERRUPTED, NOT_DEFIBRILLATED, Record, Reportable, columns_of
from defib.control.search import Optimum, Solve
from defib.heart.electrode import feasible_pulses
from defib.heart.pulse import Pulse
from defib.optimize.edge import MARGIN
from defib.optimize.result import Status
from defib.simulation.response import Response, state_arrays
from defib.simulation.simulation import Simulation
from defib.simulation.verdict import Verdict


@dataclass(frozen=True, eq=False, repr=False)
class Design(Reportable):
    """The result of `DesignProblem.solve`.

    Attributes:
        pulse: The best `Pulse` found.
        cost: Its J in ms, or its energy, duration or amplitude where that is the goal.
        status: "converged", or else "budget", "stalled", "failed" or "interrupted".
        message: What fell short, or needs care; else empty.
        response: The heart under that pulse; None if the search was cut short.

    >>> design.plot("snapshots")
    >>> design.save("results/mine")
    """

    pulse: Pulse
    cost: float
    status: str
    message: str
    response: Response | None
    _content: Record

    @property
    def duration(self) -> float:
        """The pulse's, in ms."""
        return self.pulse.duration

    @property
    def verdict(self) -> Verdict | None:
        """Whether the pulse defibrillates, in the worst scenario."""
        return None if self.response is None else self.response.verdict

    def _record(self) -> Record:
        return self._content


def finished(
    simulation: Simulation,
    solves: Sequence[Solve],
    optimum: Optimum,
    response: Response,
    cost: float,
    timings: dict[str, float],
) -> Design:
    final, verdict = optimum.solve, response.verdict
    assert verdict is not None
    exit_status, message = ending(
        optimum, verdict, f"raise {named('iterations')} and {named('resume')}"
    )
    summary = {
        "objective": cost,
        **response.shock_scores(),
        "residual": final.state.history[-1]["residual"],
        "on_edge": bool(final.state.edges),
        "slope": final.slope,
        "transversality": optimum.transversality,
        "message": message or None,
        **simulation.description(),
    }
    files = _search_files(simulation, solves, final) | response.shock_files()
    files["state.npz"] = state_arrays(simulation.heart, simulation.onsets()[0].state)
    status = str(optimum.status)
    record = Record("design", status, summary, files, solver_counts(solves), timings, exit_status)
    return Design(final.pulse, cost, status, message, response, record)


def stopped(
    simulation: Simulation,
    solves: Sequence[Solve],
    best: Solve,
    error: BaseException,
    timings: dict[str, float],
) -> Design:
    """The best pulse so far, without a verdict."""
    failed = isinstance(error, SolverError)
    cause = str(error) if failed else f"interrupted; {named('resume')} goes on from here"
    caveat = ", not yet balanced" if best.relaxed else ""
    message = f"{cause}. The result holds the best pulse so far{caveat}"
    summary = {
        "objective": best.state.value,
        **best.pulse.scores(),
        "defibrillated": None,
        "message": message,
        **simulation.description(),
    }
    status = str(Status.FAILED if failed else Status.INTERRUPTED)
    exit_status = SolverError.exit_status if failed else INTERRUPTED
    files = _search_files(simulation, solves, best)
    record = Record("design", status, summary, files, solver_counts(solves), timings, exit_status)
    return Design(best.pulse, best.state.value, status, message, None, record)


def ending(optimum: Optimum, verdict: Verdict, remedy: str) -> tuple[int, str]:
    """The exit status, and its cause. `remedy` is for a lack of Newton steps."""
    if optimum.status != Status.CONVERGED:
        advice = f"; {remedy}" if optimum.solve.status == Status.BUDGET else ""
        return SolverError.exit_status, f"the design did not converge: {optimum.message}{advice}"
    if not verdict.defibrillated:
        return NOT_DEFIBRILLATED, (
            f"the best pulse found does not defibrillate: the wave {verdict.outcome}. Try a "
            f"larger {named('mu')} or {named('end')}, wider bounds, or another initial current"
        )
    if optimum.solve.state.edges:
        return 0, (
            "the cost has no smooth minimum here: slightly weaker pulses fail outright. This one "
            f"keeps {MARGIN:.0%} of its norm away from each such edge that was found"
        )
    return 0, ""


def solver_counts(solves: Sequence[Solve]) -> dict[str, int]:
    counts = sum((solve.state.counts for solve in solves), Counter[str]())
    newton_steps = sum(max(len(solve.state.history) - 1, 0) for solve in solves)
    return {"lower_level_solves": len(solves), "newton_steps": newton_steps, **counts}


def history_rows(solves: Sequence[Solve]) -> list[dict[str, Any]]:
    return [_label(k, solve) | row for k, solve in enumerate(solves) for row in solve.state.history]


def _label(k: int, solve: Solve) -> dict[str, Any]:
    return {"solve": k, "step_ms": solve.step, "duration_ms": round(solve.pulse.duration, 9)}


def bounds_columns(simulation: Simulation, steps: int, step: float) -> dict[str, Any]:
    feasible = feasible_pulses(simulation.electrodes, steps, step)
    lower = Pulse.on_steps(feasible.lower, step).columns("lower")
    return lower | Pulse.on_steps(feasible.upper, step).columns("upper")


def _search_files(simulation: Simulation, solves: Sequence[Solve], best: Solve) -> dict[str, Any]:
    ended = [
        _label(k, s) | {"objective": s.state.value, "slope": s.slope, "status": str(s.status)}
        for k, s in enumerate(solves)
        if s.status is not None and not s.relaxed
    ]
    return {
        "pulse.csv": best.pulse.columns(),
        "bounds.csv": bounds_columns(simulation, len(best.state.point), best.step),
        "history.csv": columns_of(history_rows(solves)),
        **({"durations.csv": columns_of(ended)} if ended else {}),
    }
