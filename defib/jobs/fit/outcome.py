"""What a finished search leaves in its result folder."""

from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import warn
from defib.base.parallel import world
from defib.base.progress import Progress
from defib.cells import MODELS
from defib.fitting.objective import Objective
from defib.fitting.restitution import restitution
from defib.fitting.uncertainty import Uncertainty, assess
from defib.jobs.fit.objective import stimulus_of
from defib.jobs.fit.schema import FitSection
from defib.jobs.folder import ResultFolder
from defib.jobs.result import Result
from defib.optimize.result import Solution as Found
from defib.optimize.result import Status

#: These have no test of convergence: spending the budget is how they end.
_BUDGET_DRIVEN = ("dops", "multiswitch_dops", "gp")
_CYCLE_LENGTHS_MS = np.geomspace(2000.0, 50.0, 80).round().tolist()


def finish(
    folder: ResultFolder,
    section: FitSection,
    objective: Objective,
    found: Found,
    model: str,
    progress: Progress,
) -> Result:
    """Judge the best point and write it out. Every rank must call this."""
    status, message = _verdict(section, found)
    values: dict[str, Any] = {
        "message": message,
        "model": model,
        "data": objective.misfit.kind,
        "method": section.method,
        "cost": None,
        "evaluations": found.counts["evaluations"],
        "parameters": {},
    }
    headings = dict.fromkeys(["evaluation", "best", *(k for row in found.history for k in row)])
    folder.write_csv("history.csv", {k: [row.get(k) for row in found.history] for k in headings})
    if np.isfinite(found.value):
        progress("uncertainty", "confidence intervals and sensitivities")
        with folder.timed("analysis"):
            values |= world().from_root(lambda: _describe(folder, section, objective, found.point))
    summary = folder.finish(status, values, seed=section.seed, counts=found.counts)
    exit_status = {Status.CONVERGED: 0, Status.INTERRUPTED: 130}.get(status, 3)
    return Result(folder.path, summary, exit_status)


def _verdict(section: FitSection, found: Found) -> tuple[Status, str]:
    target = section.budget.target
    if found.status == Status.INTERRUPTED:
        return found.status, "interrupted; this is the best point so far, and --resume goes on"
    if found.status == Status.CONVERGED and target is not None and found.value > target:
        return (
            Status.STALLED,
            f"the search ended above the target {target:g}; try more scouts or starts",
        )
    if found.status == Status.BUDGET:
        if section.method in _BUDGET_DRIVEN and target is None:
            return Status.CONVERGED, f"{found.message}, which is how {section.method} ends"
        return found.status, f"{found.message}; raise fit.budget and add --resume to go on"
    return found.status, found.message


def _describe(
    folder: ResultFolder, section: FitSection, objective: Objective, point: Floats
) -> dict[str, Any]:
    misfit, values, names = objective.misfit, objective.values(point), objective.names
    sure = assess(objective, point)
    tables = misfit.tables(values)
    tables["parameters"] = {
        "parameter": names,
        "value": point,
        "standard_error": sure.standard_error,
        "low": sure.low,
        "high": sure.high,
        "effect": sure.effect,
        "cost_lowered": sure.cost_lowered,
        "cost_raised": sure.cost_raised,
    }
    correlations = {f"with {name}": row for name, row in zip(names, sure.correlation, strict=True)}
    tables["correlation"] = {"parameter": names, **correlations}
    if section.model in MODELS:
        cell = MODELS[section.model]
        tables["restitution"] = restitution(cell, values, _CYCLE_LENGTHS_MS, stimulus_of(section))
    for name, columns in tables.items():
        folder.write_csv(f"{name}.csv", columns)
    if arrays := misfit.sources():
        folder.write_arrays("preparation.npz", arrays)
    warnings = [*_doubts(sure), *misfit.cautions(values)]
    for warning in warnings:
        warn(warning)
    return {
        "cost": sure.cost,
        "parameters": dict(zip(names, point.tolist(), strict=True)),
        "confidence_intervals": {n: [sure.low[i], sure.high[i]] for i, n in enumerate(names)},
        "sensitivities": {
            name: [sure.cost_lowered[i] - sure.cost, sure.cost_raised[i] - sure.cost]
            for i, name in enumerate(names)
        },
        "undetermined": list(sure.undetermined),
        "warnings": warnings,
        "fixed": objective.fixed,
        **misfit.findings(values),
    }


def _doubts(sure: Uncertainty) -> list[str]:
    doubts = [f"the data do not determine {name}: {why}" for name, why in sure.undetermined.items()]
    doubts += [f"{name} lies on a bound; widen it, or fix the parameter" for name in sure.at_bound]
    if not sure.smooth:
        doubts.append(
            "the model jumps right beside the fit, so the intervals are not to be trusted"
        )
    if np.isnan(sure.standard_error).all():
        doubts.append("confidence intervals need more measurements than unknowns")
    return doubts
