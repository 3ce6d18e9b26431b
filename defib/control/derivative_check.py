"""Exact derivatives against central differences, as in Table 3 of Kunisch and Rund (2014)."""

import math
from collections.abc import Iterator, Sequence

from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.control.objective import Objective
from defib.optimize.steihaug import inner


def difference_errors(
    objective: Objective, pulse: Floats, epsilons: Sequence[float]
) -> Iterator[dict[str, float]]:
    """For each ε, the errors along the direction -F. Bounds play no part."""
    value, direction = objective.value(pulse), -objective.gradient(pulse)
    slope = -objective.weight * inner(direction, direction)
    curvature = objective.weight * inner(direction, objective.hessian_action(pulse, direction))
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
