import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

from defib.fitting.data import Yields
from defib.fitting.polymerase import VALUES, YieldMisfit
from defib.optimize.cost import Penalty


def test_one_step_matches_the_integrated_equation_of_motion():
    phases = norm.ppf((np.arange(2000) + 0.5) / 2000, np.pi / 2, 1.0)
    catalysis, opening, hybrid = 4.0, 1.0, 1.0  # the step from C onto G

    def rates(t, y):
        force = np.sin(0.6 * t + phases) - 1.2 * opening + 0.9 * hybrid
        return np.concatenate([y[2000:], force + 2.0 * catalysis * np.exp(-20 * t)])

    x = solve_ivp(rates, (0, 30), np.zeros(4000), t_eval=np.arange(300) / 10, rtol=1e-7).y[:2000]
    first_exit = x[np.arange(2000), np.argmax(np.abs(x) >= 1, axis=1)]
    expected = np.mean(first_exit >= 1)
    assert 0.1 < expected < 0.9
    simulated = YieldMisfit(Yields(["CG"], [0])).simulate(VALUES, 200_000, seed=0)
    assert simulated[0] == pytest.approx(expected, abs=0.005)


def test_noise_falls_with_the_level_and_plateaus_are_ranked():
    misfit = YieldMisfit(Yields(["ACGTA"], [0], runs=100, more_runs=800))
    spread = [np.std([misfit.for_search(VALUES, s, level) for s in range(150)]) for level in (0, 1)]
    assert spread[0] / spread[1] == pytest.approx(3, rel=0.25)
    none = misfit.for_search(VALUES | {"k_dna": 30.0}, 0, 0)
    every = misfit.for_search(VALUES | {"k_s": 30.0}, 0, 0)
    assert isinstance(none, Penalty) and none.amount < every.amount
