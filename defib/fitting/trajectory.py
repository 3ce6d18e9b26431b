"""Values and events of a recorded solution, to the integrator's own accuracy."""

import numpy as np
from numba import njit

from defib.base.arrays import Floats
from defib.fitting.stepping import crossing_in, slope_at, value_at


@njit(cache=True, error_model="numpy")
def sample(record: Floats, state: int, times: Floats) -> Floats:
    """A state at increasing times; outside the record, its first or last value."""
    values = np.empty(len(times))
    step = 0
    for index in range(len(times)):
        while step + 1 < len(record) and record[step + 1, 0] <= times[index]:
            step += 1
        theta = min(max((times[index] - record[step, 0]) / record[step, 1], 0.0), 1.0)
        values[index] = value_at(record, step, state, theta)
    return values


@njit(cache=True)
def next_crossing(record: Floats, state: int, level: float, rising: bool, after: float) -> float:
    """The first time later than `after` at which the state passes `level`; NaN if none."""
    for step in range(_step_at(record, after), len(record)):
        start = record[step, 2 + 5 * state]
        # The next step's start, so that rounding cannot hide a crossing between two steps.
        last = step + 1 == len(record)
        stop = value_at(record, step, state, 1.0) if last else record[step + 1, 2 + 5 * state]
        if (start < level) == rising and (stop >= level) == rising:
            reached = (value_at(record, step, state, 1.0) >= level) == rising
            theta = crossing_in(record, step, state, level) if reached else 1.0
            time = record[step, 0] + theta * record[step, 1]
            if time > after:
                return time
    return np.nan


@njit(cache=True)
def peak(record: Floats, start: float, stop: float) -> tuple[float, float]:
    """The time and value of the first state's maximum between two times."""
    top = _step_at(record, start)
    for step in range(top, _step_at(record, stop) + 1):
        if record[step, 2] > record[top, 2]:
            top = step
    if top > 0 and record[top, 3] <= 0:
        top -= 1
    low, high = 0.0, 1.0
    for _ in range(52):
        middle = (low + high) / 2
        if slope_at(record, top, 0, middle) > 0:
            low = middle
        else:
            high = middle
    return record[top, 0] + low * record[top, 1], value_at(record, top, 0, low)


@njit(cache=True)
def _step_at(record: Floats, time: float) -> int:
    low, high = 0, len(record)
    while high - low > 1:
        middle = (low + high) // 2
        if record[middle, 0] <= time:
            low = middle
        else:
            high = middle
    return low
