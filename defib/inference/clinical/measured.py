"""A measured beat, and how far a model may be expected to miss it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter1d

from defib.base.arrays import Booleans, Floats
from defib.inference.clinical.posterior import Target
from defib.inference.cost import Measurement

_QRS_STEP_MS, _T_STEP_MS = 4.0, 12.0
_BLEND, _BASELINE_SAMPLES = np.array([0.25, 0.5, 0.25]), 8
_LONGEST_QRS_MS = 220.0
#: Errors are alike within this time. Even a flat stretch errs by this share of the peak's error.
_MEMORY_MS, _FLOOR = 7.0, 0.15


@dataclass(frozen=True, eq=False)
class MeasuredBeat:
    """`signals` (leads, times) at even `times`, in ms from the start of the QRS complex."""

    times: Floats
    signals: Floats

    @cached_property
    def qrs_end(self) -> float:
        """The last steep moment before the first pause that follows the steepest."""
        step = float(self.times[1] - self.times[0])
        smooth = gaussian_filter1d(self.signals, 4 / step, axis=1, mode="nearest")
        speed = np.linalg.norm(np.gradient(smooth, axis=1), axis=0)[self.times < _LONGEST_QRS_MS]
        top = int(speed[self.times[: len(speed)] < 130].argmax())
        steep = np.flatnonzero(speed >= 0.15 * speed[top])
        steep = steep[steep >= top]
        pauses = np.flatnonzero(np.diff(steep, append=np.inf) * step > 30)
        return max(float(self.times[steep[pauses[0]]]), 40.0)

    @property
    def in_qrs(self) -> Booleans:
        return (self.times >= 0) & (self.times <= self.qrs_end)

    @cached_property
    def size(self) -> float:
        """The root mean square of the QRS complex."""
        return float(np.sqrt(np.mean(self.signals[:, self.in_qrs] ** 2)))

    @property
    def has_t_wave(self) -> bool:
        return bool(self.times[-1] > self.qrs_end + 120)

    @property
    def t_peak(self) -> float:
        late = self.times > self.qrs_end + 60
        return float(self.times[late][np.linalg.norm(self.signals[:, late], axis=0).argmax()])

    def target(self, by_lead: Floats, late: float = 0.0, whole: bool = False) -> Target:
        """The QRS complex, or the `whole` beat. `by_lead` whitens a beat of size 1.

        Errors grow by the factor 1 + `late` in the middle of the complex.
        """
        times, signals, covariance = self._sampled(late, whole)
        return Target(times, signals, by_lead / self.size, whitening(covariance))

    def noisy_target(self, variances: Floats, misplaced: float, whole: bool = False) -> Target:
        """For leads whose errors are independent, with these `variances`, and hold white noise.

        A `misplaced` electrode errs by that share of the leads' own waves, all through the beat.
        """
        # Every other sample is compared, so each takes in its neighbours.
        smooth = MeasuredBeat(self.times, convolve1d(self.signals, _BLEND, axis=1, mode="nearest"))
        times, signals, covariance = smooth._sampled(0.0, whole)
        noise = Measurement(self.signals).noise / self.size
        _, sizes, waves = np.linalg.svd(signals / self.size, full_matrices=False)
        # The finer a pattern on the body, the more it changes with place.
        fixed = (waves.T * sizes) @ waves * (misplaced**2 * sizes[0] / len(signals))
        fixed += noise**2 * (_BLEND @ _BLEND * np.eye(len(times)) + 1 / _BASELINE_SAMPLES)
        by_time = whitening(variances[:, None, None] * covariance + fixed)
        return Target(times, signals, np.eye(len(variances)) / self.size, by_time)

    def _sampled(self, late: float, whole: bool) -> tuple[Floats, Floats, Floats]:
        """The times, the signals, and the covariance in time of the model's errors."""
        end = min(self.qrs_end + 16, self.times[-1])
        times = np.arange(max(-8.0, self.times[0]), end, _QRS_STEP_MS)
        if whole:
            times = np.append(times, np.arange(times[-1] + _T_STEP_MS, self.times[-1], _T_STEP_MS))
        signals = np.array([np.interp(times, self.times, lead) for lead in self.signals])
        strength = gaussian_filter1d(np.linalg.norm(signals, axis=0), 1.5, mode="nearest")
        sd = _FLOOR + (1 - _FLOOR) * strength / strength.max()
        sd = sd * (1 + late * np.clip(times / self.qrs_end * 4 - 1.4, 0, 1))
        alike = np.exp(-0.5 * ((times[:, None] - times) / _MEMORY_MS) ** 2)
        covariance = np.outer(sd, sd) * (0.85 * alike + 0.15 * np.eye(len(times)))
        # The baseline is uncertain, and repolarisation lifts the end of the complex.
        ramp = np.clip(times / self.qrs_end, 0, 1) ** 2 * (not whole)
        covariance += 0.2**2 + np.outer(ramp, ramp)
        return times, signals, covariance


def whitening(covariance: Floats) -> Floats:
    return np.linalg.inv(np.linalg.cholesky(covariance))


def correlation(measured: Floats, fitted: Floats) -> float:
    """Pearson's, over all leads and times together, with each lead about its own mean."""
    a, b = (each - each.mean(axis=1, keepdims=True) for each in (measured, fitted))
    return float(np.vdot(a, b) / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-300))
