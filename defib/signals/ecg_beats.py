"""Find the beats of a multi-lead recording, and average them into one."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.signals.ecg_files import Ecg

#: Of two complexes nearer than this, only the steeper is a beat.
REFRACTORY_MS = 360.0
#: How far before its steepest point a complex may start.
_LEAD_IN_MS = 200.0
#: The flat stretch that is taken as zero, in ms before the onset.
_LEVEL_MS = (24.0, 8.0)
#: A complex whose correlation with the median one is lower is ectopic, or noise.
_LEAST_LIKENESS = 0.85


@dataclass(frozen=True, eq=False)
class AveragedBeat:
    #: (leads, samples) at the times asked for, which count from the onset.
    signals: Floats
    beats_found: int
    beats_averaged: int
    #: Where the first averaged beat starts in the recording.
    onset_ms: float


def find_beats(signals: Floats, sample_ms: float) -> Integers:
    """The sample at which each QRS complex is steepest."""
    steepness = gaussian_filter1d(_steepness(signals, sample_ms), 12 / sample_ms, mode="nearest")
    local_top = maximum_filter1d(steepness, 2 * round(REFRACTORY_MS / sample_ms) + 1)
    peaks = np.flatnonzero((steepness == local_top) & (steepness > 0))
    peaks = peaks[np.diff(peaks, prepend=-2) > 1]
    if not len(peaks):
        return peaks
    return peaks[steepness[peaks] >= 0.5 * np.percentile(steepness[peaks], 75)]


def find_onset(signals: Floats, sample_ms: float) -> float:
    """When the only complex of these signals leaves the baseline, in ms."""
    steepness = _steepness(signals, sample_ms)
    floor = np.percentile(steepness, 10)
    steepness = np.sqrt(np.maximum(steepness**2 - floor**2, 0))
    # The first steep wave, not the steepest: a model's T wave can outdo its QRS complex.
    rise = int(np.argmax(steepness >= 0.5 * steepness.max()))
    level = min(max(0.08 * steepness.max(), 2 * floor), 0.4 * steepness.max())
    quiet = maximum_filter1d(steepness, max(1, round(10 / sample_ms)))[:rise] < level
    if not quiet.any():
        return 0.0
    last_quiet = np.flatnonzero(quiet)[-1]
    after = last_quiet + np.argmax(steepness[last_quiet:] >= level)
    crossing = np.interp(level, steepness[after - 1 : after + 1], [after - 1, after])
    return float(crossing * sample_ms)


def onset_lag(beat: Floats, times: Floats) -> float:
    """How late `find_onset` is for a model's beat, which starts at time 0 but rises slowly."""
    clock = np.arange(-_LEAD_IN_MS, times[-1])
    padded = np.array([np.interp(clock, times, lead) for lead in beat])
    return find_onset(padded, 1.0) - _LEAD_IN_MS


def average_beat(
    ecg: Ecg,
    times: Floats,
    *,
    onset_ms: float | None = None,
    onset_lag_ms: float = 0.0,
    remove_baseline: bool = True,
) -> AveragedBeat:
    """One beat at evenly spaced `times`, counted from its onset.

    `onset_ms` is the start of any one beat; otherwise it is `onset_lag_ms` before the first
    deflection. A recording with no room for a second beat is taken as one.
    """
    _check(ecg, times[-1])
    signals, step = ecg.signals, ecg.sample_ms
    clock = step * np.arange(signals.shape[1], dtype=np.float64)
    if ecg.duration_ms < 2 * times[-1] + _LEAD_IN_MS:
        if onset_ms is None and ecg.duration_ms < times[-1] + step:
            onset_ms = 0.0
        elif onset_ms is None:
            onset_ms = max(find_onset(signals, step) - onset_lag_ms, 0.0)
        found, onsets = 1, np.array([onset_ms])
    else:
        found, marks, delay = _alike_beats(ecg)
        if onset_ms is None:
            onsets = marks - delay - onset_lag_ms
        else:
            onsets = marks - (marks[np.abs(marks - delay - onset_ms).argmin()] - onset_ms)
    if remove_baseline:
        signals = signals - _baseline(signals, clock, onsets)
    whole = onsets[(onsets >= 0) & (onsets + times[-1] <= ecg.duration_ms + step / 2)]
    if not len(whole):
        raise InputError(
            f"{ecg.path}: the recording is shorter than a beat: it ends "
            f"{ecg.duration_ms - onsets[0]:.0f} ms after the onset at {onsets[0]:.0f} ms, and "
            f"the model runs for {times[-1]:g} ms"
        )
    width = int((times[1] - times[0]) / step + 1e-6)
    if width > 1:  # average what thinning would drop; an even window lags by half a sample
        signals = uniform_filter1d(signals, width, axis=1, mode="nearest")
        clock = clock - step / 2 * (width % 2 == 0)
    wanted = whole[:, None] + times
    beat = np.array([CubicSpline(clock, lead)(wanted).mean(axis=0) for lead in signals])
    return AveragedBeat(beat, found, len(whole), float(whole[0]))


def _check(ecg: Ecg, beat_ms: float) -> None:
    missing = ~np.isfinite(ecg.signals)
    if missing.any():
        lead, sample = np.argwhere(missing)[0]
        raise InputError(
            f"{ecg.path}: lead '{ecg.names[lead]}' has {missing[lead].sum()} NaN or missing "
            f"samples, the first at {sample * ecg.sample_ms:g} ms; fill them, or list the lead "
            "in `ignore`"
        )
    if ecg.duration_ms + ecg.sample_ms / 2 < beat_ms:
        raise InputError(
            f"{ecg.path}: the recording is shorter than a beat: it lasts {ecg.duration_ms:g} ms, "
            f"and the model runs for {beat_ms:g} ms (`duration_ms`)"
        )


def _steepness(signals: Floats, sample_ms: float) -> Floats:
    """The speed of the vector of all leads, smoothed over a few ms."""
    smooth = gaussian_filter1d(signals, 4 / sample_ms, axis=1, mode="nearest")
    return np.linalg.norm(np.gradient(smooth, axis=1), axis=0)


def _alike_beats(ecg: Ecg) -> tuple[int, Floats, float]:
    """How many beats there are, when the usual ones occur, and how long after their onset."""
    step = ecg.sample_ms
    peaks = find_beats(ecg.signals, step)
    before, after, slack = (max(1, round(ms / step)) for ms in (_LEAD_IN_MS, 80, 20))
    marks = peaks[(peaks >= before + slack) & (peaks + after + slack < ecg.signals.shape[1])]
    if not len(marks):
        raise InputError(f"{ecg.path}: no whole beat was found")
    window = np.arange(-before, after)

    def complexes(at: Integers) -> Floats:
        cut = ecg.signals[:, at[:, None] + window].transpose(1, 0, 2)
        return cut - cut.mean(axis=2, keepdims=True)

    usual = np.median(complexes(marks), axis=0).ravel()
    shifts, likeness = np.arange(-slack, slack + 1), np.empty(len(marks))
    for number, mark in enumerate(marks):
        shifted = complexes(mark + shifts).reshape(len(shifts), -1)
        fits = shifted @ usual / (np.linalg.norm(shifted, axis=1) * np.linalg.norm(usual) + 1e-300)
        marks[number], likeness[number] = mark + shifts[fits.argmax()], fits.max()
    marks = marks[likeness >= _LEAST_LIKENESS * likeness.max()]
    delay = before * step - find_onset(complexes(marks).mean(axis=0), step)
    return len(peaks), marks * step, delay


def _baseline(signals: Floats, clock: Floats, onsets: Floats) -> Floats:
    """A spline through each lead's level just before each beat; zero if none was recorded."""
    spans = np.searchsorted(clock, onsets[:, None] - np.array(_LEVEL_MS))
    spans = spans[spans[:, 1] > spans[:, 0]]
    levels = np.array([signals[:, start:stop].mean(axis=1) for start, stop in spans]).T
    if len(spans) < 2:
        return levels if len(spans) else np.zeros(1)
    knots = clock[spans].mean(axis=1)
    spline = CubicSpline(knots, levels, axis=1, bc_type="natural")
    inside = np.clip(clock, knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (clock - inside)
