"""What each electrode may deliver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.optimize.feasible import FeasibleSet

#: A number, or (time, value) points joined by straight lines and level beyond the ends.
Bound = float | Sequence[tuple[float, float]]


def bound_at(bound: Bound, times: Floats) -> Floats:
    if isinstance(bound, int | float):
        return np.full(len(times), float(bound))
    return np.interp(times, *np.transpose(bound))


@dataclass(frozen=True)
class Limits:
    """By electrode, its bounds and whether its net charge must be zero."""

    lower: Sequence[Bound]
    upper: Sequence[Bound]
    balanced: Sequence[bool]

    def on_steps(self, steps: int, step: float) -> FeasibleSet:
        middles = step * (np.arange(steps) + 0.5)
        lower = np.column_stack([bound_at(bound, middles) for bound in self.lower])
        upper = np.column_stack([bound_at(bound, middles) for bound in self.upper])
        balanced = tuple(k for k, wanted in enumerate(self.balanced) if wanted)
        for k in balanced:
            if lower[:, k].sum() > 0 or upper[:, k].sum() < 0:
                raise InputError(
                    f"electrodes.{k}: its bounds allow no zero net charge in {steps * step:g} ms"
                )
        return FeasibleSet(lower, upper, balanced)
