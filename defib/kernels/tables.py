"""Curves of the potential as piecewise polynomials. `table.h` reads them.

They replace the formulas only where both agree closely, so a kernel's derivatives are those of
another's values whether or not either looks them up.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from defib.base.arrays import Floats
from defib.cells.term import Term, evaluate
from defib.kernels.compiler import aligned_zeros, whole_vectors

DEGREE, INTERVALS = 7, 512
#: Of a curve's size in the interval, or of its median size if that is larger.
_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Axis:
    """The intervals of a table. The `first` begins so many spacings from 0."""

    potential: Term
    spacing: float
    first: int

    @classmethod
    def around(cls, potential: Term, rest: float, peak: float) -> "Axis":
        """About twice a beat's height. For a usual cell, each half of a mV begins an interval."""
        spacing = 2.0 ** round(math.log2(2 * (peak - rest) / INTERVALS) + 0.3)
        return cls(potential, spacing, round((rest + peak) / 2 / spacing) - INTERVALS // 2)


def tabulate(curves: Sequence[Term], axis: Axis, numbers: Mapping[Term, float]) -> Floats:
    """Coefficients by interval, power and curve.

    They are NaN in an interval that a curve does not fit, and in a last one for all beyond.
    """
    used = ((leaf, x) for leaf, x in numbers.items() if any(c.uses(leaf) for c in curves))
    return _table(tuple(curves), axis, tuple(used))


@lru_cache(maxsize=16)
def _table(curves: tuple[Term, ...], axis: Axis, numbers: tuple[tuple[Term, float], ...]) -> Floats:
    # Chebyshev's nodes, and between them the places of the largest errors, just short of the ends.
    places = (0.5 - 1e-9) * np.cos(np.linspace(0, np.pi, 2 * DEGREE + 3))
    middles = axis.first + np.arange(INTERVALS) + 0.5
    potentials = axis.spacing * (middles[:, None] + places)
    values = np.array(evaluate(curves, dict(numbers) | {axis.potential: potentials}))
    powers, centre = np.vander(places, DEGREE + 1, increasing=True), values[..., DEGREE + 1, None]
    with np.errstate(all="ignore"):
        # Without the centre's value, a slow gate's factor near 1 would lose its last digits.
        coefficients = (values - centre)[..., 1::2] @ np.linalg.inv(powers[1::2]).T
        coefficients[..., :1] += centre
        errors, sizes = (np.abs(x).max(axis=2) for x in (coefficients @ powers.T - values, values))
        usual = np.median(np.nan_to_num(sizes, posinf=0), 1)
        fits = (errors <= _TOLERANCE * np.maximum(sizes, usual[:, None])) & np.isfinite(errors)
    table = aligned_zeros((INTERVALS + 1, DEGREE + 1, whole_vectors(len(curves), 8)), float)
    table[:-1, :, : len(curves)] = coefficients.transpose(1, 2, 0)
    table[np.append(~fits.all(axis=0), True)] = np.nan
    return table
