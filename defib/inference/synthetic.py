"""Made-up infarcts and noisy measurements of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.inference.forward import HEALTHY, SCAR


@dataclass(frozen=True)
class Infarct:
    """The tissue nearest a point. It is stated without nodes, so that it suits any mesh."""

    centre: tuple[float, ...]
    #: The dense core's part of the heart's volume.
    size: float
    #: The part of the volume, round the core, in which excitability returns to normal.
    grey_zone: float = 0.0
    #: The relative length of the scar along each axis of the mesh.
    stretch: tuple[float, ...] = (1.0, 1.0, 1.0)

    def severity(self, points: Floats, volumes: Floats, allowed: Booleans | None = None) -> Floats:
        """1 in the core, falling through the grey zone to 0. `allowed` confines it to a layer."""
        offsets = (points - np.asarray(self.centre)) / np.asarray(self.stretch)[: points.shape[1]]
        order = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
        if allowed is not None:
            order = order[allowed[order]]
        nearer = np.full(len(points), np.inf)
        nearer[order] = (np.cumsum(volumes[order]) - volumes[order] / 2) / volumes.sum()
        nearer[order[0]] = 0
        if self.grey_zone == 0:
            return (nearer <= self.size).astype(float)
        return np.clip(1 - (nearer - self.size) / self.grey_zone, 0, 1)


def true_excitability(
    points: Floats, volumes: Floats, infarcts: Sequence[Infarct], seed: int
) -> Floats:
    """As Dhamala et al. draw it: 0.149 to 0.151 at healthy nodes, 0.399 to 0.501 in scar."""
    severity = np.zeros(len(points))
    for infarct in infarcts:
        severity = np.maximum(severity, infarct.severity(points, volumes))
    scatter = np.random.default_rng([seed, 0]).uniform(-1, 1, len(points))
    return (1 - severity) * (HEALTHY + 0.001 * scatter) + severity * (SCAR + 0.051 * scatter)


def add_noise(signals: Floats, noise_db: float, seed: int) -> Floats:
    """Add white noise of one strength to all leads, `noise_db` below their mean power."""
    deviation = np.sqrt(np.mean(signals**2)) * 10 ** (-noise_db / 20)
    return signals + deviation * np.random.default_rng([seed, 1]).standard_normal(signals.shape)
