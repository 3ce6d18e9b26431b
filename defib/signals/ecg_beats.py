"""Average the beats of a multi-lead recording into one."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import InputError, warn
from defib.signals.ecg_cleaning import bridge, clean
from defib.signals.ecg_files import Ecg
from defib.signals.ecg_names import listing
from defib.signals.ecg_rhythm import find_beats as find_beats
from defib.signals.ecg_rhythm import steepness, time_scale

# These times suit a human, and shrink with the `time_scale` of a faster rhythm.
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
    #: From each beat to the next, ectopic ones included.
    cycles_ms: Floats
    pacing_spikes: int


def find_onset(
    signals: Floats, sample_ms: float, scale: float = 1.0, quiet_ms: float = 10.0
) -> float:
    """When the only complex of these signals leaves the baseline, in ms, after `quiet_ms` on it."""
    steep = steepness(signals, sample_ms / scale)
    floor = np.percentile(steep, 10)
    steep = np.sqrt(np.maximum(steep**2 - floor**2, 0))
    # The first steep wave, not the steepest: a model's T wave can outdo its QRS complex.
    rise = int(np.argmax(steep >= 0.5 * steep.max()))
    level = min(max(0.08 * steep.max(), 2 * floor), 0.4 * steep.max())
    quiet = maximum_filter1d(steep, max(1, round(quiet_ms * scale / sample_ms)))[:rise] < level
    if not quiet.any():
        return 0.0
    last_quiet = np.flatnonzero(quiet)[-1]
    after = last_quiet + np.argmax(steep[last_quiet:] >= level)
    crossing = np.interp(level, steep[after - 1 : after + 1], [after - 1, after])
    return float(crossing * sample_ms)


def onset_lag(beat: Floats, times: Floats, scale: float = 1.0) -> float:
    """How late `find_onset` is for a model's beat, which starts at time 0 but rises slowly."""
    clock = np.arange(-_LEAD_IN_MS * scale, times[-1], scale)
    padded = np.array([np.interp(clock, times, lead) for lead in beat])
    return find_onset(padded, scale, scale) - _LEAD_IN_MS * scale


def average_beat(
    ecg: Ecg,
    times: Floats,
    *,
    onset_ms: float | None = None,
    onset_lag_ms: float = 0.0,
    model_beat: Floats | None = None,
    remove_baseline: bool = True,
) -> AveragedBeat:
    """One beat at evenly spaced `times`, counted from its onset.

    `onset_ms` is the start of any one beat. Otherwise the onset is before the first deflection by
    `onset_lag_ms`, or by the `onset_lag` of `model_beat`. A recording with no room for a second
    beat is taken as one. Each lead is averaged over the beats in which it has no gap.
    """
    _check_length(ecg, times[-1])
    ecg, spikes = clean(ecg)
    signals, present, step = bridge(ecg.signals), np.isfinite(ecg.signals), ecg.sample_ms
    clock = step * np.arange(signals.shape[1], dtype=np.float64)
    peaks = find_beats(ecg.signals, step)
    scale = time_scale(peaks, step)
    if model_beat is not None:
        onset_lag_ms = onset_lag(model_beat, times, scale)
    if ecg.duration_ms < 2 * times[-1] + _LEAD_IN_MS and len(peaks) < 4:
        if onset_ms is None and ecg.duration_ms < times[-1] + step:
            onset_ms = 0.0
        elif onset_ms is None:
            onset_ms = max(find_onset(signals, step) - onset_lag_ms, 0.0)
        found, onsets = 1, np.array([onset_ms])
    else:
        found, onsets = len(peaks), _onsets(ecg, signals, present, peaks, scale)
        if onset_ms is None:
            onsets = onsets - onset_lag_ms
        else:
            onsets = onsets - (onsets[np.abs(onsets - onset_ms).argmin()] - onset_ms)
        _warn_of_rhythm(ecg, signals, present, peaks, times[-1])
    if remove_baseline:
        spans = np.searchsorted(clock, onsets[:, None] - scale * np.array(_LEVEL_MS))
        spans = spans[spans[:, 1] > spans[:, 0]]
        signals = np.array(
            [
                lead - _baseline(lead, clock, spans[known])
                for lead, known in zip(signals, _covered(present, *spans.T), strict=True)
            ]
        )
    whole = onsets[(onsets >= 0) & (onsets + times[-1] <= ecg.duration_ms + step / 2)]
    if not len(whole):
        raise InputError(
            f"{ecg.path}: the recording is shorter than a beat: it ends "
            f"{ecg.duration_ms - onsets[0]:.0f} ms after the onset at {onsets[0]:.0f} ms, and "
            f"the model runs for {times[-1]:g} ms"
        )
    limits = np.searchsorted(clock, [whole, whole + times[-1]])
    covered = _covered(present, limits[0], limits[1] + 1)
    _check_gaps(ecg, covered)
    width = int((times[1] - times[0]) / step + 1e-6)
    if width > 1:  # average what thinning would drop; an even window lags by half a sample
        signals = uniform_filter1d(signals, width, axis=1, mode="nearest")
        clock = clock - step / 2 * (width % 2 == 0)
    wanted = whole[:, None] + times
    beat = [
        CubicSpline(clock, lead)(wanted[known]).mean(axis=0)
        for lead, known in zip(signals, covered, strict=True)
    ]
    used = whole[covered.any(axis=0)]
    cycles = np.diff(peaks) * step
    return AveragedBeat(np.array(beat), found, len(used), float(used[0]), cycles, spikes)


def _covered(present: Booleans, starts: Integers, stops: Integers) -> Booleans:
    """(leads, stretches): whether the lead has every sample of the stretch."""
    stretches = [present[:, a:b].all(axis=1) for a, b in zip(starts, stops, strict=True)]
    return np.array(stretches, dtype=bool).reshape(-1, len(present)).T


def _check_gaps(ecg: Ecg, covered: Booleans) -> None:
    for name, lead, known in zip(ecg.names, ecg.signals, covered, strict=True):
        if not known.any():
            missing = np.isnan(lead)
            raise InputError(
                f"{ecg.path}: lead '{name}' has {missing.sum()} NaN or missing samples, the first "
                f"at {missing.argmax() * ecg.sample_ms:g} ms, and no whole beat between them; "
                "list the lead in `ignore`"
            )
    if partial := [name for name, known in zip(ecg.names, covered, strict=True) if not known.all()]:
        warn(
            f"{ecg.path}: averaged over as few as {covered.sum(axis=1).min()} of the "
            f"{covered.shape[1]} beats, as they have gaps: {listing(partial)}"
        )


def _check_length(ecg: Ecg, beat_ms: float) -> None:
    if ecg.duration_ms + ecg.sample_ms / 2 < beat_ms:
        raise InputError(
            f"{ecg.path}: the recording is shorter than a beat: it lasts {ecg.duration_ms:g} ms, "
            f"and the model runs for {beat_ms:g} ms (`duration_ms`)"
        )


def _warn_of_rhythm(
    ecg: Ecg, signals: Floats, present: Booleans, peaks: Integers, beat_ms: float
) -> None:
    if len(peaks) < 2:
        return
    cycle = float(np.median(np.diff(peaks)))
    if cycle * ecg.sample_ms < beat_ms:
        warn(
            f"{ecg.path}: its beats are {cycle * ecg.sample_ms:.0f} ms apart, so the "
            f"{beat_ms:g} ms that the model runs for (`duration_ms`) reach into the next one"
        )
    if not present.all():
        return
    # The columns of a printout are sometimes saved side by side, as if recorded at once.
    smooth = gaussian_filter1d(signals, min(4 / ecg.sample_ms, cycle / 100), axis=1)
    slopes = np.abs(np.gradient(smooth, axis=1))
    near, far = (
        np.median(maximum_filter1d(slopes, 2 * round(reach) + 1, axis=1)[:, peaks], axis=1)
        for reach in (min(60 / ecg.sample_ms, cycle / 6), 0.6 * cycle)
    )
    apart = (near < 0.3 * far) & (far > 0.2 * far.max())
    if apart.sum() > 1:
        names = listing([name for name, late in zip(ecg.names, apart, strict=True) if late])
        warn(
            f"{ecg.path}: {names} do not beat with the other leads; if they were recorded in turn, "
            "save each at its own time with NaN elsewhere, or list them in `ignore`"
        )


def _onsets(ecg: Ecg, signals: Floats, present: Booleans, peaks: Integers, scale: float) -> Floats:
    """When each of the usual beats starts."""
    step = ecg.sample_ms
    before, after, slack = (max(1, round(ms * scale / step)) for ms in (_LEAD_IN_MS, 80, 20))
    marks = peaks[(peaks >= before + slack) & (peaks + after + slack < signals.shape[1])]
    covered = _covered(present, marks - before - slack, marks + after + slack)
    marks, covered = marks[covered.any(axis=0)], covered[:, covered.any(axis=0)]
    if not len(marks):
        raise InputError(f"{ecg.path}: no whole beat was found")
    # Beats are aligned on the leads that they share. Without any, each set has its own onset.
    if covered.all(axis=1).any():
        sets = np.zeros(len(marks), dtype=int)
    else:
        sets = np.unique(covered, axis=1, return_inverse=True)[1].ravel()
    if sets.any():
        warn(f"{ecg.path}: no lead is recorded throughout, so the leads may be 10 ms out of step")
    quiet_ms = 30 if sets.any() else 10  # a few leads can all stand still within a complex
    window, onsets = np.arange(-before, after), []
    for number in range(sets.max() + 1):
        own = covered[:, sets == number]
        aligned, usual = _align(signals[own.all(axis=1)], marks[sets == number], window, slack)
        weights = own[:, usual] / np.maximum(own[:, usual].sum(axis=1, keepdims=True), 1)
        mean = np.einsum("bls,lb->ls", _complexes(signals, aligned[usual], window), weights)
        onsets.append((aligned[usual] - before) * step + find_onset(mean, step, scale, quiet_ms))
    return np.sort(np.concatenate(onsets))


def _complexes(signals: Floats, marks: Integers, window: Integers) -> Floats:
    """(beats, leads, samples), each about its mean."""
    cut = signals[:, marks[:, None] + window].transpose(1, 0, 2)
    return cut - cut.mean(axis=2, keepdims=True)


def _align(
    signals: Floats, marks: Integers, window: Integers, slack: int
) -> tuple[Integers, Booleans]:
    """The marks moved to match the median complex, and which of the beats resemble it."""
    usual = np.median(_complexes(signals, marks, window), axis=0).ravel()
    shifts, likeness, aligned = np.arange(-slack, slack + 1), np.empty(len(marks)), marks.copy()
    for number, mark in enumerate(marks):
        shifted = _complexes(signals, mark + shifts, window).reshape(len(shifts), -1)
        fits = shifted @ usual / (np.linalg.norm(shifted, axis=1) * np.linalg.norm(usual) + 1e-300)
        aligned[number], likeness[number] = mark + shifts[fits.argmax()], fits.max()
    return aligned, likeness >= min(_LEAST_LIKENESS * likeness.max(), likeness.max())


def _baseline(lead: Floats, clock: Floats, spans: Integers) -> Floats | float:
    """A spline through the lead's level in each span; zero if none was recorded."""
    levels = [lead[start:stop].mean() for start, stop in spans]
    knots, first = np.unique(
        clock[np.minimum(spans, len(clock) - 1)].mean(axis=1), return_index=True
    )
    if len(knots) < 2:
        return float(levels[0]) if levels else 0.0
    spline = CubicSpline(knots, np.array(levels)[first], bc_type="natural")
    inside = np.clip(clock, knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (clock - inside)
