"""Faults of a recording that would pass for those of the heart."""

from collections.abc import Sequence

import numpy as np

from defib.base.arrays import Floats
from defib.inference.clinical.measured import correlation

#: Of the median lead's height. A lead at right angles to the heart's axis has over a tenth.
_FLAT = 0.04
#: Changes from one cycle to the next, as a share of the cycle: the largest, and the median.
_PREMATURE, _UNSTEADY = 0.25, 0.1
#: Lead I as the leads that do not depend on which arm is which suggest it: V6 less some of V1
#: and of aVF. The weights are of I, II and V1 to V6.
_LIKE_LEAD_ONE = np.array([0.2, -0.4, -0.3, 0, 0, 0, 0, 1])
_OPPOSED = -0.4


def flat_leads(names: Sequence[str], signals: Floats) -> list[str]:
    """Those that hold next to nothing, as from a loose electrode."""
    heights = np.ptp(np.nanpercentile(signals, [0.5, 99.5], axis=1), axis=0)
    return [n for n, h in zip(names, heights, strict=True) if h < _FLAT * np.median(heights)]


def rhythm_faults(cycles: Floats, found: int, averaged: int) -> dict[str, str]:
    """By name, from the cycles' lengths in ms and the counts of beats."""
    faults = {}
    changes = np.abs(np.diff(cycles)) / np.median(cycles) if len(cycles) > 1 else np.zeros(1)
    if changes.max() > _PREMATURE or np.median(changes) > _UNSTEADY:
        faults["irregular rhythm"] = (
            f"the rhythm is irregular, with cycles of {cycles.min():.0f} to {cycles.max():.0f} ms"
        )
    # The first and the last beat may be cut off.
    if averaged < (found - 2) / 2:
        faults["unlike beats"] = f"only {averaged} of the {found} beats are alike"
    return faults


def arms_are_swapped(independent: Floats) -> bool:
    """Whether lead I opposes the chest leads on its side. The rows are I, II and V1 to V6."""
    return correlation(independent[:1], (_LIKE_LEAD_ONE @ independent)[None]) < _OPPOSED


def with_arms_swapped(independent: Floats) -> Floats:
    """I changes its sign, and II becomes III. Wilson's terminal stays as it is."""
    return np.vstack([-independent[0], independent[1] - independent[0], independent[2:]])
