"""Take out of an ECG what the heart did not write: pacing spikes, and filled-in stretches."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from defib.base.arrays import Booleans, Floats
from defib.base.errors import warn
from defib.signals.ecg_files import Ecg
from defib.signals.ecg_names import listing

#: A lead that is constant for this long, while others beat, was not being recorded.
_UNRECORDED_MS = 1000.0
#: Narrow deflections that follow each other faster than this may be a small animal's beats.
_PACED_CYCLE_MS = 250.0


def clean(ecg: Ecg) -> tuple[Ecg, int]:
    """The ECG with NaN where it was not recorded and without pacing spikes; and their number."""
    signals = with_gaps_marked(ecg).signals
    spikes = _pacing_spikes(bridge(signals), ecg.sample_ms)
    count = int(ndimage.label(spikes)[1])
    if count:
        first = spikes.argmax() * ecg.sample_ms
        warn(f"{ecg.path}: {count} pacing spikes are cut out, the first near {first:.0f} ms")
        signals = np.where(np.isnan(signals), np.nan, bridge(np.where(spikes, np.nan, signals)))
    return replace(ecg, signals=signals), count


def with_gaps_marked(ecg: Ecg) -> Ecg:
    """The ECG with NaN in place of the constant that fills a lead while it is not recorded."""
    signals = np.where(_unrecorded(ecg.signals, ecg.sample_ms), np.nan, ecg.signals)
    filled = np.isnan(signals).sum(axis=1) > np.isnan(ecg.signals).sum(axis=1)
    if filled.any():
        names = listing([name for name, cut in zip(ecg.names, filled, strict=True) if cut])
        warn(f"{ecg.path}: stretches of zeros or another constant are taken as gaps in {names}")
    return replace(ecg, signals=signals)


def bridge(signals: Floats) -> Floats:
    """The signals with straight lines across their gaps."""
    known = np.isfinite(signals)
    if known.all():
        return signals
    bridged, samples = np.zeros_like(signals), np.arange(signals.shape[1])
    for row in np.flatnonzero(known.any(axis=1)):
        bridged[row] = np.interp(samples, samples[known[row]], signals[row, known[row]])
    return bridged


def _unrecorded(signals: Floats, sample_ms: float) -> Booleans:
    runs, unrecorded = [], np.zeros(signals.shape, dtype=bool)
    for row, lead in enumerate(signals):
        edges = np.flatnonzero(np.diff(lead, prepend=np.nan, append=np.nan) != 0)
        long = np.flatnonzero(np.diff(edges) * sample_ms >= _UNRECORDED_MS)
        runs += [(row, slice(edges[k], edges[k + 1])) for k in long if len(edges) > 2]
    for run in runs:
        unrecorded[run] = True
    rest = bridge(np.where(unrecorded, np.nan, signals))
    height = np.ptp(rest, axis=1).max()
    for row, span in runs:
        unrecorded[row, span] = np.ptp(rest[:, span], axis=1).max() > 0.1 * height
    return unrecorded


def _pacing_spikes(signals: Floats, sample_ms: float) -> Booleans:
    """Deflections of a few ms that tower over their surroundings, with a margin."""
    none = np.zeros(signals.shape[1], dtype=bool)
    if sample_ms > 5:  # an R wave is then as narrow
        return none
    for width_ms in (4.0, 1.0) if sample_ms <= 0.5 else (4.0,):
        reach = max(2, round(width_ms / sample_ms))
        smooth = np.array(
            [ndimage.median_filter(s, 2 * reach + 1, mode="nearest") for s in signals]
        )
        excess = np.linalg.norm(signals - smooth, axis=0)
        around = np.linalg.norm(ndimage.morphological_gradient(smooth, (1, 4 * reach + 1)), axis=0)
        slow = ndimage.uniform_filter1d(smooth, round(200 / sample_ms), axis=1, mode="nearest")
        waves = np.linalg.norm(smooth - slow, axis=0)
        least = max(0.25 * np.percentile(waves, 99), 8 * np.median(excess), 1e-12)
        spikes = excess > np.maximum(least, 2 * around)
        spikes = ndimage.maximum_filter1d(spikes, 2 * reach + 1)
        if spikes.any() and _are_no_beats(signals, spikes, excess, waves, sample_ms):
            return spikes
    return none


def _are_no_beats(
    signals: Floats, spikes: Booleans, excess: Floats, waves: Floats, sample_ms: float
) -> bool:
    """A mouse's QRS complex is nearly as narrow as a spike, but less abrupt and more frequent."""
    spans = [span for (span,) in ndimage.find_objects(ndimage.label(spikes)[0])]
    cuts = [signals[:, span] for span in spans]
    heights = np.array([np.linalg.norm(np.ptp(cut, axis=1)) for cut in cuts])
    jumps = np.array([np.linalg.norm(np.diff(cut, axis=1), axis=0).max() for cut in cuts])
    abrupt = bool(np.median(jumps / heights) > 0.75)
    tall = np.flatnonzero(excess > 0.5 * np.median([excess[span].max() for span in spans]))
    intervals = np.diff(tall) * sample_ms
    intervals = intervals[intervals > 20]
    if len(intervals) and np.percentile(intervals, 75) < _PACED_CYCLE_MS:
        return abrupt and sample_ms <= 1
    # Without true spikes, whole complexes are left.
    cycles = 1 + np.sum(intervals >= _PACED_CYCLE_MS)
    left_ms = np.sum(waves > 0.25 * np.percentile(waves, 99)) * sample_ms / cycles
    return abrupt or bool(left_ms > 40 and waves.max() > 0.1 * np.median(heights))
