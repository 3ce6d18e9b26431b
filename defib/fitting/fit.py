"""The result of a fit: the best point, and how far it is to be trusted."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, SolverError, named, warn
from defib.base.parallel import world
from defib.base.progress import Progress
from defib.base.record import INTERRUPTED, Record, Reportable, timed
from defib.cells import CellModel
from defib.fitting.assembly import Model, stimulus_of
from defib.fitting.misfit import Curves, Tables
from defib.fitting.restitution import restitution
from defib.fitting.uncertainty import Uncertainty, assess
from defib.fitting.unknowns import without_sharp_gate
from defib.optimize.result import Solution, Status

if TYPE_CHECKING:
    from defib.fitting.problem import FitProblem

#: These have no test of convergence: spending the budget is how they end.
_BUDGET_DRIVEN = ("dops", "multiswitch_dops", "gp")
_CYCLE_LENGTHS_MS = np.geomspace(2000.0, 50.0, 80).round().tolist()


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Reportable):
    """What `FitProblem.solve` found.

    parameters, intervals: by name, each fitted value and its 95 % interval (low, high).
    fixed: the other parameters. cost: the weighted sum of squared errors.
    status, message: "converged", "budget", "stalled", "failed" or "interrupted", and why.
        A failed fit has no parameters and no curves.
    warnings: reasons for doubt, such as a parameter that the data do not determine.
    curves: for each entry of the data, the model's output as arrays by name, with its "time".
        An experiment has its measured quantities, and a trace has "v" beside its normalised
        "data". Phase durations have "v" and "w". Yields have "yield" alone. A restitution curve
        has "duration" and "data", and its "time" is the cycle length or the interval.
    tables: the columns of each CSV file that `save` writes, by the file's stem.

    >>> fit = problem.solve()
    >>> fit.parameters["tau_close"], fit.intervals["tau_close"], fit.curves[0]["v"]
    """

    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    fixed: dict[str, float]
    cost: float
    status: Status
    message: str
    warnings: list[str]
    curves: Curves
    _model: Model
    _content: Record

    @property
    def tables(self) -> Tables:
        return {
            name.removesuffix(".csv"): {key: np.array(cells) for key, cells in columns.items()}
            for name, columns in self._content.files.items()
            if name.endswith(".csv")
        }

    @property
    def cell(self) -> CellModel:
        """The cell model with the fitted values as its defaults, for a heart or another fit.

        Tissue needs a smooth switch, so a `gate_width` of 0 gives way to the model's own.
        """
        if not isinstance(model := self._model, CellModel):
            raise InputError(f"{model_name(model)} is no cell model; use the fit's parameters")
        if not self.parameters:
            raise SolverError(f"the fit found no cell: {self.message}")
        values = without_sharp_gate(self.fixed | self.parameters)
        fitted = {name: replace(model.parameters[name], default=x) for name, x in values.items()}
        return replace(model, parameters={**model.parameters, **fitted})

    def _record(self) -> Record:
        return self._content


def model_name(model: Model) -> str:
    return model if isinstance(model, str) else Path(model.name).name


def judge(
    problem: "FitProblem", found: Solution, timings: dict[str, float], progress: Progress
) -> Fit:
    """Every rank must call this."""
    status, message = _verdict(problem, found)
    summary: dict[str, Any] = {
        "message": message,
        "model": model_name(problem.model),
        "data": problem.cost.misfit.kind,
        "method": problem.method,
        "cost": None,
        "evaluations": found.counts["evaluations"],
        "parameters": {},
    }
    headings = dict.fromkeys(["evaluation", "best", *(k for row in found.history for k in row)])
    files = {"history.csv": {k: [row.get(k) for row in found.history] for k in headings}}
    curves: Curves = []
    if np.isfinite(found.value):
        progress("uncertainty", "confidence intervals and sensitivities")
        with timed(timings, "analysis"):
            figures, tables = world().from_root(lambda: _describe(problem, found.point))
        summary |= figures
        files |= {f"{name}.csv": columns for name, columns in tables.items()}
        if arrays := problem.cost.misfit.sources():
            files["preparation.npz"] = arrays
        curves = problem.cost.misfit.curves(tables)
    exit_status = {Status.CONVERGED: 0, Status.INTERRUPTED: INTERRUPTED}.get(status, 3)
    intervals = summary.get("confidence_intervals", {})
    return Fit(
        dict(summary["parameters"]),
        {name: (float(low), float(high)) for name, (low, high) in intervals.items()},
        dict(problem.cost.fixed),
        np.inf if summary["cost"] is None else summary["cost"],
        status,
        message,
        summary.get("warnings", []),
        curves,
        problem.model,
        Record("fit", status, summary, files, found.counts, timings, exit_status, problem.seed),
    )


def _verdict(problem: "FitProblem", found: Solution) -> tuple[Status, str]:
    target, resume = problem.budget.target, named("a checkpoint")
    if found.status == Status.INTERRUPTED:
        return found.status, f"interrupted; this is the best point so far, and {resume} goes on"
    if found.status == Status.CONVERGED and target is not None and found.value > target:
        return (
            Status.STALLED,
            f"the search ended above the target {target:g}; try more scouts or starts",
        )
    if found.status == Status.BUDGET:
        if problem.method in _BUDGET_DRIVEN and target is None:
            return Status.CONVERGED, f"{found.message}, which is how {problem.method} ends"
        return found.status, f"{found.message}; raise {named('budget')}, and {resume} goes on"
    return found.status, found.message


def _describe(problem: "FitProblem", point: Floats) -> tuple[dict[str, Any], Tables]:
    objective = problem.cost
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
    if isinstance(cell := problem.model, CellModel):
        lengths = _CYCLE_LENGTHS_MS[:: 1 if cell.two_variable else 3]
        tables["restitution"] = restitution(cell, values, lengths, stimulus_of(problem))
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
    }, tables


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
