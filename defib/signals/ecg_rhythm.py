"""Find the beats of a multi-lead recording, at any rate from a human's to a mouse's."""

import numpy as np
from scipy.ndimage import correlate1d, gaussian_filter1d, maximum_filter1d

from defib.base.arrays import Floats, Integers
from defib.signals.ecg_cleaning import bridge

#: Of two complexes nearer than this, only the steeper is a beat, unless they look alike.
REFRACTORY_MS = 360.0
#: Half the stretch in which complexes are compared, and the least time between two.
_COMPLEX_MS = 40.0
#: Complexes look alike if their difference has less than this share of the power.
_MOST_UNLIKENESS = 0.25


def find_beats(signals: Floats, sample_ms: float) -> Integers:
    """The sample at which each QRS complex is steepest. Signals may have gaps of NaN."""
    present, bridged = np.isfinite(signals), bridge(signals)
    steep = steepness(bridged, sample_ms)
    if not present.all():  # leads that were recorded in turn differ in strength
        slopes = np.abs(np.gradient(gaussian_filter1d(bridged, 4 / sample_ms, axis=1), axis=1))
        tops = [
            np.percentile(s[p], 99) if p.any() else 0 for s, p in zip(slopes, present, strict=True)
        ]
        power = np.square(tops) @ present
        steep = steep / np.sqrt(np.maximum(power, 0.01 * power.max()) + 1e-300)
    steep = gaussian_filter1d(steep, 12 / sample_ms, mode="nearest")
    peaks = _local_tops(steep, round(REFRACTORY_MS / sample_ms))
    if not len(peaks):
        return peaks
    peaks = peaks[steep[peaks] >= 0.5 * np.percentile(steep[peaks], 75)]
    return _with_their_likes(bridged, present, peaks, sample_ms)


def time_scale(beats: Integers, sample_ms: float) -> float:
    """By how much windows and filters that suit a human must shrink for this rhythm."""
    return min(1.0, float(np.median(np.diff(beats))) * sample_ms / 400) if len(beats) > 2 else 1.0


def steepness(signals: Floats, sample_ms: float) -> Floats:
    """The speed of the vector of all leads, smoothed over a few ms."""
    smooth = gaussian_filter1d(signals, 4 / sample_ms, axis=1, mode="nearest")
    return np.linalg.norm(np.gradient(smooth, axis=1), axis=0)


def _local_tops(values: Floats, reach: int) -> Integers:
    tops = np.flatnonzero((values == maximum_filter1d(values, 2 * reach + 1)) & (values > 0))
    return tops[np.diff(tops, prepend=-reach - 1) > reach]  # one of those that tie


def _with_their_likes(
    signals: Floats, present: np.ndarray, peaks: Integers, sample_ms: float
) -> Integers:
    """Add the complexes that the refractory time hid, by their likeness to those that it left."""
    reach = max(2, round(_COMPLEX_MS / sample_ms))
    whole = peaks[(peaks >= reach) & (peaks + reach < signals.shape[1])]
    if not len(whole):
        return peaks
    waves = gaussian_filter1d(signals, 2 / sample_ms, axis=1, mode="nearest")
    waves = (waves - gaussian_filter1d(waves, 25 / sample_ms, axis=1, mode="nearest")) * present
    # A few examples of each set of leads, as one may be ectopic.
    sets = np.unique(present[:, whole], axis=1, return_inverse=True)[1].ravel()
    groups = [whole[sets == number] for number in np.argsort(-np.bincount(sets))[:12]]
    examples = np.unique([g[len(g) * sixths // 6] for g in groups for sixths in (1, 3, 5)])
    likeness = np.zeros(signals.shape[1])
    for example in examples:
        template = waves[:, example - reach : example + reach + 1]
        likeness = np.maximum(likeness, _likeness(waves, present, template))
    alike = _local_tops(np.maximum(likeness - (1 - _MOST_UNLIKENESS), 0), reach)
    if len(alike) < 2:
        return peaks
    short, usual = np.percentile(np.diff(alike), [10, 90]) * sample_ms
    if short < min(0.3 * usual, REFRACTORY_MS / 2):  # the humps of notched complexes
        return peaks
    near = min(REFRACTORY_MS / 2, 0.6 * usual) / sample_ms
    if not (_distance(alike, peaks) > min(near, 0.6 * short / sample_ms)).any():
        return peaks
    return np.union1d(alike, peaks[_distance(peaks, alike) > near])


def _likeness(waves: Floats, present: np.ndarray, template: Floats) -> Floats:
    """1 where the waves equal the template, in the leads that both have."""
    cross, power, size = np.zeros((3, waves.shape[1]))
    for wave, known, shape in zip(waves, present, template, strict=True):
        if shape.any():
            cross += correlate1d(wave, shape, mode="constant")
            power += wave**2
            size += known * (shape @ shape)
    power = correlate1d(power, np.ones(template.shape[1]), mode="constant")
    enough = size > 0.5 * np.sum(template**2)
    return np.where(enough, (2 * cross - power) / (size + 1e-300), 0.0)


def _distance(samples: Integers, others: Integers) -> Floats:
    """From each sample to the nearest of the others, which are in order."""
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    after = np.searchsorted(padded, samples)
    return np.minimum(padded[after] - samples, samples - padded[after - 1])
