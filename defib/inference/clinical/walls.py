"""The walls of the left ventricle, and the evidence for a scar in each."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from defib.base.arrays import Floats
from defib.geometry.segments import SEGMENT_NAMES
from defib.inference.clinical.muscle import Muscle
from defib.inference.clinical.scar import Scar

TERRITORIES = ("none", "anterior", "inferior", "lateral")


def wall_of(segment: str | None) -> str:
    """The septum goes with the wall that it adjoins, and the right ventricle likewise."""
    if segment is None:
        return "none"
    if "lateral" in segment and not segment.startswith("rv"):
        return "lateral"
    return "inferior" if "infer" in segment or "lateral" in segment else "anterior"


def wall_holding(muscle: Muscle, shapes: Floats) -> str:
    """The wall with most of this scar."""
    walls = np.array([TERRITORIES.index(wall_of(name)) for name in SEGMENT_NAMES])
    held = muscle.volumes * (Scar(muscle.points, shapes).inside > 0)
    return TERRITORIES[np.bincount(walls[muscle.segments - 1], held).argmax()]


def wall_odds(walls: Sequence[str], log_weights: Floats) -> Floats:
    """The logarithm of each of TERRITORIES' odds against "none"."""
    totals = np.array([logsumexp(log_weights[np.array(walls) == wall]) for wall in TERRITORIES])
    return totals - totals[0]
