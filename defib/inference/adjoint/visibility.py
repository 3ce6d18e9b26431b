"""Where the leads would notice a small scar."""

import numpy as np
from scipy.spatial import KDTree

from defib.base.arrays import Floats
from defib.inference.adjoint.border import ScarNodes
from defib.inference.adjoint.prior import Prior
from defib.inference.adjoint.trials import TrialBeats

#: The test scar's part of the heart, and the number of places at which it is tried.
TEST_SCAR, _PLACES = 0.01, 128
#: The leads cannot see a test scar that moves them by fewer deviations than this. Half its
#: square is about what the prior charges for such a scar.
LEAST_VISIBLE = 8.0


def visibility(trials: TrialBeats, prior: Prior, scar: ScarNodes) -> Floats:
    """How far a small scar would move the leads, in deviations of their errors.

    Where there is scar already, it is a healthy island that is tried. What a change of the
    global unknowns could mimic does not count.
    """
    places = prior.spread_nodes(_PLACES)

    def changed(k: int) -> Floats:
        level = 0.0 if scar.nodes[places[k]] else 1.0
        return np.where(prior.ball(places[k], TEST_SCAR), level, scar.severity)

    effects = np.linalg.norm(trials.changes(scar.severity, changed, len(places)), axis=1)
    gaps, nearest = KDTree(prior.points[places]).query(prior.points, [1, 2, 3][: len(places)])
    return np.average(effects[nearest], axis=1, weights=1 / (gaps**2 + 1e-9))
