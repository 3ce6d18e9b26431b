"""A cell against a restitution curve: the durations of its beats at several rates."""

from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.cells import CellModel
from defib.fitting.cell import CellStimulus, pace
from defib.fitting.data import Restitution
from defib.fitting.misfit import Curves, DataMisfit, Tables, Values
from defib.fitting.restitution import beat_times

_LONGEST_BEAT_MS = 3000.0
_POOR_FIT = 0.05


class RestitutionMisfit(DataMisfit):
    """Σ ω (APD - APD*)², with ω = 1/error², or by default 1/APD*²."""

    kind = "restitution"

    def __init__(self, model: CellModel, given: Restitution, stimulus: CellStimulus) -> None:
        self._model, self._given, self._stimulus = model, given, stimulus
        self._factors = 1 / (given.durations if given.errors is None else given.errors)
        self.data = given.durations * self._factors
        self.suit_adaptive_steps()

    def _train(self, values: Values, state: Floats, length: float, beats: int) -> Floats:
        """When each of these beats starts and ends. `state` is carried to the next stimulus."""
        stimuli, end = length * np.arange(beats, dtype=float), length * beats
        record = pace(self._model, values, stimuli, end, self._stimulus, state=state)
        return beat_times(self._model, record, stimuli, end, self._given.repolarised)[:2]

    def _dynamic(self, values: Values) -> Floats:
        given, state = self._given, np.array(self._model.rest, dtype=float)
        lengths = given.cycle_lengths
        lengths = given.intervals + given.durations if lengths is None else lengths
        found = np.zeros(len(lengths))
        for length in np.unique(lengths)[::-1]:
            starts, ends = self._train(values, state, length, given.beats)[:, -2:]
            if np.isfinite(last := ends - starts).any():
                rows = lengths == length
                # Of two alternating beats, the longer is matched with the longer data.
                side = np.sign((given.durations[rows] - given.durations[rows].mean()).round(9))
                found[rows] = np.nanmean(last) + side * (np.nanmax(last) - np.nanmin(last)) / 2
        return found

    def _premature(self, values: Values, basic: float) -> Floats:
        given, state = self._given, np.array(self._model.rest, dtype=float)
        self._train(values, state, basic, given.beats - 1)
        couplings = given.cycle_lengths
        if couplings is None:
            start, end = self._train(values, state.copy(), _LONGEST_BEAT_MS, 1)[:, 0]
            if np.isnan(start):
                raise SolverError("the stimulus starts no beat")
            couplings = end - start + given.intervals
        found = []
        for coupling in couplings:
            early = state.copy()
            self._train(values, early, coupling, 1)
            start, end = self._train(values, early, _LONGEST_BEAT_MS, 1)[:, 0]
            found.append(end - start)
        return np.nan_to_num(found)

    def durations(self, values: Values) -> Floats:
        """The model's, in ms; 0 where it does not fire."""
        basic = self._given.basic_cycle_length
        return self._dynamic(values) if basic is None else self._premature(values, basic)

    def residuals(self, values: Values) -> Floats:
        return self.durations(values) * self._factors - self.data

    def tables(self, values: Values) -> Tables:
        given = self._given
        by_interval = given.cycle_lengths is None
        rate = (
            {"interval_ms": given.intervals}
            if by_interval
            else {"cycle_length_ms": given.cycle_lengths}
        )
        return {"fit": {**rate, "data": given.durations, "model": self.durations(values)}}

    def curves(self, tables: Tables) -> Curves:
        time, data, model = tables["fit"].values()
        return [{"time": time, "duration": model, "data": data}]

    def findings(self, values: Values) -> dict[str, Any]:
        return {
            "largest_error_ms": float(np.abs(self.durations(values) - self._given.durations).max())
        }

    def cautions(self, values: Values) -> list[str]:
        found, wanted = self.durations(values), self._given.durations
        worst = int(np.abs(found / wanted - 1).argmax())
        if abs(found[worst] / wanted[worst] - 1) <= _POOR_FIT:
            return []
        beat = f"lasts {found[worst]:.4g} ms" if found[worst] else "does not fire"
        return [f"where the data have {wanted[worst]:g} ms, the model's beat {beat}"]

    def noise_along(self, basis: Floats, residuals: Floats) -> Floats:
        if self._given.errors is None:
            return super().noise_along(basis, residuals)
        return np.eye(basis.shape[1])

    def degrees_of_freedom(self, unknowns: int) -> float:
        return super().degrees_of_freedom(unknowns) if self._given.errors is None else np.inf
