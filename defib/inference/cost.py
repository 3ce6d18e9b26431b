"""How far simulated leads are from the measured ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Measurement:
    """Signals shaped (beats, leads, samples), at the forward problem's leads and times."""

    signals: Floats
    #: Whether one unknown positive factor lies between the model and all leads.
    unknown_gain: bool = False
    #: Whether some leads were taken against their mean.
    rereferenced: bool = False

    def __post_init__(self) -> None:
        if not np.isfinite(self.signals).all():
            raise InputError("the measured signals hold NaN or infinite samples")
        if not np.ptp(self.signals, axis=-1).any():
            raise InputError("every measured lead is flat")

    @cached_property
    def energy(self) -> float:
        return float(np.sum(self.signals**2))

    @cached_property
    def noise(self) -> float:
        """The deviation of the white noise, from third differences: smooth waves have none."""
        differences = np.diff(self.signals, 3, axis=-1) / np.sqrt(20)
        return float(np.median(np.abs(differences)) / 0.6745)

    def gain(self, simulated: Floats) -> float:
        """The factor that brings one simulation nearest the measurement; 1 if it is known."""
        if not self.unknown_gain:
            return 1.0
        return max(float(np.sum(simulated * self.signals) / (np.sum(simulated**2) or 1.0)), 0.0)


class Misfit:
    """1 - J, with J of Dhamala et al.'s equation (3):

        1 - (mean correlation of the leads) + weight × (sum of squared errors).

    The default weight is one over the measurement's energy. Each term is then 0 for a perfect
    fit and 1 for a silent model, whatever the unit and the number of leads.
    """

    def __init__(self, measurement: Measurement, weight: float | None = None) -> None:
        self._measurement = measurement
        self.weight = 1 / measurement.energy if weight is None else weight
        self._measured = measurement.signals.reshape(-1, measurement.signals.shape[-1])
        centred = self._measured - self._measured.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(centred, axis=1)
        # A flat lead has no shape to correlate with, and counts in the squared error alone.
        self._live = norms > 0
        self._shapes = centred / np.where(self._live, norms, 1)[:, None]

    def terms(self, simulated: Floats) -> tuple[Floats, Floats]:
        """Mean correlation and squared error of each of (candidates, beats, leads, samples)."""
        leads = simulated.reshape(len(simulated), *self._measured.shape)
        powers = np.einsum("klt,klt->kl", leads, leads)
        variations = powers - leads.sum(axis=2) ** 2 / leads.shape[2]
        norms = np.sqrt(np.maximum(variations, 1e-24 * self._measurement.energy))
        correlations = np.einsum("klt,lt->kl", leads, self._shapes) / norms
        power, overlap = powers.sum(axis=1), np.einsum("klt,lt->k", leads, self._measured)
        if self._measurement.unknown_gain:
            explained = np.maximum(overlap, 0) ** 2 / np.maximum(power, 1e-300)
        else:
            explained = 2 * overlap - power
        return correlations[:, self._live].mean(axis=1), self._measurement.energy - explained

    def __call__(self, simulated: Floats) -> Floats:
        correlation, squared_error = self.terms(simulated)
        return 1 - correlation + self.weight * squared_error
