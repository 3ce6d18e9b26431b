"""The four phases of a Mitchell–Schaeffer action potential, and Problem I: match their lengths."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.cells import MODELS
from defib.fitting.cell import CellStimulus, default_values, pace
from defib.fitting.data import THRESHOLDS, PhaseDurations
from defib.fitting.misfit import Curves, DataMisfit, Tables, Values

MODEL = MODELS["mitchell-schaeffer"]
PHASES = ("upstroke", "plateau", "repolarisation", "recovery")
#: The stimulus of the thesis's chapter 4.
STIMULUS = CellStimulus(duration=2.0, margin=0.05, gate=0.7)


def phase_durations(
    values: Values, stimulus: CellStimulus = STIMULUS, thresholds: Sequence[float] = THRESHOLDS
) -> Floats:
    """The lengths in ms of upstroke, plateau, repolarisation and recovery after one stimulus."""
    return np.diff(_beat(values, stimulus, thresholds)[1])


def _beat(
    values: Values, stimulus: CellStimulus, thresholds: Sequence[float]
) -> tuple[Floats, Floats]:
    """The record of one beat, and the five times that bound its phases."""
    from defib.fitting.trajectory import next_crossing, peak

    p = default_values(MODEL) | dict(values)
    # Asymptotic lengths of the last three phases, with room to spare.
    plateau = p["tau_close"] * math.log(max(p["tau_out"] / (4 * p["tau_in"]), 1.0))
    fall = p["tau_out"] * (10 - math.log(thresholds[2]))
    recovery = -p["tau_open"] * math.log(1 - thresholds[3])
    end = stimulus.duration + 1.3 * (plateau + fall + recovery) + 0.3 * p["tau_close"]
    record = pace(MODEL, p, np.zeros(1), end, stimulus, tolerance=1e-10)
    begun = next_crossing(record, 0, thresholds[0], True, 0.0)
    fallen = next_crossing(record, 0, thresholds[1], False, begun)
    rested = next_crossing(record, 0, thresholds[2], False, fallen)
    recovered = next_crossing(record, 1, thresholds[3], True, rested)
    if math.isnan(recovered):
        raise SolverError("the stimulus starts no action potential with four phases")
    return record, np.array([begun, peak(record, begun, fallen)[0], fallen, rested, recovered])


class PhaseMisfit(DataMisfit):
    """Σ ω (P - P*)², by default with ω = 1/P*²."""

    kind = "phases"

    def __init__(self, given: PhaseDurations, stimulus: CellStimulus = STIMULUS) -> None:
        self._durations = np.array(given.durations, dtype=float)
        self._factors = 1 / self._durations if given.weights is None else np.sqrt(given.weights)
        self._errors = np.array(given.errors) * self._factors
        self._protocol = stimulus, given.thresholds
        self.data = self._durations * self._factors

    def residuals(self, values: Values) -> Floats:
        return phase_durations(values, *self._protocol) * self._factors - self.data

    def tables(self, values: Values) -> Tables:
        from defib.fitting.trajectory import sample

        record, events = _beat(values, *self._protocol)
        times = np.union1d(events, events[-1] * 1.05 * np.linspace(0, 1, 300) ** 1.5)
        return {
            "fit": {"phase": PHASES, "data": self._durations, "model": np.diff(events)},
            "curves": {
                "time_ms": times,
                "v": sample(record, 0, times),
                "w": sample(record, 1, times),
                "event": np.isin(times, events).astype(int),
            },
        }

    def curves(self, tables: Tables) -> Curves:
        beat = tables["curves"]
        return [{"time": beat["time_ms"], "v": beat["v"], "w": beat["w"]}]

    def findings(self, values: Values) -> dict[str, Any]:
        durations = phase_durations(values, *self._protocol).tolist()
        return {"durations_ms": dict(zip(PHASES, durations, strict=True))}

    def noise_along(self, basis: Floats, residuals: Floats) -> Floats:
        return basis.T @ (self._errors[:, None] ** 2 * basis)

    def degrees_of_freedom(self, unknowns: int) -> float:
        return math.inf
