"""An ODE against tables of measurements from one or several experiments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.fitting.data import Experiment
from defib.fitting.misfit import Curves, DataMisfit, Tables, Values
from defib.fitting.ode import Ode, OdeSolver, quantities
from defib.fitting.tracing import Constants


def setting(experiment: Experiment, ode: Ode, values: Values) -> tuple[Values, Floats]:
    """The parameters and the initial states of this experiment."""
    own = {**values, **_resolve(experiment.conditions, values)}
    initial = {}
    if ode.initial is not None:
        states = np.ravel(ode.initial(Constants(own)))
        if len(states) != len(ode.states):
            raise TypeError(f"initial gives {len(states)} values for {len(ode.states)} states")
        initial = dict(zip(ode.states, states, strict=True))
    initial |= _resolve(experiment.initial, own)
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


class OdeMisfit(DataMisfit):
    """Σ weight × (model - data)²."""

    kind = "ode"

    def __init__(
        self,
        ode: Ode,
        parameters: Sequence[str],
        experiments: Sequence[Experiment],
        tolerance: float = 1e-10,
    ) -> None:
        self.ode, self._tolerance = ode, tolerance
        self.solver = OdeSolver(ode.rates, len(ode.states), parameters)
        self._layouts = [_Layout(experiment) for experiment in experiments]
        series = [entry for layout in self._layouts for entry in layout.series]
        self._factors = np.concatenate([factors for _, _, _, factors in series])
        self._measured = np.concatenate([measured for _, _, measured, _ in series])
        self.data = self._factors * self._measured

    def _solve(self, layout: _Layout, values: Values, times: Floats) -> dict[str, Floats]:
        own, initial = setting(layout.experiment, self.ode, values)
        start = layout.experiment.start_time
        states = self.solver.solve(own, initial, start, times, self._tolerance, layout.floor)
        return quantities(self.ode, own, times, states)

    def _predict(self, values: Values) -> Floats:
        parts = []
        for layout in self._layouts:
            solved = self._solve(layout, values, layout.times)
            parts += [solved[name][places] for name, places, _, _ in layout.series]
        return np.concatenate(parts)

    def residuals(self, values: Values) -> Floats:
        return self._factors * (self._predict(values) - self._measured)

    def tables(self, values: Values) -> Tables:
        points, curves = [], []
        for number, layout in enumerate(self._layouts, 1):
            even = np.linspace(layout.experiment.start_time, layout.times[-1], 200)
            times = np.union1d(even, layout.times)
            solved = self._solve(layout, values, times)
            for name, places, _, _ in layout.series:
                points += [(number, name, time) for time in layout.times[places]]
                curves += [(number, name, *pair) for pair in zip(times, solved[name], strict=True)]
        headings = ("experiment", "quantity", "time", "model")
        fit: dict[str, Any] = dict(zip(headings, zip(*points, strict=True), strict=False))
        fit |= {"data": self._measured, "model": self._predict(values), "weight": self._factors**2}
        return {"fit": fit, "curves": dict(zip(headings, zip(*curves, strict=True), strict=True))}

    def curves(self, tables: Tables) -> Curves:
        curves = []
        number, name, time, model = map(np.array, tables["curves"].values())
        for index, layout in enumerate(self._layouts, 1):
            rows = {entry[0]: (number == index) & (name == entry[0]) for entry in layout.series}
            own = {quantity: model[chosen] for quantity, chosen in rows.items()}
            curves.append({"time": time[rows[layout.series[0][0]]], **own})
        return curves

    def findings(self, values: Values) -> dict[str, Any]:
        return {"compiled": self.solver.statements is not None}
