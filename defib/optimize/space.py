"""Bounds and scaling: the map between the caller's points and a method's coordinates."""

import reprlib

import numpy as np
from numpy.typing import ArrayLike

from defib.base.arrays import Floats
from defib.base.errors import InputError


class SearchSpace:
    """The free unknowns, those whose bounds differ.

    Unit coordinates are linear in x, or in log x, and run from 0 to 1 between finite bounds.
    Where a bound is missing, one unit is the size of the start (a factor e on a log scale).
    """

    def __init__(
        self, start: ArrayLike, bounds: tuple[ArrayLike, ArrayLike] | None, log_scale: ArrayLike
    ) -> None:
        self.full_start = np.atleast_1d(numbers("start", start))
        if self.full_start.ndim != 1 or not self.full_start.size:
            raise InputError("the start must be a list of one or more numbers")
        lower, upper = shaped_bounds(bounds, self.full_start.shape)
        logarithmic = one_each("log_scale", log_scale, self.full_start.shape) != 0
        for index, row in enumerate(zip(self.full_start, lower, upper, logarithmic, strict=True)):
            _check_unknown(index + 1, *row)

        self.free = lower < upper
        self.size = int(self.free.sum())
        self.start: Floats = self.full_start[self.free]
        self.logarithmic = logarithmic[self.free]
        self.lower: Floats = np.where(logarithmic, np.maximum(lower, 0.0), lower)[self.free]
        self.upper: Floats = upper[self.free]
        self._any_logarithmic = bool(self.logarithmic.any())

        low, high = self.stretch(self.lower), self.stretch(self.upper)
        self.boxed = np.isfinite(low) & np.isfinite(high)
        #: The size of each stretched unknown, as far as the start tells.
        self.magnitude: Floats = np.where(self.logarithmic, 1.0, np.abs(self.start))
        self.magnitude = np.where(
            self.magnitude > 0, self.magnitude, np.minimum(1.0, self.upper - self.lower)
        )
        self.width: Floats = np.where(self.boxed, high - low, self.magnitude)
        self._origin = np.where(self.boxed, low, self.stretch(self.start))
        self.unit_lower, self.unit_upper = self.to_unit(self.lower), self.to_unit(self.upper)

    def stretch(self, points: Floats) -> Floats:
        """Logarithms of the log-scaled unknowns; the others as they are."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.logarithmic, np.log(points), points)

    def unstretch(self, stretched: Floats) -> Floats:
        """The inverse of `stretch`, never outside the bounds."""
        if self._any_logarithmic:
            powers = np.exp(np.clip(stretched, -700.0, 700.0))
            stretched = np.where(self.logarithmic, powers, stretched)
        return np.minimum(np.maximum(stretched, self.lower), self.upper)

    def to_unit(self, points: Floats) -> Floats:
        return (self.stretch(points) - self._origin) / self.width

    def from_unit(self, unit: Floats) -> Floats:
        return self.unstretch(self._origin + unit * self.width)

    def reflect(self, unit: Floats) -> Floats:
        """Mirror unit coordinates at the bounds; what overshoots the far bound too stops there."""
        low, high = self.unit_lower, self.unit_upper
        mirrored = unit + 2 * np.maximum(low - unit, 0.0) - 2 * np.maximum(unit - high, 0.0)
        return np.minimum(np.maximum(mirrored, low), high)

    def with_fixed(self, points: Floats) -> Floats:
        """Points as the cost function takes them."""
        if self.size == self.full_start.size:
            return points
        full = np.tile(self.full_start, (*points.shape[:-1], 1))
        full[..., self.free] = points
        return full

    def free_part(self, guesses: ArrayLike | None) -> Floats:
        """The caller's further points as rows of free unknowns, moved inside the bounds."""
        rows = np.atleast_2d(numbers("guesses", [] if guesses is None else guesses))
        if not rows.size:
            return np.empty((0, self.size))
        if rows.shape[1:] != self.full_start.shape or not np.isfinite(rows).all():
            raise InputError(f"each guess must be {self.full_start.size} finite numbers")
        inside = np.clip(rows[:, self.free], self.lower, self.upper)
        if (inside[:, self.logarithmic] <= 0).any():
            raise InputError("guesses must be positive where the scale is logarithmic")
        return inside


def numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: should be numbers, not {reprlib.repr(values)}") from None


def one_each(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = numbers(name, values)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        given, wanted = (" × ".join(map(str, sizes)) for sizes in (array.shape, shape))
        raise InputError(f"{name}: {given} values for {wanted} unknowns") from None


def shaped_bounds(
    bounds: tuple[ArrayLike, ArrayLike] | None, shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    try:
        lower, upper = (-np.inf, np.inf) if bounds is None else bounds
    except (TypeError, ValueError):
        raise InputError("the bounds must be a pair: (lower bounds, upper bounds)") from None
    if lower is None or upper is None:
        raise InputError("bounds: write a missing bound as -math.inf or math.inf, not None")
    return one_each("lower bounds", lower, shape), one_each("upper bounds", upper, shape)


def _check_unknown(number: int, start: float, lower: float, upper: float, log: bool) -> None:
    if not lower <= upper:
        raise InputError(f"unknown {number}: the bounds [{lower}, {upper}] are not in order")
    if not np.isfinite(start):
        raise InputError(f"unknown {number}: the start is {start}")
    if not lower <= start <= upper:
        raise InputError(f"unknown {number}: the start {start} is outside [{lower}, {upper}]")
    if log and lower < upper and (start <= 0 or -np.inf < lower < 0):
        raise InputError(
            f"unknown {number}: a log scale needs a positive start and no negative bound"
        )
