"""Dormand–Prince 5(4), compiled once for every model. It records each step as a polynomial.

Row i of a record is the step's start t, its length h, and for each state the five coefficients
of y(t + θh) in powers of θ.
"""

import numpy as np
from numba import njit

from defib.base.arrays import Floats
from defib.fitting.compiled_rates import call_rates

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_DENSE = np.array(
    [
        *(-12715105075 / 11282082432, 0, 87487479700 / 32700410799),
        *(-10690763975 / 1880347072, 701980252875 / 199316789632),
        *(-1453857185 / 822651844, 69997945 / 29380423),
    ]
)
#: In place of a count of steps: the record is full, or the solution is not finite.
FAILED = -1
NO_SWITCH = -1


def new_record(states: int, most_steps: int) -> Floats:
    return np.empty((most_steps, 2 + 5 * states))


@njit(cache=True)
def value_at(record: Floats, step: int, state: int, theta: float) -> float:
    total = 0.0
    for power in range(4, -1, -1):
        total = total * theta + record[step, 2 + 5 * state + power]
    return total


@njit(cache=True)
def slope_at(record: Floats, step: int, state: int, theta: float) -> float:
    """The derivative in θ."""
    total = 0.0
    for power in range(4, 0, -1):
        total = total * theta + power * record[step, 2 + 5 * state + power]
    return total


@njit(cache=True)
def crossing_in(record: Floats, step: int, state: int, level: float) -> float:
    """The θ at which a step passes `level` on its way to the side where it ends."""
    ends_above = value_at(record, step, state, 1.0) >= level
    low, high = 0.0, 1.0
    for _ in range(52):
        middle = (low + high) / 2
        if (value_at(record, step, state, middle) >= level) == ends_above:
            high = middle
        else:
            low = middle
    return high


@njit(cache=True)
def evaluate(address: int, t: float, y: Floats, p: Floats) -> Floats:
    out = np.empty(len(y))
    call_rates(address, t, y, p, out)
    return out


@njit(cache=True, error_model="numpy")
def advance(
    address: int,
    p: Floats,
    y: Floats,
    t: float,
    end: float,
    tolerance: float,
    floor: float,
    switch: int,
    level: float,
    record: Floats,
    count: int,
) -> int:
    """Carry `y` from `t` to `end`, recording from row `count` on. Returns the new count.

    A step's error stays below tolerance × (|y| + floor). Unless `switch` is NO_SWITCH, a step
    ends exactly where y[0] passes `level`, and p[switch] is -∞ above it and +∞ below.
    """
    size = len(y)
    slopes, trial, rate = np.empty((7, size)), np.empty(size), np.empty(size)
    if switch != NO_SWITCH:
        p[switch] = -np.inf if y[0] >= level else np.inf
    h, first_stage, at_switch = 1e-4 * (end - t), 0, False
    for _ in range(3 * (len(record) - count)):
        if t >= end or count == len(record):
            break
        h = min(h, end - t)
        for stage in range(first_stage, 7):
            for i in range(size):
                total = 0.0
                for earlier in range(stage):
                    total += _STAGES[stage, earlier] * slopes[earlier, i]
                trial[i] = y[i] + h * total
            call_rates(address, t + _NODES[stage] * h, trial, p, rate)
            for i in range(size):
                slopes[stage, i] = rate[i]
        first_stage, squares = 1, 0.0
        record[count, 0], record[count, 1] = t, h
        for i in range(size):
            error, bulge = 0.0, 0.0
            for stage in range(7):
                error += h * _ERROR[stage] * slopes[stage, i]
                bulge += h * _DENSE[stage] * slopes[stage, i]
            squares += (error / (tolerance * (abs(y[i]) + floor))) ** 2
            change, first, last = trial[i] - y[i], h * slopes[0, i], h * slopes[6, i]
            record[count, 2 + 5 * i] = y[i]
            record[count, 3 + 5 * i] = first
            record[count, 4 + 5 * i] = 3 * change - 2 * first - last + bulge
            record[count, 5 + 5 * i] = first + last - 2 * change - 2 * bulge
            record[count, 6 + 5 * i] = bulge
        growth = min(5.0, 0.85 * (squares / size) ** -0.1) if squares < 1e8 else 0.1
        if not (squares <= size or at_switch):
            h *= growth
            if t + h == t:
                break
            continue
        if switch != NO_SWITCH and not at_switch and (trial[0] >= level) != (p[switch] < 0):
            h *= crossing_in(record, count, 0, level)
            at_switch = True
            continue
        t = end if h == end - t else t + h
        count += 1
        for i in range(size):
            y[i], slopes[0, i] = trial[i], slopes[6, i]
        h *= growth
        if at_switch:
            p[switch], first_stage, at_switch = -p[switch], 0, False
    return count if t >= end else FAILED
