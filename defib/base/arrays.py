"""Names for the array types that cross package borders."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]


class Combination(NamedTuple):
    """The vector `factors @ rows`, left for its user to sum. `rows` is contiguous."""

    factors: Sequence[float]
    rows: Floats

    @classmethod
    def of(cls, vector: Floats) -> "Combination":
        return cls((1.0,), np.ascontiguousarray(vector, float)[None])
