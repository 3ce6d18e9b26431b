"""Steihaug's conjugate gradients for a trust-region step, with a recycled preconditioner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from defib.base.arrays import Floats
from defib.optimize.feasible import Face

#: A direction, and the Hessian's action on it.
Pair = tuple[Floats, Floats]


def inner(a: Floats, b: Floats) -> float:
    # NumPy's own sum rounds alike whatever threads BLAS has, so all ranks decide alike.
    return float(np.sum(a * b))


def norm(a: Floats) -> float:
    return float(np.sqrt(inner(a, a)))


@dataclass(frozen=True, eq=False)
class Step:
    direction: Floats
    action: Floats
    #: "solved", "boundary", "curvature" (negative), "limit" (of iterations), or "bounds".
    stop: str


@dataclass(eq=False)
class Path:
    """The legs of the iteration. A smaller radius cuts the same path, at no further cost."""

    origin: Pair
    legs: list[tuple[Pair, float]] = field(default_factory=list)
    stop: str = "solved"

    def step(self, radius: float) -> Step:
        point, action = self.origin
        for (direction, product), length in self.legs:
            a, b = inner(direction, direction), inner(point, direction)
            room = (-b + np.sqrt(b * b + a * max(radius**2 - inner(point, point), 0))) / a
            point = point + min(length, room) * direction
            action = action + min(length, room) * product
            if length >= room:
                return Step(point, action, "curvature" if np.isinf(length) else "boundary")
        return Step(point, action, self.stop)


def steihaug(
    hessian: Callable[[Floats], Floats],
    gradient: Floats,
    origin: Pair,
    face: Face,
    radius: float,
    tolerance: float,
    precondition: Callable[[Floats], Floats],
    most_iterations: int,
) -> Path:
    """Minimise the quadratic model from `origin` along `face`, to a residual of `tolerance`."""
    path = Path(origin)
    residual = -face.project(gradient + origin[1])
    while norm(residual) > tolerance:
        if len(path.legs) == most_iterations:
            path.stop = "limit"
            break
        # Conjugate to all earlier directions, not just the last: rounding would cost actions.
        direction = precondition(residual)
        for (earlier, product), _ in path.legs:
            direction = direction - inner(direction, product) / inner(earlier, product) * earlier
        direction = face.project(direction)
        if not inner(direction, residual) > 0:  # all that is left is rounding
            break
        product = hessian(direction)
        curvature = inner(direction, product)
        length = inner(residual, direction) / curvature if curvature > 0 else np.inf
        path.legs.append(((direction, product), length))
        if path.step(radius).stop != "solved":
            break
        residual = residual - length * face.project(product)
    return path


def quasi_newton_inverse(
    pairs: Sequence[Pair], face: Face, first: Callable[[Floats], Floats]
) -> Callable[[Floats], Floats]:
    """The BFGS inverse, from a `first` one, of the Hessian that earlier actions revealed."""
    projected = [(face.project(s), face.project(y)) for s, y in pairs]
    usable = [(s, y, inner(s, y)) for s, y in projected if inner(s, y) > 1e-4 * norm(s) * norm(y)]

    def apply(vector: Floats) -> Floats:
        factors = []
        for s, y, curvature in reversed(usable):
            factors.append(inner(s, vector) / curvature)
            vector = vector - factors[-1] * y
        vector = first(vector)
        for (s, y, curvature), factor in zip(usable, reversed(factors), strict=True):
            vector = vector + (factor - inner(y, vector) / curvature) * s
        return vector

    return apply
