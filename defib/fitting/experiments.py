"""An ODE against tables of measurements from one or several experiments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.fitting.misfit import Misfit, Tables, Values
from defib.fitting.ode import Ode
from defib.fitting.tracing import Constants


@dataclass(frozen=True)
class Experiment:
    """Measurements in any order of time. NaN marks a missing one."""

    times: Floats
    #: By state or observed quantity.
    measured: Mapping[str, Floats]
    #: Factors on the squared errors; 1 for a quantity that is not named.
    weights: Mapping[str, Floats | float] = field(default_factory=dict)
    #: A number or a parameter's name for each state, in place of the model's `initial`.
    initial: Mapping[str, float | str] = field(default_factory=dict)
    #: Parameters that take their own value here: a number, or another parameter's name.
    conditions: Mapping[str, float | str] = field(default_factory=dict)
    start_time: float = 0.0

    def weight(self, name: str) -> Floats:
        """Zero where the measurement is missing."""
        return np.where(np.isnan(self.measured[name]), 0.0, self.weights.get(name, 1.0))

    def setting(self, ode: Ode, values: Values) -> tuple[Values, Floats]:
        """The parameters and the initial states of this experiment."""
        own = {**values, **_resolve(self.conditions, values)}
        initial = {}
        if ode.initial is not None:
            states = np.ravel(ode.initial(Constants(own)))
            if len(states) != len(ode.states):
                raise TypeError(f"initial gives {len(states)} values for {len(ode.states)} states")
            initial = dict(zip(ode.states, states, strict=True))
        initial |= _resolve(self.initial, own)
        return own, np.array([initial[state] for state in ode.states], dtype=float)


def _resolve(entries: Mapping[str, float | str], values: Values) -> dict[str, float]:
    return {name: values[x] if isinstance(x, str) else x for name, x in entries.items()}


class _Layout:
    """Where an experiment's usable measurements lie among its sorted times."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.times, places = np.unique(experiment.times, return_inverse=True)
        #: Name, places in `times`, measurements, and square roots of their weights.
        self.series: list[tuple[str, Any, Floats, Floats]] = []
        for name, measured in experiment.measured.items():
            weight = experiment.weight(name)
            if (used := weight > 0).any():
                self.series.append((name, places[used], measured[used], np.sqrt(weight[used])))
        sizes = [np.abs(measured).max() for _, _, measured, _ in self.series]
        self.floor = 1e-3 * float(min((size for size in sizes if size > 0), default=1.0))


class OdeMisfit(Misfit):
    """Σ weight × (model - data)²."""

    kind = "ode"

    def __init__(
        self, ode: Ode, experiments: Sequence[Experiment], tolerance: float = 1e-10
    ) -> None:
        self.ode, self._tolerance = ode, tolerance
        self._layouts = [_Layout(experiment) for experiment in experiments]
        series = [entry for layout in self._layouts for entry in layout.series]
        self._factors = np.concatenate([factors for _, _, _, factors in series])
        self._measured = np.concatenate([measured for _, _, measured, _ in series])
        self.data = self._factors * self._measured

    def _solve(self, layout: _Layout, values: Values, times: Floats) -> dict[str, Floats]:
        own, initial = layout.experiment.setting(self.ode, values)
        start = layout.experiment.start_time
        states = self.ode.solve(own, initial, start, times, self._tolerance, layout.floor)
        return self.ode.quantities(own, times, states)

    def _predict(self, values: Values) -> Floats:
        parts = []
        for layout in self._layouts:
            quantities = self._solve(layout, values, layout.times)
            parts += [quantities[name][places] for name, places, _, _ in layout.series]
        return np.concatenate(parts)

    def residuals(self, values: Values) -> Floats:
        return self._factors * (self._predict(values) - self._measured)

    def tables(self, values: Values) -> Tables:
        points, curves = [], []
        for number, layout in enumerate(self._layouts, 1):
            even = np.linspace(layout.experiment.start_time, layout.times[-1], 200)
            times = np.union1d(even, layout.times)
            quantities = self._solve(layout, values, times)
            for name, places, _, _ in layout.series:
                points += [(number, name, time) for time in layout.times[places]]
                curves += [
                    (number, name, *pair) for pair in zip(times, quantities[name], strict=True)
                ]
        headings = ("experiment", "quantity", "time", "model")
        fit: dict[str, Any] = dict(zip(headings, zip(*points, strict=True), strict=False))
        fit |= {"data": self._measured, "model": self._predict(values), "weight": self._factors**2}
        return {"fit": fit, "curves": dict(zip(headings, zip(*curves, strict=True), strict=True))}

    def findings(self, values: Values) -> dict[str, Any]:
        return {"compiled": self.ode.statements is not None}
