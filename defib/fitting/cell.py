"""A single paced cell. `pace` is the only place where a fit simulates one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from defib.base.arguments import NotNegative, Positive, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, SolverError, warn
from defib.cells import CellModel
from defib.cells.measurement import threshold
from defib.cells.single_cell import Cell
from defib.fitting.tracing import Constants, trace

_STEPS_PER_BEAT = 3000
_STEPS_PER_MS = 4
#: A share of the height. A cell with a higher threshold is refractory, and is not forced.
_HIGHEST_THRESHOLD = 0.25


@checked
@dataclass(frozen=True)
class CellStimulus:
    """A square pulse that would lift the potential to (1 + margin) × its threshold.

    This is equation (2.9) of Pearce-Lance (2019). The threshold is that of the gate's value at
    the moment, or of `gate` if given. `amplitude` (potential per ms) replaces the rule.
    """

    duration: Annotated[float, Field(gt=0, le=20)] = 2.0
    margin: NotNegative = 0.25
    gate: NotNegative | None = None
    amplitude: Positive | None = None


def ionic_stimulus(
    model: CellModel, stated: Mapping[str, Any], chosen: CellStimulus
) -> CellStimulus:
    """One pulse for all candidates: that of `model.measure()`, unless keys were `stated`."""
    if "gate" in stated:
        raise InputError("gate is for a model of two variables")
    beat = model.measure()
    if beat.spontaneous:
        warn(f"the {model.name} model fires by itself, and may not follow the data's rhythm")
    duration = chosen.duration if "duration" in stated else beat.stimulus.duration
    amplitude = chosen.amplitude
    if amplitude is None and beat.stimulus.amplitude > 0 and not stated:
        amplitude = beat.stimulus.amplitude
    elif amplitude is None:
        margin = chosen.margin if "margin" in stated else 1.0
        least = 0.1 * (model.peak - model.rest[0]) / duration
        amplitude = (1 + margin) * (threshold(model, duration=duration) or least)
    return CellStimulus(min(duration, 20.0), amplitude=amplitude)


def default_values(model: CellModel) -> dict[str, float]:
    """The model's defaults, but with a sharp gate, which events handle exactly."""
    values = model.values()
    sharp = model.two_variable and {"gate_width", "v_gate"} <= set(values)
    return values | {"gate_width": 0.0} if sharp else values


def _amplitude(model: CellModel, p: Constants, gate: float, stimulus: CellStimulus) -> float:
    if stimulus.amplitude is not None:
        return stimulus.amplitude
    gate = gate if stimulus.gate is None else stimulus.gate
    # For a cubic current, current / (v - rest) is a parabola, and its lower root the threshold.
    span = model.peak - model.rest[0]
    low, middle, high = (model.current(model.level(s), gate, p) / s for s in (0.25, 0.5, 0.75))
    curvature, slope = 8 * (low - 2 * middle + high), 2 * (high - low)
    root = math.sqrt(max(slope**2 - 4 * curvature * middle, 0.0))
    share = 0.5 - (slope + root) / (2 * curvature) if curvature > 0 else 0.5
    lift = span * min(max(share, 0.0), _HIGHEST_THRESHOLD)
    leak = (middle - slope / 2 + curvature / 4) / span  # a fast one drains the pulse's charge
    return float(lift * (1 + stimulus.margin) * max(1 / stimulus.duration, leak))


def pace(
    model: CellModel,
    values: Mapping[str, float],
    stimuli: Floats,
    end: float,
    stimulus: CellStimulus,
    tolerance: float = 1e-9,
    state: Floats | None = None,
) -> Floats:
    """The record (see `stepping`) of a cell from the first stimulus on. Times are ms.

    It starts from rest, or from `state`, which is then carried along. An ionic model's record
    holds the potential alone, and its stiff solver gets a hundred times the `tolerance`.
    """
    state = np.array(model.rest, dtype=float) if state is None else state
    if not model.two_variable:
        cell = Cell(model, values, 100 * tolerance, time=float(stimuli[0]))
        cell.states = state
        for stop in [*stimuli[1:].tolist(), float(end)]:
            cell.pulse(stimulus.amplitude or 0.0, stimulus.duration, stop)
        return cell.take_record()
    from defib.fitting.stepping import FAILED, NO_SWITCH, advance, new_record

    values = default_values(model) | dict(values)
    switch, level = NO_SWITCH, 0.0
    if values.get("gate_width") == 0 and "v_gate" in values:
        # With its midpoint at ±∞, the model's smooth switch gives one of the two sharp branches.
        switch, level, values["gate_width"] = list(values).index("v_gate"), values["v_gate"], 1.0
    constants, p = Constants(values), np.array([*values.values(), 0.0])
    address, floor = _address(model), 0.1
    most_steps = _STEPS_PER_BEAT * len(stimuli) + int(_STEPS_PER_MS * min(end - stimuli[0], 1e6))
    record, count = new_record(2, most_steps), 0
    for start, stop in zip(stimuli.tolist(), [*stimuli[1:].tolist(), float(end)], strict=True):
        amplitude = _amplitude(model, constants, float(state[1]), stimulus)
        off = min(start + stimulus.duration, stop)
        for p[-1], since, until in ((amplitude, start, off), (0.0, off, stop)):
            count = advance(
                address, p, state, since, until, tolerance, floor, switch, level, record, count
            )
            if count == FAILED:
                raise SolverError(f"the cell diverged or grew too stiff after {since:g} ms")
    return record[:count]


@cache
def _address(model: CellModel) -> int:
    from defib.fitting.compiled_rates import compile_rates

    def rates(t: Any, y: Any, p: Any) -> list[Any]:
        return [p.stimulus - model.current(y[0], y[1], p), -model.recovery(y[0], y[1], p)]

    statements = trace(rates, 2, [*model.parameters, "stimulus"])
    if statements is None:
        raise SolverError(f"the equations of the {model.name} model are not plain arithmetic")
    return compile_rates(statements)
