"""A cell under regular stimuli, and the state that it settles in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, suggestion, warn
from defib.cells.kept import kept
from defib.cells.measurement import beat_figures, identity, measure
from defib.cells.model import CellModel, PulseTrain
from defib.cells.single_cell import Cell, samples

_MOST_BEATS = 2000
#: A cell has settled when no state changes in a beat by more than this share of its size.
_SETTLED = 1e-5


@dataclass(frozen=True, eq=False)
class PacedCell:
    """The course of a paced cell. `time` is in ms, from the first stimulus, in uneven steps."""

    time: Floats
    #: Each state's values at those times, by name. `paced["V"]` reads one too.
    states: Mapping[str, Floats]
    #: For each stimulus, in ms; NaN where it started no beat, or the beat did not end in time.
    apd90: Floats

    @property
    def potential(self) -> Floats:
        """The first state."""
        return next(iter(self.states.values()))

    def __getitem__(self, name: str) -> Floats:
        if name not in self.states:
            raise InputError(f"no state '{name}'; {suggestion(name, self.states)}")
        return self.states[name]


def _train(
    model: CellModel, parameters: Any, cycle_length: float, stimulus: PulseTrain | None
) -> PulseTrain:
    stimulus = stimulus or measure(model, parameters).stimulus
    if not stimulus.duration < cycle_length < math.inf:
        raise InputError(
            f"the cycle length is {cycle_length:g} ms, but must be finite and longer than the "
            f"stimulus of {stimulus.duration:g} ms"
        )
    return stimulus


def pace(
    model: CellModel, cycle_length: float, beats: int, parameters: Any, stimulus: PulseTrain | None
) -> PacedCell:
    if not (isinstance(beats, int | np.integer) and beats > 0):
        raise InputError(f"beats must be a positive whole number, not {beats!r}")
    stimulus = _train(model, parameters, cycle_length, stimulus)
    cell, fired = Cell(model, parameters, kept=len(model.states)), model.level(0.5)
    records, durations = [], []
    for beat in range(1, beats + 1):
        cell.pulse(stimulus.amplitude, stimulus.duration, beat * cycle_length)
        records.append(cell.take_record())
        time, (potential,) = samples(records[-1][:, :7])
        started = potential[0] < fired < potential.max()
        durations.append(beat_figures(time, potential, fired)[3] if started else None)
    time, values = samples(np.concatenate(records), 2)
    return PacedCell(time, dict(zip(model.states, values, strict=True)), np.array(durations, float))


def steady(
    model: CellModel, cycle_length: float, parameters: Any, stimulus: PulseTrain | None
) -> CellModel:
    stimulus = replace(_train(model, parameters, cycle_length, stimulus), period=cycle_length)
    question = ["steady", *identity(model, parameters), *map(float, vars(stimulus).values())]
    states, doubt = kept(question, lambda: _settle(model, parameters, stimulus))
    paced = f"paced every {cycle_length:g} ms, the {model.name} model"
    if states[0] > model.level(0.5):
        raise InputError(f"{paced} is still excited at the next stimulus; pace it more slowly")
    if doubt:
        warn(f"{paced} {doubt}")
    return replace(model, rest=tuple(states), pacing=replace(stimulus, start=0.0))


def _settle(model: CellModel, parameters: Any, stimulus: PulseTrain) -> tuple[list[float], str]:
    """The states just before a stimulus, and any reason to doubt them."""
    cell = Cell(model, parameters, kept=len(model.states))
    history, doubt = [cell.states.copy()], ""
    for _ in range(_MOST_BEATS):
        cell.time = 0.0
        cell.pulse(stimulus.amplitude, stimulus.duration, stimulus.period)
        course = cell.take_record()[:, 2::5]
        sizes = np.abs(course).max(axis=0) + 1e-300
        changes = np.abs(cell.states - history[::-1]) / sizes
        history = [*history[-3:], cell.states.copy()]
        if len(repeats := np.flatnonzero(changes.max(axis=1) < _SETTLED)):
            # An alternation that is dying away repeats after two beats first.
            if repeats[0] and changes[0].max() < 100 * _SETTLED:
                continue
            if repeats[0]:
                doubt = f"repeats itself only every {repeats[0] + 1} beats; the last one is used"
            elif course[:, 0].max() < model.level(0.5):
                doubt = "does not fire"
            return cell.states.tolist(), doubt
    name, change = model.states[changes[0].argmax()], changes[0].max()
    doubt = f"has not settled in {_MOST_BEATS} beats: '{name}' still changes by {change:.3%} a beat"
    return cell.states.tolist(), doubt
