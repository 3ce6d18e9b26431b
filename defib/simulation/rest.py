"""The potential of tissue that is left alone, from which a shock's cost is counted."""

from collections import deque

import numpy as np

from defib.base.arrays import Floats
from defib.cells.single_cell import Cell
from defib.simulation.stepper import Stepper

#: In ms: many time constants of a resting membrane, yet too short for concentrations to drift.
_SETTLING = 100.0


def resting_potential(stepper: Stepper) -> Floats | float:
    """A number, or a local vector where an ionic model's parameters vary by node.

    An ionic model's starting values are seldom quite at rest, least of all with other parameters.
    Tissue that fires by itself has no rest, and keeps its starting value.
    """
    heart, cell = stepper.heart, stepper.heart.cell
    if cell.two_variable:
        return cell.rest[0]
    if any(map(np.ndim, heart.values.values())):
        start = stepper.operators.to_local(heart.resting_state())
        (frame,) = deque(stepper.state(0, start, end=round(_SETTLING / stepper.step) or 1), 1)
        return np.where(frame[0] < cell.level(0.4), frame[0], cell.rest[0])
    alone = Cell(cell, heart.values)
    alone.advance(_SETTLING)
    fired = alone.take_record()[:, 2].max() > cell.level(0.4)
    return cell.rest[0] if fired else float(alone.states[0])
