"""Metropolis sampling of which patches to flip, under a quadratic energy."""

import numpy as np
from numba import njit

from defib.base.arrays import Floats


@njit(cache=True)
def sample_flips(linear: Floats, pairs: Floats, temperatures: Floats, seed: int) -> Floats:
    """States x in {0, 1} after a sweep at each temperature, from x = 0.

    The energy is linear·x + x·pairs·x / 2, where `pairs` is symmetric with a zero diagonal.
    Half of the moves flip two patches, as the data often fix a scar's size but not its shape.
    """
    np.random.seed(seed)  # Numba's own generator, not NumPy's
    count = len(linear)
    state, field = np.zeros(count), linear.copy()
    states = np.empty((len(temperatures), count))
    for sweep, temperature in enumerate(temperatures):
        for i in range(count):
            for paired in range(4):
                j = int(np.random.random() * count)
                first = 1 - 2 * state[i]
                second = 1 - 2 * state[j] if paired and j != i else 0.0
                rise = first * field[i] + second * (field[j] + first * pairs[i, j])
                if rise < 12 * temperature and np.random.random() < np.exp(-rise / temperature):
                    state[i] += first
                    state[j] += second
                    for k in range(count):
                        field[k] += first * pairs[i, k] + second * pairs[j, k]
        states[sweep] = state
    return states
