"""What is known of a beat before it is measured, and the ways in which it may be conducted."""

import numpy as np

from defib.base.arrays import Floats
from defib.inference.clinical.muscle import LINING_PARTS, SITES
from defib.inference.clinical.posterior import BlockPrior


def block(mean: object, sd: object) -> tuple[Floats, Floats]:
    means, sds = np.broadcast_arrays(np.array(mean, float, ndmin=1), np.array(sd, float))
    return means.copy(), sds.copy()


def textbook_prior(gains: int = 1) -> dict[str, tuple[Floats, Floats]]:
    """A normal QRS complex: the left septum first, and the base and the right wall last.

    Times are in ms, and the pose in degrees and mm. Speeds, in m/s, and factors are logarithms.
    """
    late = [8.0 * ("basal" in name) for _, name in LINING_PARTS]
    return {
        "sites": block([0, 10, 10, 18, 14, 12, 22], 5),
        "delays": block(late, 4),
        "speeds": block(np.log([2.6, 0.8, 0.55]), [0.2, 0.15, 0.15]),
        "clock": block([-2, 0.3], [4, 0.12]),
        "rise": block(np.log(14), 0.15),
        "sources": block(np.log([1.5, 0.7]), [0.3, 0.3]),
        "blood": block(1, 0.2),
        "pose": block(np.zeros(6), [8, 8, 8, 8, 8, 8]),
        "gains": block(np.zeros(gains), [0.5] + [0.2] * (gains - 1)),
    }


def measured_geometry_prior() -> dict[str, tuple[Floats, Floats]]:
    """For a person's own heart and electrodes: the pose is known, and little else."""
    textbook = textbook_prior()
    return textbook | {
        "sites": block(textbook["sites"][0], 6),
        "delays": block(textbook["delays"][0] / 2, 4.5),
        "clock": block([0, 0.2], [5, 0.2]),
        "rise": block(np.log(13), 0.12),
        "sources": block(np.log([2.5, 1]), [0.5, 0.15]),
        "blood": block(0.6, 0.5),
        "pose": block(np.zeros(6), [2, 2, 2, 4, 4, 4]),
    }


def repolarisation_prior(recovery_ms: float) -> dict[str, tuple[Floats, Floats]]:
    """The epicardium and the apex recover first, which makes the T wave upright."""
    return {
        "durations": block([recovery_ms, -25, 15] + [0] * 52, [50, 20, 20] + [15] * 52),
        "fall": block([np.log(18), 0.4], [0.3, 0.3]),
    }


def scar_prior(centre: Floats, freedom: float = 1.0) -> dict[str, tuple[Floats, Floats]]:
    spread = freedom * np.array([9, 9, 9, 0.2] + [0.12] * 5)
    return {"scar": block([*centre, np.log(22), 0, 0, 0, 0, 0], spread)}


#: For each way of conducting: its share before the data, by how many ms each of SITES is late, and
#: the logarithm of the fast layer's slowing. A wave that comes through the muscle makes little use
#: of that layer.
CONDUCTIONS = {
    "normal": (0.86, (0, 0, 0, 0, 0, 0, 0), 0.0),
    "left anterior fascicular block": (0.04, (0, 8, -5, 8, 0, 0, 0), 0.0),
    "right bundle branch block": (0.04, (0, 0, 0, 0, 45, 60, 65), 0.0),
    "left bundle branch block": (0.02, (40, 55, 55, 70, -12, -10, -12), 0.6),
    "paced from the right ventricle": (0.02, (55, 70, 50, 80, -14, 40, 40), 0.6),
    "diffuse slowing": (0.02, (0, 0, 0, 0, 0, 0, 0), 1.0),
}
_ANTERIOR_FASCICLE = (
    "basal_anterior",
    "basal_anterolateral",
    "mid_anterolateral",
    "basal_inferolateral",
)
_BEYOND_FASCICLE_MS = 14.0


def conducted(prior: BlockPrior, conduction: str) -> BlockPrior:
    """The prior of a normal beat, changed for one of CONDUCTIONS."""
    late = np.array(CONDUCTIONS[conduction][1], dtype=float)
    assert len(late) == len(SITES)
    (sites, sd), (speeds, spread) = prior["sites"], prior["speeds"]
    slower, (delays, scatter) = np.array([CONDUCTIONS[conduction][2], 0, 0]), prior["delays"]
    # With the layer that slow, the wave may start anywhere.
    loose = 2.0 if conduction == "diffuse slowing" else 1.0
    if "fascicular" in conduction:  # the fascicle's wall is reached through the muscle
        delays = delays + _BEYOND_FASCICLE_MS * np.array(
            [side == 0 and name in _ANTERIOR_FASCICLE for side, name in LINING_PARTS]
        )
    return {
        **prior,
        "sites": (sites + late, np.hypot(loose * sd, 0.25 * np.maximum(late, 0))),
        "delays": (delays, loose * scatter),
        "speeds": (speeds - slower, spread + slower / 4),
    }
