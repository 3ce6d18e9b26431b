"""Add a cost for sudden changes of the current, and check the result with SciPy's optimiser.

The last line printed is the cost J.
"""

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

import defib

Values = NDArray[np.float64]


class Smoothness(defib.CostTerm):
    """price/2 ∫ (du/dt)² dt, for a current that rises from zero and falls back to it."""

    price = 0.01

    def value(self, pulse: defib.Pulse) -> float:
        return float(pulse.edges[1] * np.sum(pulse.values * self.gradient(pulse)) / 2)

    def gradient(self, pulse: defib.Pulse) -> Values:
        return self.hessian_action(pulse, pulse.values)

    def hessian_action(self, pulse: defib.Pulse, direction: Values) -> Values:
        bends = np.diff(direction, n=2, axis=0, prepend=0, append=0)
        return -self.price * bends / pulse.edges[1] ** 2


sheet = defib.slab((1.0, 1.0), (32, 32), unit="cm")
heart = defib.Heart(sheet, "rogers-mcculloch", 1.4e-3, parameters={"eta2": 0.12})
s1 = defib.InitialValue(lambda x: x[1] < 0.04, potential=100.0)
s2 = defib.Stimulus(defib.Box((0, 0), (0.5, 0.5)), amplitude=100.0, duration=1.0, start=19.0)
electrode = defib.Electrode(defib.Box((0, 0), (1, 1)), limit=40.0, initial=30.0)
pacing = defib.Pacing([s2], initial=[s1], duration=50.0)
simulation = defib.Simulation(heart, pacing, [electrode], step=0.25, end=16.0, confirm=40.0)
problem = defib.DesignProblem(
    simulation, alpha=0.01, mu=10.0, duration=4.0, coarsening=1, terms=[Smoothness()]
)

objective, guess = problem.objective(), problem.first_guess().values
test = objective.taylor_test(guess)
print(f"Taylor rates, which should be 2 and 3: {test.gradient_rate:.2f}, {test.hessian_rate:.2f}")

lower, upper = problem.bounds()
bounds = scipy.optimize.Bounds(lower.ravel(), upper.ravel())
theirs = scipy.optimize.minimize(
    objective.value_and_partials, guess.ravel(), jac=True, method="L-BFGS-B", bounds=bounds
)
print(f"L-BFGS-B reaches J = {theirs.fun:.6g} in {theirs.nfev} evaluations")

design = problem.solve()
print("the pulse:", design.pulse.values.ravel().round(1))
print(design.cost)
