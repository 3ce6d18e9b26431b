"""Reading a simulated beat at the measurement's times."""

import numpy as np

from defib.base.arrays import Floats


def interpolation(times: Floats, step: float, steps: int, slope: bool = False) -> Floats:
    """(steps + 1, times) weights of the Catmull–Rom spline through each step, or of its slope.

    The spline is constant beyond both ends. Its slope is continuous, so onsets can be fitted.
    """
    below, s = np.divmod(times / step, 1.0)
    coefficients = np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]]) / 2
    powers = np.array([0 * s, s**0, 2 * s, 3 * s**2]) / step if slope else s ** np.c_[:4]
    rows = np.clip(below.astype(int) + np.c_[-1:3], 0, steps)
    weights = np.zeros((steps + 1, len(times)))
    np.add.at(weights, (rows, np.arange(len(times))), coefficients @ powers)
    return weights
