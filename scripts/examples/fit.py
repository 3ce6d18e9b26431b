"""Fit a Mitchell–Schaeffer cell to recordings at two cycle lengths, held as arrays.

The last line is the fitted tau_close in ms. The recordings were made with 150.
"""

from pathlib import Path

import numpy as np

import defib

folder = Path(__file__).resolve().parents[2] / "problems"
traces = []
for name in ("paced-600ms.csv", "paced-900ms.csv"):
    time, potential = np.loadtxt(folder / name, delimiter=",", skiprows=1, unpack=True)
    traces.append(defib.Trace(potential, time, name=name))

fit = defib.FitProblem("mitchell-schaeffer", traces, {"tau_open": (50, 300)}).solve()

for name, (low, high) in fit.intervals.items():
    print(f"{name:9} = {fit.parameters[name]:<8.4g} (95 %: {low:.4g} to {high:.4g})")
print(f"{fit.parameters['tau_close']:.2f}")
