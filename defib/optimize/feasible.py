"""Box bounds on a table of unknowns, some of whose columns must also sum to zero."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Booleans, Floats


@dataclass(frozen=True, eq=False)
class Face:
    """The directions that keep the active constraints active."""

    free: Booleans
    zero_sum: tuple[int, ...] = ()

    def project(self, direction: Floats) -> Floats:
        result = np.where(self.free, direction, 0.0)
        table = _table(result)
        for column in self.zero_sum:
            free = _table(self.free)[:, column]
            if free.any():
                table[free, column] -= table[free, column].mean()
        return table.reshape(result.shape)


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """lower ≤ x ≤ upper, shaped like x and possibly infinite. `zero_sum` lists columns."""

    lower: Floats
    upper: Floats
    zero_sum: tuple[int, ...] = ()

    def project(self, x: Floats) -> Floats:
        return np.clip(x - self.shifts(x), self.lower, self.upper)

    def shifts(self, x: Floats) -> Floats:
        """By column, the multiplier of its sum: what the projection subtracts before clipping."""
        shifts = np.zeros(x[0].size)
        for k in self.zero_sum:
            shifts[k] = _balancing_shift(*(_table(a)[:, k] for a in (x, self.lower, self.upper)))
        return shifts.reshape(x.shape[1:])

    def cone(self, x: Floats) -> "FeasibleSet":
        """The directions in which x can move."""
        rounding = 1e-12 * np.abs(x).max()
        lower = np.where(x <= self.lower + rounding, 0.0, -np.inf)
        return FeasibleSet(lower, np.where(x >= self.upper - rounding, 0.0, np.inf), self.zero_sum)

    def interior(self, x: Floats) -> Booleans:
        cone = self.cone(x)
        return (cone.lower < 0) & (cone.upper > 0)

    def projected_gradient(self, x: Floats, gradient: Floats) -> tuple[Floats, Face]:
        """The part of the gradient that no constraint holds back, and the face it lies in."""
        projected = -self.cone(x).project(-gradient)
        free = (projected != 0) | self.interior(x)
        return projected, Face(free, self.zero_sum)


def _table(array: NDArray[Any]) -> NDArray[Any]:
    """A list is one column, and further axes are laid side by side."""
    return array.reshape(len(array), -1)


def _balancing_shift(x: Floats, lower: Floats, upper: Floats) -> float:
    """The s with Σ clip(x - s) = 0. That sum falls with s, linearly between kinks."""
    kinks = np.concatenate([x - lower, x - upper])
    kinks = np.unique(kinks[np.isfinite(kinks)])
    after = bisect_left(kinks, True, key=lambda s: bool(np.clip(x - s, lower, upper).sum() <= 0))
    left = kinks[after - 1] if after > 0 else -np.inf
    right = kinks[after] if after < len(kinks) else np.inf
    at_lower, at_upper = x - lower <= left, x - upper >= right
    free = ~(at_lower | at_upper)
    if not free.any():
        return float(right if np.isfinite(right) else left)
    return float((x[free].sum() + lower[at_lower].sum() + upper[at_upper].sum()) / free.sum())
