"""Electrodes, and what each may deliver."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from defib.base.arguments import Unbounded, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.heart.area import Area, Where
from defib.optimize.feasible import FeasibleSet

#: (time, value) points, joined by straight lines and level beyond the ends.
Points = Annotated[tuple[tuple[float, float], ...], Field(min_length=1)]
Bound = Unbounded | Points
Limit = Annotated[float, Field(gt=0, allow_inf_nan=True)]
Drive = Literal["membrane", "current", "voltage"]


def bound_at(bound: Bound, times: Floats) -> Floats:
    if isinstance(bound, int | float):
        return np.full(len(times), float(bound))
    return np.interp(times, *np.transpose(bound))


@checked
@dataclass(frozen=True, eq=False)
class Electrode:
    """Where one column of a pulse acts, and its bounds.

    A bound or a first guess is a number, or (ms, value) points that are joined by straight lines.

    Args:
        area: Where; see `Stimulus`. A real electrode may lie in the body too.
        drive: "membrane" is a current through the membrane, in the potential's unit per ms.
            "current" in mA and "voltage" in V are real electrodes, and need a `Bidomain`.
        metal: Whether a real electrode has one potential. If not, it spreads its current evenly.
        against: The area of the metal that its current returns to; by default the ground.
        limit: Short for lower = -limit and upper = limit.
        lower: The least value of a designed pulse.
        upper: Its greatest value.
        balanced: Whether its net charge must be zero.
        initial: A design's first guess; by default half the lower bound, or zero.
        name: For figures.

    >>> defib.Electrode(defib.Box((0, 0.3), (0.25, 0.55)), limit=100.0)
    """

    area: Where
    _: KW_ONLY
    drive: Drive = "membrane"
    metal: bool = True
    against: Where = None
    limit: Limit = math.inf
    lower: Bound | None = None
    upper: Bound | None = None
    balanced: bool = False
    initial: float | Points | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        vars(self)["area"] = Area(self.area)
        if self.drive == "membrane" and (self.against is not None or not self.metal):
            raise InputError('metal and against need drive = "current" or "voltage"')
        if self.drive == "voltage" and not self.metal:
            raise InputError("only metal can be held at a voltage")
        if self.against is not None:
            vars(self)["against"] = Area(self.against)
        curves = self.lower, self.upper, self.initial
        tables = [[time for time, _ in b] for b in curves if isinstance(b, tuple)]
        if any(np.any(np.diff(times) <= 0) for times in tables):
            raise InputError("the times of [time, value] points must rise")
        times = np.array([0.0, *(time for times in tables for time in times)])
        lower, upper = self.bounds_at(times)
        for time, low, high in zip(times, lower, upper, strict=True):
            if not low <= high or low == math.inf or high == -math.inf:
                when = f" at {time:g} ms" if tables else ""
                raise InputError(f"the bounds cross{when}: lower is {low:g} and upper {high:g}")
        if self.balanced and (lower.min() >= 0 or upper.max() <= 0):
            raise InputError("a balanced electrode needs bounds that allow both signs")

    @property
    def unit(self) -> str:
        """Of its pulse; empty for the cell model's own."""
        return {"membrane": "", "current": "mA", "voltage": "V"}[self.drive]

    def bounds_at(self, times: Floats) -> tuple[Floats, Floats]:
        lower = -self.limit if self.lower is None else self.lower
        upper = self.limit if self.upper is None else self.upper
        return bound_at(lower, times), bound_at(upper, times)

    def guess_at(self, times: Floats) -> Floats:
        lower = float(self.bounds_at(np.zeros(1))[0][0])
        default = lower / 2 if math.isfinite(lower) else 0.0
        return bound_at(default if self.initial is None else self.initial, times)


def feasible_pulses(electrodes: Sequence[Electrode], steps: int, step: float) -> FeasibleSet:
    middles = step * (np.arange(steps) + 0.5)
    bounds = zip(*(electrode.bounds_at(middles) for electrode in electrodes), strict=True)
    lower, upper = map(np.column_stack, bounds)
    balanced = tuple(k for k, electrode in enumerate(electrodes) if electrode.balanced)
    for k in balanced:
        if lower[:, k].sum() > 0 or upper[:, k].sum() < 0:
            raise InputError(
                f"electrodes.{k}: its bounds allow no zero net charge in {steps * step:g} ms"
            )
    return FeasibleSet(lower, upper, balanced)
