"""Exact derivatives against central differences, as in Table 3 of Kunisch and Rund (2014)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.base.progress import Progress
from defib.base.record import Record, columns_of, timed
from defib.control.problem import DesignProblem
from defib.heart.pulse import Pulse
from defib.optimize.objective import Objective


def check_derivatives(
    problem: DesignProblem, given: Pulse, epsilons: Sequence[float], progress: Progress
) -> Record:
    pulse, rows, timings = problem.simulation.on_grid(given), [], dict[str, float]()
    problem.simulation.onsets(problem.scenarios, progress)
    with problem.objective() as objective, timed(timings, "check"):
        progress("derivatives", "gradient and Hessian action")
        summary = {
            "objective": objective.value(pulse.values),
            "residual": math.sqrt(Pulse(pulse.edges, objective.gradient(pulse.values)).energy),
            "transversality": objective.transversality(pulse.values),
        }
        for row in difference_errors(objective, pulse.values, epsilons):
            rows.append(row)
            progress("differences", f"ε = {row['epsilon']:g}")
    table = columns_of(rows)
    for name in ("gradient", "hessian"):
        summary[f"{name}_error"] = float(np.fmin.reduce(table[f"{name}_relative"]))
    files = {"pulse.csv": pulse.columns(), "derivatives.csv": table, "history.csv": table}
    counts = {"evaluations": 1 + 2 * len(rows), "gradients": 1, "hessian_actions": 1}
    return Record("verify", "done", summary | pulse.scores(), files, counts, timings)


def difference_errors(
    objective: Objective, pulse: Floats, epsilons: Sequence[float]
) -> Iterator[dict[str, float]]:
    """For each ε, the errors along the direction -F. Bounds play no part."""
    value, direction = objective.value(pulse), -objective.gradient(pulse)
    slope = -objective.inner(direction, direction)
    curvature = objective.inner(direction, objective.hessian_action(pulse, direction))
    for epsilon in epsilons:
        try:
            ahead, behind = (objective.value(pulse + e * direction) for e in (epsilon, -epsilon))
        except SolverError:
            ahead = behind = math.nan
        row = {"epsilon": epsilon}
        for name, exact, difference in (
            ("gradient", slope, (ahead - behind) / (2 * epsilon)),
            ("hessian", curvature, (ahead - 2 * value + behind) / epsilon**2),
        ):
            row[f"{name}_absolute"] = error = abs(difference - exact)
            row[f"{name}_relative"] = error / abs(difference) if difference else math.nan
        yield row
