"""A raw recording to action potentials that run from 0 at rest to 1 at the peak."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.ndimage import binary_dilation, uniform_filter1d

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import InputError
from defib.signals.recording import MIN_SAMPLES, Recording
from defib.signals.upstrokes import Upstrokes, find_upstrokes

_LEAD_MS = 20.0  # kept before the first upstroke, so that its foot is fitted too


@dataclass(frozen=True)
class Overrides:
    """Choices that replace the automatic ones. Times are ms, and levels in the file's unit."""

    polarity: Literal["up", "down"] | None = None
    remove_drift: bool = True
    remove_artefacts: bool = True
    #: Stretches (from, to) to leave out.
    exclude: Sequence[Sequence[float]] = ()
    #: The stretch (from, to) to use.
    window: Sequence[float] | None = None
    rest: float | None = None
    peak: float | None = None
    first_upstroke: float | None = None
    #: One length, or several that are repeated in turn.
    cycle_length: float | Sequence[float] | None = None
    #: Finer recordings are averaged down to about this step.
    step: float = 0.5


@dataclass(frozen=True)
class Prepared:
    """A normalised trace, and what was found on the way. Times are the recording's, in ms."""

    name: str
    time: Floats
    values: Floats
    #: The samples to fit: from the first upstroke on, without artefacts and gaps.
    usable: Booleans
    #: When each beat passes half its height.
    upstrokes: Floats
    #: One length, two that alternate, or none for a single beat.
    cycle_lengths: tuple[float, ...]
    polarity: str
    #: In the file's unit: raw = baseline + amplitude × values, but for artefacts.
    raw: Floats
    baseline: Floats
    amplitude: float
    artefacts: int
    noise: float
    #: How many of the recording's samples each one is the mean of.
    averaged: int = 1

    def duration(self, repolarised: float) -> float | None:
        """The median time from an upstroke until this share of the height is lost."""
        smooth = uniform_filter1d(self.values, 5)
        durations = []
        for beat in _beats(np.searchsorted(self.time, self.upstrokes), len(smooth)):
            top = beat.start + int(np.argmax(smooth[beat]))
            below = np.flatnonzero(smooth[top : beat.stop] < (1 - repolarised) * smooth[top])
            if len(below):
                durations.append(self.time[top + below[0]] - self.time[beat.start])
        return float(np.median(durations)) if durations else None


def prepare(recording: Recording, overrides: Overrides | None = None) -> Prepared:
    """Find polarity, artefacts, drift, height, upstrokes and cycle length, unless overridden."""
    try:
        return _prepare(recording, overrides or Overrides())
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None


def _prepare(recording: Recording, chosen: Overrides) -> Prepared:
    time, raw, present, averaged = _even_samples(recording, chosen)
    found = find_upstrokes(raw, time[1] - time[0], _stated_sign(chosen))
    trace = found.sign * raw
    spikes = _artefacts(trace, found) if chosen.remove_artefacts else np.zeros_like(present)
    trace = np.where(spikes, found.smooth, trace)
    if chosen.rest is None:
        baseline = _baseline(found, chosen.remove_drift)
    else:
        baseline = np.full_like(trace, found.sign * chosen.rest)
    # Peaks are read off the trace itself where the noise allows, since a median clips them.
    crest = (trace if found.noise < 0.02 * found.rise else found.smooth) - baseline
    peaks = np.array([crest[beat].max() for beat in _beats(found.samples, len(time))])
    if chosen.peak is None:
        height = float(np.median(peaks))
    else:
        height = float(found.sign * chosen.peak - np.median(baseline))
    if height <= 0:
        raise InputError("the peak does not lie beyond the resting level; check 'rest' and 'peak'")
    measured = _half_heights(time, found.smooth - baseline, found, peaks)
    upstrokes, cycle_lengths = _pacing(measured, time, chosen)
    lead = min([_LEAD_MS, *(0.1 * length for length in cycle_lengths)])
    end = upstrokes[-1] + min(cycle_lengths, default=np.inf) - lead
    usable = present & ~spikes & (time >= upstrokes[0] - lead) & (time <= end)
    if usable.sum() < MIN_SAMPLES:
        raise InputError(f"only {usable.sum()} samples follow the first upstroke")
    return Prepared(
        name=recording.name,
        time=time,
        values=(trace - baseline) / height,
        usable=usable,
        upstrokes=upstrokes,
        cycle_lengths=cycle_lengths,
        polarity="up" if found.sign > 0 else "down",
        raw=raw,
        baseline=found.sign * baseline,
        amplitude=found.sign * height,
        artefacts=int(np.sum(np.diff(spikes.astype(int), prepend=0) == 1)),
        noise=found.noise / height,
        averaged=averaged,
    )


def _stated_sign(chosen: Overrides) -> int | None:
    if chosen.polarity is not None:
        return 1 if chosen.polarity == "up" else -1
    if chosen.rest is not None and chosen.peak is not None:
        return 1 if chosen.peak > chosen.rest else -1
    return None


def _even_samples(recording: Recording, chosen: Overrides) -> tuple[Floats, Floats, Booleans, int]:
    """Even times, values with gaps bridged, which were measured, and how many each averages."""
    time, values = recording.time, recording.values.copy()
    for start, stop in chosen.exclude:
        values[(time >= start) & (time <= stop)] = np.nan
    if chosen.window is not None:
        inside = (time >= chosen.window[0]) & (time <= chosen.window[1])
        time, values = time[inside], values[inside]
    known = np.isfinite(values)
    if known.sum() < MIN_SAMPLES:
        raise InputError(
            f"'window' and 'exclude' leave {known.sum()} samples; the recording runs from "
            f"{recording.time[0]:g} to {recording.time[-1]:g} ms"
        )
    steps = np.diff(time)
    step = float(np.median(steps))
    if np.abs(steps - step).max() > 0.25 * step:
        step = max(step, chosen.step)
        if time[-1] - time[0] > 100 * step * len(time):
            raise InputError(f"time jumps by {steps.max():g} ms; choose a stretch with 'window'")
        even = np.arange(time[0], time[-1] + step / 2, step)
        # A variable-step solver's long steps are no gaps, but a rare jump in time is.
        widest = 3 * max(step, np.quantile(steps, 0.99))
        gap = np.diff(time[known], append=np.inf)[np.searchsorted(time[known], even) - 1] > widest
        time, values, known = even, np.interp(even, time[known], values[known]), ~gap
    else:
        values = np.interp(time, time[known], values[known])
    block = max(1, int(chosen.step / step + 1e-6))
    count = len(time) // block
    if count < MIN_SAMPLES:
        raise InputError(f"it lasts {time[-1] - time[0]:g} ms; check the rate or the unit of time")

    def blocks(array: np.ndarray) -> np.ndarray:
        return array[: count * block].reshape(count, block)

    return blocks(time).mean(axis=1), blocks(values).mean(axis=1), blocks(known).all(axis=1), block


def _beats(starts: Integers, length: int) -> list[slice]:
    edges = [*starts.tolist(), length]
    return [slice(a, b) for a, b in pairwise(edges) if b > a]


def _artefacts(trace: Floats, found: Upstrokes) -> Booleans:
    """Narrow spikes and their surroundings, but not the spike that crowns an upstroke."""
    excess = trace - found.smooth
    spikes = np.abs(excess) > max(0.2 * found.rise, 6 * found.noise)
    for sample in found.samples:
        crown = slice(sample - found.reach // 2, sample + 2 * found.reach)
        risen = found.smooth[crown] > found.smooth[sample - found.reach] + 0.5 * found.rise
        spikes[crown] &= ~(risen & (excess[crown] > 0))
    return np.asarray(binary_dilation(spikes, np.ones(2 * found.reach + 1, dtype=bool)))


def _baseline(found: Upstrokes, drifts: bool) -> Floats:
    """The line through the resting level of each cycle."""
    samples = np.arange(len(found.smooth), dtype=float)
    cycles = _beats(found.samples, len(samples))
    cycles = cycles[:-1] or [slice(0, len(samples))]  # the last may end before it has recovered
    baseline = np.zeros_like(samples)
    for _ in range(3):  # each pass picks the resting samples from a more level trace
        places, levels = [], []
        for cycle in cycles:
            level = found.smooth[cycle] - baseline[cycle]
            resting = level <= level.min() + 0.15 * np.ptp(level)
            places.append(np.median(samples[cycle][resting]))
            levels.append(np.median(level[resting]) + baseline[int(places[-1])])
        if not drifts or len(cycles) == 1:
            return np.full_like(samples, np.median(levels))
        trend = np.polyfit(places, levels, 1)
        wander = np.interp(samples, places, levels - np.polyval(trend, places))
        baseline = np.polyval(trend, samples) + wander
    return baseline


def _half_heights(time: Floats, level: Floats, found: Upstrokes, peaks: Floats) -> Floats:
    """When each beat rises through half its height, nearest to its steepest sample."""
    crossings = []
    for sample, peak in zip(found.samples, peaks, strict=True):
        first = max(0, sample - 4 * found.reach)
        near = level[first : sample + 4 * found.reach] - peak / 2
        rising = np.flatnonzero((near[:-1] < 0) & (near[1:] >= 0))
        if len(rising):
            at = rising[np.argmin(np.abs(first + rising - sample))]
            crossings.append(np.interp(0, near[at : at + 2], time[first + at : first + at + 2]))
    if not crossings:
        raise InputError("no upstroke starts from the resting level; check 'polarity' and 'rest'")
    return np.unique(crossings)


def _pacing(measured: Floats, time: Floats, chosen: Overrides) -> tuple[Floats, tuple[float, ...]]:
    """The upstrokes to pace by, and their cycle lengths."""
    first = measured[0] if chosen.first_upstroke is None else chosen.first_upstroke
    if not time[0] <= first < time[-1]:
        raise InputError(f"'first_upstroke' must lie between {time[0]:g} and {time[-1]:g} ms")
    if chosen.cycle_length is not None:
        lengths = np.atleast_1d(np.asarray(chosen.cycle_length, dtype=float))
        if lengths.min() < _LEAD_MS:
            raise InputError(f"'cycle_length' is in ms, and must be at least {_LEAD_MS:g}")
        intervals = np.resize(lengths, int((time[-1] - first) / lengths.min()) + 1)
        upstrokes = first + np.concatenate([[0.0], np.cumsum(intervals)])
        return upstrokes[upstrokes < time[-1]], tuple(lengths.tolist())
    upstrokes = np.concatenate([[first], measured[measured > first + 2 * _LEAD_MS]])
    intervals = np.diff(upstrokes)
    if len(intervals) >= 3:
        even, odd = float(np.median(intervals[0::2])), float(np.median(intervals[1::2]))
        swings = np.diff(intervals)
        alternates = np.all(swings[1:] * swings[:-1] < 0)
        if alternates and abs(even - odd) > max(0.01 * even, 2 * (time[1] - time[0])):
            return upstrokes, (even, odd)
    return upstrokes, (float(np.median(intervals)),) if len(intervals) else ()
