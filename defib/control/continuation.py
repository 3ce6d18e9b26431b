"""A design for each value of one key, each started from the one before."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from defib.base.checkpoint import CheckpointStore
from defib.base.errors import InputError, SolverError, named
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress
from defib.base.record import INTERRUPTED, Record, columns_of
from defib.control.design import ending, history_rows, solver_counts
from defib.control.problem import DesignProblem
from defib.control.reentry import require_reentry
from defib.control.search import Optimum, Solve
from defib.control.solve_store import pack, unpack
from defib.heart.pulse import Pulse
from defib.optimize.result import Status
from defib.simulation.verdict import judge, worst

_COLUMNS = ("duration_ms", "pulse_norm", "energy", "defibrillated", "outcome")


def sweep(
    key: str,
    values: Sequence[float],
    problem_for: Callable[[float], DesignProblem],
    store: CheckpointStore,
    progress: Progress,
) -> Record:
    state, arrays = store.load() or ({"rows": [], "history": [], "counts": {}, "solves": []}, {})
    rows, history, counts = state["rows"], state["history"], Counter[str](state["counts"])
    solves: list[Solve] = unpack(state["solves"], arrays)
    pulses = [Pulse(arrays[f"times{k}"], arrays[f"pulse{k}"]) for k in range(len(rows))]

    def save() -> None:
        packed, content = pack(solves)
        for k, pulse in enumerate(pulses):
            content |= {f"times{k}": pulse.edges, f"pulse{k}": pulse.values}
        store.save({"rows": rows, "history": history, "counts": counts, "solves": packed}, content)

    stopped: tuple[str, int, str] | None = None
    try:
        with stop_on_signal() as stop:
            for value in values[len(rows) :]:

                def report(stage: str, detail: str, value: float = value) -> None:
                    progress(f"{key} = {value:g}: {stage}", detail)

                problem = problem_for(value)
                if rows and rows[-1]["defibrillated"]:
                    problem = _started_from(problem, pulses[-1])
                require_reentry(problem.simulation, problem.scenarios, report)
                optimum = problem.search(solves, save, stop.check, report)
                row = {"value": value, **_scores(problem, optimum)}
                pulses.append(optimum.solve.pulse)
                rows.append(row | {"pulse_file": f"pulse-{len(pulses)}.csv"})
                history += [{"value": value} | row for row in history_rows(solves)]
                counts.update(solver_counts(solves))
                solves.clear()
                save()
    except KeyboardInterrupt:
        if not rows:
            raise
        stopped = str(Status.INTERRUPTED), INTERRUPTED, f"interrupted; {named('resume')} goes on"
    except (InputError, SolverError) as error:
        if not rows:
            raise
        failure = f"with {key} = {values[len(rows)]:g}, {error}"
        stopped = str(Status.FAILED), error.exit_status, failure
    files: dict[str, Any] = {"sweep.csv": columns_of(rows), "history.csv": columns_of(history)}
    files |= {row["pulse_file"]: pulse.columns() for row, pulse in zip(rows, pulses, strict=False)}
    status, exit_status, cause = stopped or _ending(rows, key)
    summary = {"key": key, "designs": len(rows), "message": cause}
    return Record("sweep", status, summary, files, counts, exit_status=exit_status)


def _started_from(problem: DesignProblem, pulse: Pulse) -> DesignProblem:
    if pulse.duration > problem.simulation.require_shock():
        return problem
    return replace(problem, start=pulse, bracket=(0.9 * pulse.duration, pulse.duration))


def _scores(problem: DesignProblem, optimum: Optimum) -> dict[str, Any]:
    simulation, pulse = problem.simulation, optimum.solve.pulse
    with simulation.shocks(simulation.onsets(problem.scenarios)) as pool:
        verdicts = pool.call(judge, pulse.values, simulation.confirm)
    exit_status, message = ending(optimum, worst(verdicts), f"raise {named('iterations')}")
    scores = pulse.scores() | worst(verdicts).scores()
    return {
        "objective": problem.cost_of(pulse, verdicts),
        **{name: scores[name] for name in _COLUMNS},
        "status": str(optimum.status),
        "exit_status": exit_status,
        "message": message,
    }


def _ending(rows: Sequence[dict[str, Any]], key: str) -> tuple[str, int, str | None]:
    row = min(rows, key=lambda each: each["exit_status"] or math.inf)
    message = f"with {key} = {row['value']:g}, {row['message']}" if row["message"] else None
    return row["status"], row["exit_status"], message
