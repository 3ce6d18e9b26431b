"""How a cell answers regular pacing: 1:1, 2:2 or 2:1, and its restitution curve."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.cells import CellModel
from defib.fitting.cell import CellStimulus, pace
from defib.fitting.misfit import Values

#: Shares of the height: a beat starts at the first, must pass the second, and ends at the third.
_START, _EXCITED, _END = 0.13, 0.5, 0.05
_SAME_DURATION = 0.005
_LONGEST_PATTERN = 6


@dataclass(frozen=True)
class PacedBeats:
    """One entry for each stimulus; NaN where it started no beat. Times are ms."""

    durations: Floats
    #: The diastolic interval before each beat.
    intervals: Floats
    peaks: Floats

    @property
    def period(self) -> int | None:
        """After how many stimuli the last beats repeat themselves."""
        for period in range(1, min(_LONGEST_PATTERN, len(self.durations) // 2) + 1):
            last = self.durations[-min(period + _LONGEST_PATTERN, len(self.durations) // 2 + 1) :]
            later, earlier = last[period:], last[:-period]
            if len(later) and np.allclose(later, earlier, rtol=_SAME_DURATION, equal_nan=True):
                return period
        return None

    @property
    def ratio(self) -> str:
        """Stimuli to beats, as in "1:1", "2:2" and "2:1"; or "irregular"."""
        if (period := self.period) is None:
            return "irregular"
        return f"{period}:{np.isfinite(self.durations[-period:]).sum()}"


def beat_times(
    model: CellModel, record: Floats, stimuli: Floats, end: float, repolarised: float
) -> Floats:
    """For each stimulus, its beat's start, end and peak, in three rows; NaN if it starts none.

    A beat starts halfway up the model's height. It ends this share of the way from its peak back
    to the potential at its stimulus, or with the next beat.
    """
    from defib.fitting.trajectory import next_crossing, peak, sample

    half, before = model.level(_EXCITED), sample(record, 0, stimuli)
    starts = np.array([next_crossing(record, 0, half, True, time) for time in stimuli])
    fired = np.flatnonzero((before < half) & (starts < np.append(stimuli[1:], end)))
    found = np.full((3, len(stimuli)), np.nan)
    for index, following in zip(fired, [*stimuli[fired[1:]], end], strict=False):
        top, height = peak(record, starts[index], following)
        level = height - repolarised * (height - before[index])
        stop = np.fmin(next_crossing(record, 0, level, False, top), following)
        found[:, index] = starts[index], stop, height
    return found


def respond(
    model: CellModel,
    values: Values,
    cycle_length: float | Sequence[float],
    stimulus: CellStimulus,
    stimuli: int = 40,
) -> PacedBeats:
    """Pace from rest at one cycle length, or at several in turn."""
    from defib.fitting.trajectory import next_crossing, peak, sample

    extra = 3  # stimuli that let the last counted beat end as the others do
    times = np.cumsum([0.0, *np.resize(np.asarray(cycle_length, dtype=float), stimuli + extra)])
    record = pace(model, values, times[:-1], times[-1], stimulus, tolerance=1e-8)
    if not model.two_variable:  # its rest moves with the rate, so levels cannot end a beat
        begun, ended, peaks = beat_times(model, record, times[:-1], times[-1], 0.9)
        # A strong stimulus lifts a refractory cell too, but not for long.
        longest = np.nanmax((ended - begun)[stimuli // 2 :], initial=0)
        begun[ended - begun < 0.15 * longest] = np.nan
        before = np.fmax.accumulate(np.append(np.nan, (ended + 0 * begun)[:-1]))
        return PacedBeats(
            *np.array([ended - begun, begun - before, peaks + 0 * begun])[:, :stimuli]
        )
    rested = sample(record, 0, times[:-1]) < model.level(_START)
    excited = np.array(
        [next_crossing(record, 0, model.level(_EXCITED), True, t) for t in times[:-1]]
    )
    fired = np.flatnonzero(rested & (excited < times[1:]))
    starts = [next_crossing(record, 0, model.level(_START), True, times[i]) for i in fired]
    found, last_end = np.full((3, stimuli + extra), np.nan), np.nan
    for index, start, following in zip(fired, starts, [*starts[1:], times[-1]], strict=False):
        end = float(np.fmin(next_crossing(record, 0, model.level(_END), False, start), following))
        found[:, index] = end - start, start - last_end, peak(record, start, end)[1]
        last_end = end
    return PacedBeats(*found[:, :stimuli])


def restitution(
    model: CellModel, values: Values, cycle_lengths: Iterable[float], stimulus: CellStimulus
) -> dict[str, list[Any]]:
    """A row for each distinct beat of the settled response, until the first that is blocked."""
    rows = []
    for length in cycle_lengths:
        try:
            response = respond(model, values, length, stimulus)
        except SolverError:
            continue
        last = slice(-(response.period or _LONGEST_PATTERN), None)
        beats = zip(response.intervals[last], response.durations[last], strict=True)
        rows += [(length, response.ratio, *beat) for beat in beats if np.isfinite(beat).all()]
        if np.isnan(response.durations[last]).any():
            break
    headings = ("cycle_length_ms", "response", "interval_ms", "duration_ms")
    return {heading: [row[i] for row in rows] for i, heading in enumerate(headings)}
