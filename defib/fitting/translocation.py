"""The polymerase's walk along one sequence, compiled."""

import numpy as np
from numba import njit

from defib.base.arrays import Floats


@njit(cache=True)
def count_complete(paths: Floats, kicks: Floats, pulls: Floats, phases: Floats) -> int:
    """How many rows of phases carry the enzyme over every base.

    A step succeeds at x ≥ 1, and fails at x ≤ -1 or when `paths` ends. The columns of `paths`
    are x against time for a unit of sin φ, cos φ, catalytic kick and steady pull.
    """
    complete = 0
    for run in range(len(phases)):
        x = 1.0
        for base in range(len(pulls)):
            sine, cosine = np.sin(phases[run, base]), np.cos(phases[run, base])
            for i in range(len(paths)):
                x = sine * paths[i, 0] + cosine * paths[i, 1]
                x += kicks[base] * paths[i, 2] + pulls[base] * paths[i, 3]
                if abs(x) >= 1:
                    break
            if x < 1:
                break
        complete += x >= 1
    return complete
