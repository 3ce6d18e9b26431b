"""The covariance of what the model cannot explain, learnt from the residual.

White noise is the least of it. Wrong lead fields mix the leads' own waveforms, and a wrong
mesh or conductivity makes each node fire and recover at a slightly wrong time. So mode j has

    covariance = Σ θ × strength(j)^power × template,

over a few templates in time and a few powers, with weights θ ≥ 0 of greatest likelihood.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.linalg.lapack import dpotrf, dtrtri

from defib.base.arrays import Floats
from defib.inference.adjoint.modes import Modes

#: Modes whose strengths are within this factor share a covariance.
_GROUP_RATIO = 2.0
#: No measurement is trusted beyond this part of its root mean square.
_LEAST_NOISE = 0.01
_STRONG = 0.25
_DETAILED_BELOW = 0.05
#: As a part of the beat.
_DRIFT_TIME = 0.15
#: Whether each takes the powers 0, 1 and 2. The measured waveforms would let strong modes
#: explain themselves, so they stand only for each electrode's own error.
_TEMPLATES = {
    "white": (1, 0, 0),
    "fitted waveforms": (1, 1, 1),
    "measured waveforms": (1, 0, 0),
    "firing": (1, 1, 1),
    "recovery": (1, 1, 1),
    "drift": (1, 1, 1),
}


class ErrorModel:
    """For residuals shaped (beats, modes, samples)."""

    def __init__(self, modes: Modes, measured: Floats) -> None:
        strengths = modes.strengths
        levels = np.floor(-np.log(np.maximum(strengths, 1e-9)) / np.log(_GROUP_RATIO))
        edges = np.flatnonzero(np.diff(levels, prepend=-np.inf, append=np.inf))
        self._groups = [slice(*pair) for pair in pairwise(edges)]
        typical = np.array([np.sqrt(np.mean(strengths[group] ** 2)) for group in self._groups])
        self._profiles = typical[:, None] ** np.arange(3)
        self._remote, self._strong = modes.remote, strengths > _STRONG
        self._power = float(np.mean(measured**2))
        _, sizes, shapes = np.linalg.svd(measured, full_matrices=False)
        above_noise = sizes**2 - 6 * np.median(sizes, axis=1, keepdims=True) ** 2
        self._waveforms = np.sqrt(above_noise.clip(0))[..., None] * shapes
        self._templates: Any = None
        self._whiteners: Any = None
        self._floor = 0.0
        #: θ, by template and power. The first is the white noise's variance.
        self.weights = np.full((len(_TEMPLATES), 3), 0.01 * self._power)
        #: Half the log-determinant of the covariance.
        self.volume = 0.0

    def set_templates(self, signals: Floats, potentials: Floats) -> None:
        """From the present fit's driven modes, and its potentials at some nodes."""
        slopes, samples = np.gradient(potentials, axis=-1), signals.shape[-1]
        lags = toeplitz(np.linspace(0, 1, samples)) / _DRIFT_TIME
        waveforms = (signals, self._waveforms, slopes.clip(min=0), slopes.clip(max=0))
        grams = [rows.swapaxes(1, 2) @ rows for rows in waveforms]
        drift = (1 + lags) * np.exp(-lags)
        templates = np.stack(np.broadcast_arrays(np.eye(samples), *grams, drift), axis=1)
        powers = np.einsum("bktt->bk", templates) / samples
        self._templates = templates / np.maximum(powers, 1e-300)[..., None, None]

    def fit(self, residual: Floats, nugget: float, rounds: int) -> None:
        """Update the weights multiplicatively, towards the likelihood's stationary point.

        Far from the truth, fine detail of the residual misleads. The `nugget`, from 1 down to 0,
        hides it under white noise of that part of the strong modes' residual power.
        """
        allowed = np.array(list(_TEMPLATES.values()), dtype=float)
        if not self._remote:
            # Sites have no lead field, and each has errors of its own that no template holds.
            allowed[1:3], nugget = 0, _correlated_samples(residual)
        elif nugget > _DETAILED_BELOW:
            allowed[3:] = 0
        self.weights = allowed * (self.weights + 1e-5 * self._power)  # lets a dead one return
        self._floor = nugget * float(np.mean(residual[:, self._strong] ** 2))
        for _ in range(rounds):
            self._factor()
            seen, expected = np.zeros((2, *self.weights.shape))
            for beat, templates in enumerate(self._templates):
                flat = templates.reshape(len(templates), -1)
                for group, profile, root in zip(
                    self._groups, self._profiles, self._whiteners[beat], strict=True
                ):
                    inverse = root.T @ root
                    weighted = residual[beat, group] @ inverse
                    seen += np.outer(flat @ (weighted.T @ weighted).ravel(), profile)
                    expected += len(weighted) * np.outer(flat @ inverse.ravel(), profile)
            self.weights = self.weights * (seen.clip(0) / np.maximum(expected, 1e-300)) ** 0.8
            self.weights[0, 0] = max(self.weights[0, 0], _LEAST_NOISE**2 * self._power)
        self._factor()

    def whiten(self, signals: Floats, transpose: bool = False) -> Floats:
        """Of (..., beats, the first modes, samples): errors become white, of variance 1."""
        white = np.empty_like(signals)
        for beat, roots in enumerate(self._whiteners):
            for group, root in zip(self._groups, roots, strict=True):
                rows = signals[..., beat, group, :]
                product = rows.reshape(-1, len(root)) @ (root if transpose else root.T)
                white[..., beat, group, :] = product.reshape(rows.shape)
        return white

    def _factor(self) -> None:
        covariances = np.tensordot(self._profiles @ self.weights.T, self._templates, (1, 1))
        covariances += self._floor * np.eye(covariances.shape[-1])
        roots = [
            [dtrtri(dpotrf(c, lower=1)[0], lower=1)[0] for c in group] for group in covariances
        ]
        self._whiteners = np.array(roots).swapaxes(0, 1)
        sizes = [group.stop - group.start for group in self._groups]
        self.volume = -float(np.log(np.einsum("bgtt->bgt", self._whiteners)).sum((0, 2)) @ sizes)


def _correlated_samples(residual: Floats) -> float:
    """How many samples in a row are worth one independent one: 1 for white noise."""
    samples = residual.shape[-1]
    power = np.sum(np.abs(np.fft.rfft(residual, 2 * samples)) ** 2, axis=(0, 1))
    correlations = np.fft.irfft(power)[:samples]
    positive = np.logical_and.accumulate(correlations > 0)
    return float(2 * correlations[positive].sum() / correlations[0] - 1) if positive[0] else 1.0
