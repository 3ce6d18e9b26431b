"""Test functions with a known minimum of 0, moved off the origin and the centre of the box."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Floats
from defib.optimize.cost import Cost


def _sphere(z: Floats) -> Floats:
    return z


def _rosenbrock(z: Floats) -> Floats:
    return np.concatenate([10 * (z[1:] + 1 - (z[:-1] + 1) ** 2), z[:-1]])


def _rastrigin(z: Floats) -> Floats:
    return np.sqrt(z**2 + 20 * np.sin(np.pi * z) ** 2)


def _ackley(z: Floats) -> Floats:
    funnel = -20 * np.expm1(-0.2 * np.sqrt(z @ z / len(z)))
    ripples = -np.e * np.expm1(-2 * (np.sin(np.pi * z) ** 2).sum() / len(z))
    return np.sqrt([funnel + ripples])


#: Residuals of the offset from the minimum, and half the width of the usual box.
TOY_FUNCTIONS: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "sphere": (_sphere, 5.12),
    "rosenbrock": (_rosenbrock, 5.0),
    "rastrigin": (_rastrigin, 5.12),
    "ackley": (_ackley, 32.768),
}


@dataclass(frozen=True)
class ToyProblem:
    cost: Cost
    start: Floats
    bounds: tuple[Floats, Floats]
    minimum: Floats


def toy_problem(name: str, size: int, seed: int) -> ToyProblem:
    """The minimum lies 20 to 60 % of the way from the centre to each bound; the start anywhere."""
    residuals, half_width = TOY_FUNCTIONS[name]
    rng = np.random.default_rng([seed, size])
    minimum = half_width * rng.uniform(0.2, 0.6, size) * rng.choice([-1, 1], size)
    upper = np.full(size, half_width)
    cost = Cost(lambda point: residuals(point - minimum), residuals=True)
    return ToyProblem(cost, rng.uniform(-upper, upper), (-upper, upper), minimum)
