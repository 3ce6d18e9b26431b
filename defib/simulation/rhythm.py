"""The rhythm of a run: its rotors, cycle length and dominant frequency."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.simulation.maps import EXCITED
from defib.simulation.rotors import find_rotors
from defib.simulation.stepper import Stepper

_PROBES, _SAMPLES = 256, 4000
#: The delay between the two potentials that make the phase, in rise times of the front.
_DELAY = 2.0
#: A node must fall to this share of the way to the peak before another upstroke counts.
_RECOVERED = 0.3


class Rhythm:
    """It is shown every step's local potential, and finds rotors at the steps in `shown`."""

    def __init__(self, stepper: Stepper, initial: Floats, shown: Sequence[int]) -> None:
        self._stepper, heart = stepper, stepper.heart
        delay = min(_DELAY * heart.front.rise_time / stepper.step, shown[-1] / 8)
        self._delay, self._shown = max(round(delay), 1), set(shown)
        self._stride = math.ceil(shown[-1] / _SAMPLES)
        probes = np.random.default_rng(0).permutation(len(heart.volumes))[:_PROBES]
        self._sample = stepper.operators.sampler(probes)
        self._traces: list[Floats] = []
        self._earlier: dict[int, Floats] = {}
        #: A row for each point on a rotor: the time, the rotor's number from 1, the coordinates.
        self._points: list[Floats] = []
        self._counts: dict[int, int] = {}
        self.watch(0, initial)

    def watch(self, m: int, potential: Floats) -> None:
        heart, operators = self._stepper.heart, self._stepper.operators
        level = heart.cell.level(EXCITED)
        if m % self._stride == 0:
            self._traces.append(self._sample(potential))
        if m + self._delay in self._shown:
            self._earlier[m + self._delay] = potential - level
        if m in self._earlier:
            now, before = map(operators.to_user, (potential - level, self._earlier.pop(m)))
            points, rotors = find_rotors(heart.mesh, now, before, operators.ranks)
            times = np.full(len(points), round(m * self._stepper.step, 9))
            self._points.append(np.column_stack([times, rotors + 1, points]))
            self._counts[m] = int(rotors.max(initial=-1)) + 1

    def counts(self) -> list[int | None]:
        """The rotors at each shown step; None until there is an earlier potential."""
        return [self._counts.get(m) for m in sorted(self._shown)]

    def columns(self) -> dict[str, Any]:
        """Of `rotors.csv`; empty if there never was one."""
        table = np.concatenate(self._points).T
        columns = dict(zip(("time_ms", "rotor", "x", "y", "z"), table, strict=False))
        return columns | {"rotor": table[1].astype(int)} if table.size else {}

    def scores(self) -> dict[str, Any]:
        traces, spacing = np.array(self._traces), self._stride * self._stepper.step
        cell = self._stepper.heart.cell
        length = cycle_length(traces, spacing, cell.level(EXCITED), cell.level(_RECOVERED))
        return {
            "rotors": self.counts()[-1],
            "cycle_length_ms": length,
            "dominant_frequency_hz": length and dominant_frequency(traces, spacing),
        }


def cycle_length(traces: Floats, spacing: float, up: float, down: float) -> float | None:
    """The median time between a probe's upstrokes. `traces` is shaped (times, probes)."""
    intervals = []
    for trace in traces.T:
        decided = np.flatnonzero((trace > up) | (trace < down))
        after = decided[1:][np.diff((trace[decided] > up).astype(int)) > 0]
        times = after - (trace[after] - up) / (trace[after] - trace[after - 1])
        intervals.append(np.diff(times))
    found = np.concatenate(intervals)
    return float(spacing * np.median(found)) if len(found) else None


def dominant_frequency(traces: Floats, spacing: float) -> float:
    """The peak of the probes' summed power spectra, in Hz."""
    size = 16 * len(traces)  # padded, as a run may hold only a few cycles
    power = sum(np.abs(np.fft.rfft(trace - trace.mean(), size)) ** 2 for trace in traces.T)
    return float(1000 * np.fft.rfftfreq(size, spacing)[np.argmax(power)])
