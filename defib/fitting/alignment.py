"""Lay an ionic model's beats over a recording's, one by one.

An upstroke of 300 mV/ms is over between two samples. One latency for all beats would leave errors
there that outweigh everything else, and so would ignoring how the samples were averaged.
"""

import numpy as np

from defib.base.arrays import Floats
from defib.fitting.trajectory import sample
from defib.signals.preparation import Prepared

#: Beats are aligned on the samples within this many ms, and steps, of each upstroke.
_REACH_MS, _REACH_STEPS = 3.0, 3
_MOST_AVERAGED, _HALVINGS = 8, 12


class BeatAligner:
    def __init__(self, prepared: Prepared) -> None:
        self._time, self._values = prepared.time[prepared.usable], prepared.values[prepared.usable]
        step, count = prepared.time[1] - prepared.time[0], min(prepared.averaged, _MOST_AVERAGED)
        self._offsets = step * ((np.arange(count) + 0.5) / count - 0.5)
        self._reach = max(_REACH_MS, _REACH_STEPS * step)
        starts = prepared.upstrokes - 2 * self._reach
        self._beat = np.maximum(np.searchsorted(starts, self._time) - 1, 0)
        self._near = np.abs(self._time - prepared.upstrokes[self._beat]) <= self._reach

    def potential(self, record: Floats, latencies: Floats) -> Floats:
        """The model's, at the recording's samples, given each beat's latency."""
        return self._averaged(record, self._time + latencies[self._beat])

    def latencies(self, record: Floats, guesses: Floats, gain: float, offset: Floats) -> Floats:
        """Those at which gain × potential + offset has the data's area around each upstroke."""
        time, beat = self._time[self._near], self._beat[self._near]
        wanted = ((self._values - offset) / gain)[self._near]

        def excess(latencies: Floats) -> Floats:
            errors = self._averaged(record, time + latencies[beat]) - wanted
            return np.bincount(beat, errors, len(guesses))

        low, high = guesses - self._reach, guesses + self._reach
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            late = excess(middle) > 0
            low, high = np.where(late, low, middle), np.where(late, middle, high)
        below, above = excess(low), excess(high)
        found = (below <= 0) & (above > 0)
        return np.where(
            found, low - below * (high - low) / np.where(found, above - below, 1), guesses
        )

    def _averaged(self, record: Floats, times: Floats) -> Floats:
        return np.mean([sample(record, 0, times + offset) for offset in self._offsets], axis=0)
