"""Which constant shapes the action potential most (Figure 1 of Dhamala et al.)."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

from defib.base.arrays import Floats
from defib.base.record import Record
from defib.cells import ALIEV_PANFILOV

#: The paper gives no ranges. Here a spans its physiological one, and the rest vary by ±50 %.
_RANGE_OF_A = (0.0, 0.5)
_OTHERS = ("k", "eps0", "mu1", "mu2")
_SAMPLES = 21
#: The potential to which the stimulus lifts the cell.
_START = 0.4


def cell_sensitivity(
    parameters: Mapping[str, float],
) -> tuple[Floats, dict[str, tuple[Floats, Floats]]]:
    """Times and, for each constant varied alone, the mean and standard deviation of v."""
    cell, times = ALIEV_PANFILOV, np.linspace(0, 500, 251)
    usual = cell.values(parameters)
    ranges = {"a": _RANGE_OF_A} | {name: (0.5 * usual[name], 1.5 * usual[name]) for name in _OTHERS}

    def rates(_: float, state: Floats, values: SimpleNamespace) -> Floats:
        v, w = state.reshape(2, -1)
        return -np.concatenate([cell.current(v, w, values), cell.recovery(v, w, values)])

    spreads = {}
    for name, (low, high) in ranges.items():
        values = SimpleNamespace(**usual | {name: np.linspace(low, high, _SAMPLES)})
        start = np.repeat([_START, cell.rest[1]], _SAMPLES)
        beats = solve_ivp(rates, times[[0, -1]], start, t_eval=times, args=(values,), rtol=1e-6)
        spreads[name] = beats.y[:_SAMPLES].mean(axis=0), beats.y[:_SAMPLES].std(axis=0)
    return times, spreads


def add_sensitivity(record: Record, parameters: Mapping[str, float]) -> None:
    """As sensitivity.csv, and each constant's average deviation in the summary."""
    times, spreads = cell_sensitivity(parameters)
    record.files["sensitivity.csv"] = columns = {"time_ms": times}
    for name, (mean, deviation) in spreads.items():
        columns |= {f"{name}_mean": mean, f"{name}_deviation": deviation}
    record.summary["sensitivity"] = {name: spread[1].mean() for name, spread in spreads.items()}
