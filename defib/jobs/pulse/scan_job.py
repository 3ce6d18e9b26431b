"""`defib scan`: where one pulse defibrillates as one quantity changes."""

from collections.abc import Sequence
from itertools import groupby, islice
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress
from defib.control.pulse import Pulse
from defib.control.shock import Shock
from defib.control.verdict import Outcome, judge_or_diverged
from defib.jobs.folder import ResultFolder
from defib.jobs.pulse.bench import Bench
from defib.jobs.pulse.pulse_file import pulse_columns
from defib.jobs.pulse.scores import columns_of, pulse_scores, verdict_scores
from defib.jobs.result import Result

_SCENARIOS_PER_WORKER = 3


def _try_pulse(shock: Shock, pulse: Floats, horizon: float) -> dict[str, Any]:
    verdict = judge_or_diverged(shock, pulse, horizon)
    # Success means little where the wave would have died anyway.
    needless = verdict.defibrillated and judge_or_diverged(shock, pulse[:0], horizon).defibrillated
    return verdict_scores(verdict) | {"dies_unshocked": needless}


def run(bench: Bench, folder: ResultFolder, given: Pulse, progress: Progress) -> Result:
    problem, rig, table = bench.problem, bench.rig, bench.problem.settings.scan
    assert table is not None
    pulse = Pulse.on_steps(given.averaged(rig.step), rig.step)
    store = folder.checkpoint(problem.fingerprint("scan") | {"pulse": pulse.values})
    saved = store.load()
    rows: list[dict[str, Any]] = saved[0]["rows"] if saved else []
    values = table.points()
    waiting = bench.scenarios_of([table.scenario(value) for value in values[len(rows) :]])
    with stop_on_signal() as stop, folder.timed("scan"):
        while batch := list(islice(waiting, _SCENARIOS_PER_WORKER * rig.width)):
            progress("scan", f"{len(rows)} of {len(values)} values of {table.quantity}")
            with rig.team(batch) as team:
                for scores in team.call(_try_pulse, pulse.values, problem.time.confirm):
                    rows.append({"value": values[len(rows)], **scores})
            store.save({"rows": rows})
            stop.check()
    folder.write_csv("pulse.csv", pulse_columns(pulse))
    for name in ("scan.csv", "history.csv"):
        folder.write_csv(name, columns_of(rows))
    working = _ranges(values, [row["defibrillated"] for row in rows])
    summary = {
        "quantity": table.quantity,
        "nominal": _nominal(bench, table.quantity),
        "values": len(rows),
        "defibrillated_values": sum(row["defibrillated"] for row in rows),
        "defibrillates_in": ", ".join(f"[{a:g}, {b:g}]" for a, b in working) or "no range",
        "ranges": working,
        "ranges_on_time": _ranges(values, [row["outcome"] == Outcome.DIES for row in rows]),
        **pulse_scores(pulse),
        **problem.description(),
    }
    return Result(folder.path, folder.finish("done", summary, counts={"scenarios": len(rows)}), 0)


def _ranges(values: Sequence[float], works: Sequence[bool]) -> list[list[float]]:
    groups = groupby(zip(values, works, strict=True), key=lambda pair: pair[1])
    runs = [[value for value, _ in group] for success, group in groups if success]
    return [[run[0], run[-1]] for run in runs]


def _nominal(bench: Bench, quantity: str) -> float | None:
    table, _, name = quantity.partition(".")
    tissue = bench.problem.tissue
    if table == "shift":
        return 0.0
    value = tissue.parameters[name] if table == "parameters" else getattr(tissue.conductivity, name)
    return None if value is None else float(np.median(value))
