"""What one beat of a cell looks like, and what it takes to start one."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.cells.kept import kept
from defib.cells.model import CellModel, PulseTrain
from defib.cells.single_cell import Cell, samples

#: In ms: how long a stimulated cell may take to fire, and how long a beat is followed.
_LATENCY, _LONGEST_BEAT = 100.0, 5000.0
#: A cell has fired when its potential passes this share of the way from rest to peak.
_FIRED = 0.5


@dataclass(frozen=True)
class MeasuredCell:
    """The first beat from a model's `rest`. Potentials are in its unit, and times in ms."""

    #: The potential when the stimulus starts; in a cell that beats by itself, the lowest before.
    rest: float
    peak: float
    #: From the steepest point of the upstroke to 50 and 90 % of the way back; None if never.
    apd50: float | None
    apd90: float | None
    #: The steepest slope of the potential, per ms.
    upstroke_slope: float
    #: The weakest stimulus of 1 ms that fires the cell, in units of the potential per ms.
    threshold: float
    #: Whether the cell's own currents carry the potential up from there.
    excitable: bool
    #: Whether it fires with no stimulus.
    spontaneous: bool
    #: What started the beat: the model's own stimulus if that fires it, else twice the threshold.
    stimulus: PulseTrain

    @property
    def upstroke_time(self) -> float:
        """The beat's height over its steepest slope, in ms."""
        return (self.peak - self.rest) / self.upstroke_slope


def measure(model: CellModel, parameters: Mapping[str, Any] | None = None) -> MeasuredCell:
    question = ["measure", *identity(model, parameters)]
    stored = kept(question, lambda: asdict(_measure(model, parameters)))
    return MeasuredCell(**stored | {"stimulus": PulseTrain(**stored["stimulus"])})


def identity(model: CellModel, parameters: Mapping[str, Any] | None) -> list[Any]:
    """All that a single cell's behaviour depends on, as plain data."""
    values = [np.asarray(value, float).tolist() for value in model.values(parameters).values()]
    return [model.fingerprint, float(model.peak), model.pacing and asdict(model.pacing), values]


def _response(
    model: CellModel, parameters: Any, amplitude: float, duration: float, end: float
) -> tuple[float, float]:
    """The potential as a pulse ends, and the highest that it gets."""
    cell = Cell(model, parameters, 1e-6)
    cell.advance(duration, amplitude)
    after_pulse = float(cell.states[0])
    cell.advance(duration + end)
    return after_pulse, float(cell.take_record()[:, 2].max())


def threshold(
    model: CellModel, parameters: Mapping[str, Any] | None = None, duration: float = 1.0
) -> float:
    """The weakest pulse of `duration` ms that fires the resting cell, to a part in a thousand."""

    def fires(amplitude: float) -> bool:
        return _response(model, parameters, amplitude, duration, _LATENCY)[1] > model.level(_FIRED)

    low, high = 0.0, (model.level(_FIRED) - model.rest[0]) / duration
    if fires(low):
        return low
    for _ in range(12):
        if fires(high):
            break
        low, high = high, 2 * high
    while high - low > 1e-3 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if fires(middle) else (middle, high)
    return high


def _measure(model: CellModel, parameters: Mapping[str, Any] | None) -> MeasuredCell:
    fired, weakest = model.level(_FIRED), threshold(model, parameters)
    spontaneous = _response(model, parameters, 0.0, 1.0, _LONGEST_BEAT)[1] > fired
    lifted, highest = _response(model, parameters, 1.02 * weakest, 1.0, _LATENCY)
    excitable = spontaneous or highest - lifted > 0.1 * (fired - model.rest[0])
    usual = PulseTrain(0.0 if spontaneous else 2 * weakest)
    for stimulus in (model.pacing or usual, usual):
        cell = Cell(model, parameters, 1e-8)
        cell.advance(stimulus.start)
        cell.take_record()
        cell.pulse(stimulus.amplitude, stimulus.duration, stimulus.start + _LONGEST_BEAT)
        time, (potential,) = samples(cell.take_record())
        if potential.max() > fired:
            break
    figures = beat_figures(time, potential, fired, paced=stimulus.amplitude != 0)
    return MeasuredCell(*figures, weakest, excitable, spontaneous, stimulus)


def beat_figures(
    time: Floats, potential: Floats, fired: float, paced: bool = True
) -> tuple[float, float, float | None, float | None, float]:
    """Rest, peak, APD50, APD90 and the steepest slope of the first beat that passes `fired`."""
    above = potential > fired
    rises = np.flatnonzero(above[1:] & ~above[:-1])
    up = int(rises[0]) if len(rises) else 0
    start = 0 if paced else int(potential[: up + 1].argmin())
    rest = float(potential[start])
    # The beat lasts until the next one rises from below half of this height; a notch is higher.
    fallen = up + np.flatnonzero(potential[up:] < (rest + fired) / 2)
    later = rises[rises > fallen[0]] if len(fallen) else []
    end = later[0] if len(later) else len(time)
    time, potential = time[start:end], potential[start:end]
    top = int(potential.argmax())
    slopes = np.diff(potential[: top + 2]) / np.maximum(np.diff(time[: top + 2]), 1e-7)
    steepest = int(slopes.argmax())
    upstroke, peak = time[steepest : steepest + 2].mean(), float(potential[top])

    def duration(share: float) -> float | None:
        level = peak - share * (peak - rest)
        below = top + np.flatnonzero(potential[top:] < level)
        if not len(below):
            return None
        pair = [below[0], below[0] - 1]
        return float(np.interp(level, potential[pair], time[pair]) - upstroke)

    return rest, peak, duration(0.5), duration(0.9), float(slopes[steepest])
