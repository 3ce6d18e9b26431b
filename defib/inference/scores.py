"""Which nodes are infarcted, and how near an estimate is to the truth."""

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.inference.forward import HEALTHY

NO_DIAGNOSIS = "This is a research estimate and no diagnosis."
#: Otsu's method always finds two classes. The upper one is an infarct if its mean exceeds this.
MILDEST_INFARCT = 0.2
#: As a part of the muscle.
SMALLEST_INFARCT = 0.001


def otsu_threshold(values: Floats) -> float:
    """The cut that leaves the least variance within the two classes; inf if all are equal."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) == 1:
        return np.inf
    below = np.cumsum(counts)[:-1]
    deviation = np.cumsum(counts * (levels - values.mean()))[:-1]
    best = np.argmax(deviation**2 / (below * (len(values) - below)))
    return float(levels[best : best + 2].mean())


def infarct_nodes(excitability: Floats, volumes: Floats) -> Booleans:
    """The upper class of Otsu's threshold, or no node where that is nearly healthy or a speck."""
    # Tissue more excitable than normal is no scar, and must not draw the threshold to itself.
    values = np.maximum(excitability, HEALTHY)
    upper = values > otsu_threshold(values)
    nodes = (
        upper & (values[upper].mean() > MILDEST_INFARCT) if upper.any() else values > 2 * HEALTHY
    )
    return nodes & (volumes[nodes].sum() >= SMALLEST_INFARCT * volumes.sum())


def dice(first: Booleans, second: Booleans) -> float:
    """Twice the overlap over the summed sizes; 1 if both sets are empty."""
    total = first.sum() + second.sum()
    return float(2 * (first & second).sum() / total) if total else 1.0


def score(excitability: Floats, truth: Floats, volumes: Floats) -> dict[str, float]:
    return {
        "dice": dice(infarct_nodes(excitability, volumes), infarct_nodes(truth, volumes)),
        "rmse": float(np.sqrt(np.mean((excitability - truth) ** 2))),
    }
