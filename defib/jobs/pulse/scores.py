"""What summaries say of a pulse and of its effect."""

import math
from collections.abc import Sequence
from typing import Any

from defib.control.pulse import Pulse
from defib.control.verdict import Outcome, Verdict
from defib.jobs.folder import ResultFolder
from defib.jobs.pulse.bench import Bench


def pulse_scores(pulse: Pulse) -> dict[str, Any]:
    return {
        "duration_ms": round(pulse.duration, 9),
        "pulse_norm": math.sqrt(pulse.energy),
        "energy": pulse.energy,
        "net_charge": pulse.charges.tolist(),
    }


def verdict_scores(verdict: Verdict) -> dict[str, Any]:
    return {
        "outcome": str(verdict.outcome),
        "defibrillated": verdict.defibrillated,
        "last_excited_ms": round(verdict.last_excited, 9),
        "final_norm": verdict.final_norm,
    }


def shock_scores(bench: Bench, pulse: Pulse, verdicts: Sequence[Verdict]) -> dict[str, Any]:
    """The expected cost, where the problem states one, and the worst scenario's verdict."""
    worst = max(verdicts, key=lambda v: (list(Outcome).index(v.outcome), v.last_excited))
    scores = pulse_scores(pulse) | verdict_scores(worst)
    if bench.problem.settings.design is None:
        return scores
    weights = [scenario.weight for scenario in bench.scenarios]
    squares = sum(w * v.final_norm**2 for w, v in zip(weights, verdicts, strict=True)) / sum(
        weights
    )
    return {"objective": bench.costs.total(pulse.duration, pulse.energy, squares), **scores}


def columns_of(rows: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}


def write_scenarios(folder: ResultFolder, bench: Bench, verdicts: Sequence[Verdict]) -> None:
    rows = [
        {"scenario": k, "weight": scenario.weight, **verdict_scores(verdict)}
        for k, (scenario, verdict) in enumerate(zip(bench.scenarios, verdicts, strict=True))
    ]
    folder.write_csv("scenarios.csv", columns_of(rows))
