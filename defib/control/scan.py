"""Where one pulse defibrillates as one quantity changes."""

from collections.abc import Sequence
from itertools import groupby, islice
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.checkpoint import CheckpointStore
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress
from defib.base.record import Record, columns_of, timed
from defib.heart.bidomain import Bidomain
from defib.heart.heart import Heart
from defib.heart.pulse import Pulse
from defib.simulation.scenario import Onset, Scenario, varied
from defib.simulation.shock import Shock
from defib.simulation.simulation import Simulation
from defib.simulation.verdict import Outcome, judge_or_diverged

_SCENARIOS_PER_WORKER = 3


def scenario_with(heart: Heart, quantity: str, value: float) -> Scenario:
    """`quantity` is shift, conductivity.DIRECTION or parameters.NAME."""
    kind, _, name = quantity.partition(".")
    if kind == "shift":
        return Scenario(shift=value)
    changes = ({}, {name: value}) if kind == "parameters" else ({name: value}, {})
    return Scenario(heart=varied(heart, *changes))


def scan(
    simulation: Simulation,
    pulse: Pulse,
    quantity: str,
    values: Sequence[float],
    store: CheckpointStore,
    progress: Progress,
) -> Record:
    """`values` rise, and `pulse` lies on the time steps."""
    saved, timings, heart = store.load(), dict[str, float](), simulation.heart
    rows: list[dict[str, Any]] = saved[0]["rows"] if saved else []
    left = values[len(rows) :]
    states = simulation.paced_states(left if quantity == "shift" else [0.0] * len(left), progress)
    waiting = (
        Onset(scenario_with(heart, quantity, value).heart or heart, state)
        for value, state in zip(left, states, strict=True)
    )
    with stop_on_signal() as stop, timed(timings, "scan"):
        while batch := list(islice(waiting, _SCENARIOS_PER_WORKER * simulation.width)):
            progress("scan", f"{len(rows)} of {len(values)} values of {quantity}")
            with simulation.shocks(batch) as pool:
                for scores in pool.call(_try_pulse, pulse.values, simulation.confirm):
                    rows.append({"value": values[len(rows)], **scores})
            store.save({"rows": rows})
            stop.check()
    working = _ranges(values, [row["defibrillated"] for row in rows])
    summary = {
        "quantity": quantity,
        "nominal": _nominal(heart, quantity),
        "values": len(rows),
        "defibrillated_values": sum(row["defibrillated"] for row in rows),
        "defibrillates_in": ", ".join(f"[{a:g}, {b:g}]" for a, b in working) or "no range",
        "ranges": working,
        "ranges_on_time": _ranges(values, [row["outcome"] == Outcome.DIES for row in rows]),
        **pulse.scores(),
        **simulation.description(),
    }
    table = columns_of(rows)
    files = {"pulse.csv": pulse.columns(), "scan.csv": table, "history.csv": table}
    return Record("scan", "done", summary, files, {"scenarios": len(rows)}, timings)


def _try_pulse(shock: Shock, pulse: Floats, horizon: float) -> dict[str, Any]:
    verdict = judge_or_diverged(shock, pulse, horizon)
    # Success means little where the wave would have died anyway.
    needless = verdict.defibrillated and judge_or_diverged(shock, pulse[:0], horizon).defibrillated
    return verdict.scores() | {"dies_unshocked": needless}


def _ranges(values: Sequence[float], works: Sequence[bool]) -> list[list[float]]:
    groups = groupby(zip(values, works, strict=True), key=lambda pair: pair[1])
    runs = [[value for value, _ in group] for success, group in groups if success]
    return [[run[0], run[-1]] for run in runs]


def _nominal(heart: Heart, quantity: str) -> float:
    kind, _, name = quantity.partition(".")
    if kind == "shift":
        return 0.0
    own = heart.conduction.on_cells(heart.mesh)
    given = own.intracellular if isinstance(own, Bidomain) else own
    values = heart.values if kind == "parameters" else given.completed()
    return float(np.median(values[name]))
