"""`defib sweep`: a design for each value of one key, each started from the one before."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from defib.base.errors import InputError, SolverError
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress
from defib.control.pulse import Pulse
from defib.control.search import Solve
from defib.jobs.folder import ResultFolder
from defib.jobs.pulse import design_job
from defib.jobs.pulse.bench import Bench
from defib.jobs.pulse.problem import PulseProblem
from defib.jobs.pulse.pulse_file import pulse_columns
from defib.jobs.pulse.scores import columns_of, shock_scores
from defib.jobs.pulse.solve_store import pack, unpack
from defib.jobs.result import Result
from defib.optimize.result import Status

_COLUMNS = ("objective", "duration_ms", "pulse_norm", "energy", "defibrillated", "outcome")


def run(
    base: Bench, cases: Sequence[PulseProblem], folder: ResultFolder, progress: Progress
) -> Result:
    table = base.problem.settings.sweep
    assert table is not None
    store = folder.checkpoint(design_job.search_fingerprint(base, "sweep"))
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
            for value, case in list(zip(table.values, cases, strict=True))[len(rows) :]:

                def report(stage: str, detail: str, value: float = value) -> None:
                    progress(f"{table.key} = {value:g}: {stage}", detail)

                start = case.first_guess()
                if rows and rows[-1]["defibrillated"] and pulses[-1].duration <= case.time.end:
                    start, case = pulses[-1], _bracketed_at(case, pulses[-1].duration)
                bench = Bench(case, report)
                bench.require_reentry()
                optimum = design_job.search(bench, start, solves, save, stop.check, report)
                pulse = optimum.solve.pulse
                scores = shock_scores(bench, pulse, bench.verdicts(pulse.values))
                exit_status, message = design_job.ending(optimum, scores, "raise design.iterations")
                pulses.append(pulse)
                rows.append(
                    {"value": value, **{name: scores[name] for name in _COLUMNS}}
                    | {
                        "status": str(optimum.status),
                        "exit_status": exit_status,
                        "message": message,
                    }
                    | {"pulse_file": f"pulse-{len(pulses)}.csv"}
                )
                history += [{"value": value} | row for row in design_job.history_rows(solves)]
                counts.update(design_job.solver_counts(solves))
                solves.clear()
                save()
    except KeyboardInterrupt:
        if not rows:
            raise
        stopped = str(Status.INTERRUPTED), design_job.INTERRUPTED, "interrupted; --resume goes on"
    except (InputError, SolverError) as error:
        if not rows:
            raise
        failure = f"with {table.key} = {table.values[len(rows)]:g}, {error}"
        stopped = str(Status.FAILED), error.exit_status, failure
    for row, pulse in zip(rows, pulses, strict=False):
        folder.write_csv(row["pulse_file"], pulse_columns(pulse))
    folder.write_csv("sweep.csv", columns_of(rows))
    folder.write_csv("history.csv", columns_of(history))
    status, exit_status, cause = stopped or _ending(rows, table.key)
    values = {"key": table.key, "designs": len(rows), "message": cause}
    summary = folder.finish(status, values | base.problem.description(), counts=counts)
    return Result(folder.path, summary, exit_status)


def _bracketed_at(case: PulseProblem, duration: float) -> PulseProblem:
    """The same problem, with the search for a free duration starting here."""
    design = case.design.model_copy(update={"bracket": (0.9 * duration, duration)})
    return replace(case, settings=case.settings.model_copy(update={"design": design}))


def _ending(rows: Sequence[dict[str, Any]], key: str) -> tuple[str, int, str | None]:
    worst = min(rows, key=lambda row: row["exit_status"] or math.inf)
    message = f"with {key} = {worst['value']:g}, {worst['message']}" if worst["message"] else None
    return worst["status"], worst["exit_status"], message
