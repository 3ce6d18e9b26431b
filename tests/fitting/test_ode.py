import math

import numpy as np
import pytest

from defib.base.errors import SolverError
from defib.fitting.cost import FitCost
from defib.fitting.data import Experiment
from defib.fitting.experiments import OdeMisfit
from defib.fitting.feedback import FEEDBACK, VALUES
from defib.fitting.ode import Ode, OdeSolver
from defib.fitting.tracing import Constants, trace
from defib.fitting.uncertainty import assess
from defib.fitting.unknowns import Unknown

DECAY = Ode(lambda t, y, p: [-p.k * p.gain * y[0]], ["y"])
NAMES = ["k", "gain"]


def test_feedback_matches_an_independent_solver():
    states = OdeSolver(FEEDBACK.rates, 3, list(VALUES)).solve(
        VALUES, np.zeros(3), 0.0, np.array([3.0, 39.0])
    )
    expected = [[88.6434, 4.5133, 0.0256], [102.4629, 12.9426, 0.1934]]
    np.testing.assert_allclose(states.T, expected, atol=1e-4)


@pytest.mark.parametrize(("fast", "size"), [(3.0, 1.0), (3.0, 1e-9), (1e7, 1.0)])
def test_linear_chain_whether_stiff_or_tiny(fast, size):
    ode = OdeSolver(lambda t, y, p: np.array([[-p.k, 0], [p.k, -1]]) @ y, 2, ["k"])
    times, initial = np.linspace(0, 5, 11), np.array([size, 0.0])
    first = np.exp(-fast * times)
    exact = size * np.column_stack([first, fast / (fast - 1) * (np.exp(-times) - first)])
    states = ode.solve({"k": fast}, initial, 0.0, times, floor=1e-3 * size)
    assert ode.statements is not None
    np.testing.assert_allclose(states.T, exact, atol=1e-8 * size)


def test_traced_code_computes_what_the_function_does():
    def rates(t, y, p):
        first = 2 ** -y[0] * np.exp(-t) / (1 + y[1] ** 2) - abs(p["a"] - 3) * np.float64(2)
        return first, (-2) ** 2 * np.sqrt(y).sum() + y[0] ** -1.5 - np.tanh(+p.a) ** -2

    names = {"np": np, "t": 0.3, "y": np.array([0.7, 1.9]), "p": [1.2], "out": [0, 0]}
    exec("\n".join(trace(rates, 2, ["a"])), names)
    assert names["out"] == pytest.approx(rates(0.3, names["y"], Constants({"a": 1.2})), rel=1e-14)


@pytest.mark.parametrize(
    "rate",
    [
        lambda t, y: -y if t > 1 else 0.0,
        lambda t, y: -y if t != 0 and t > 1 else 0.0,
        lambda t, y: -np.where(t > 1, y, 0.0),
        lambda t, y: -math.exp(math.log(y)) * (t > 1),
    ],
)
def test_branches_run_as_python(rate):
    ode = OdeSolver(lambda t, y, p: [rate(t, y[0])], 1, [])
    assert ode.statements is None
    assert ode.solve({}, np.ones(1), 0.0, np.array([3.0]))[0, 0] == pytest.approx(math.exp(-2))


@pytest.mark.parametrize("function", [math.exp, lambda x: max(np.exp(x), 0.0)])
def test_a_fallback_for_errors_is_not_compiled_in(function):
    def rates(t, y, p):
        try:
            return [function(-y[0])]
        except Exception:
            return [0.0]

    solved = OdeSolver(rates, 1, []).solve({}, np.zeros(1), 0.0, np.array([3.0]))
    assert solved[0, 0] == pytest.approx(math.log(4))


def test_a_brief_dose_is_not_stepped_over():
    ode = OdeSolver(lambda t, y, p: [np.exp(-(((t - p.at) / 0.6) ** 2))], 1, ["at"])
    for at in np.linspace(10, 90, 50):
        total = ode.solve({"at": at}, np.zeros(1), 0.0, np.array([100.0]))[0, 0]
        assert total == pytest.approx(0.6 * math.sqrt(math.pi))


def test_blow_up_is_a_solver_error():
    with pytest.raises(SolverError):
        OdeSolver(DECAY.rates, 1, NAMES).solve(
            {"k": -1e3, "gain": 1.0}, np.ones(1), 0.0, np.array([10.0])
        )


def test_weights_gaps_repeats_and_conditions():
    times, measured = np.array([2.0, 1.0, 1.0, 3.0]), np.array([0.1, 0.2, np.nan, 0.4])
    weights = {"y": np.array([4.0, 9.0, 1.0, 0.0])}
    first = Experiment(times, {"y": measured}, weights=weights, initial={"y": "k"})
    second = Experiment(
        times[:1], {"y": np.zeros(1)}, initial={"y": 1.0}, conditions={"gain": 3.0}, start_time=1.0
    )
    residuals = OdeMisfit(DECAY, NAMES, [first, second]).residuals({"k": 0.5, "gain": 1.0})
    expected = [2 * (0.5 * math.exp(-1) - 0.1), 3 * (0.5 * math.exp(-0.5) - 0.2), math.exp(-1.5)]
    np.testing.assert_allclose(residuals, expected, rtol=1e-8)


def _noisy_decay(seed, unknowns, fixed):
    times = np.linspace(0.2, 4, 8)
    measured = np.exp(-0.7 * times) + np.random.default_rng(seed).normal(0, 0.02, len(times))
    misfit = OdeMisfit(DECAY, NAMES, [Experiment(times, {"y": measured}, initial={"y": "y0"})])
    objective = FitCost(misfit, unknowns, fixed)
    return assess(objective, objective.minimize("least_squares", options={"tolerance": 1e-6}).point)


def test_intervals_cover_the_truth_95_times_in_100():
    fits = [_noisy_decay(seed, {"k": Unknown(1.0)}, {"gain": 1, "y0": 1}) for seed in range(200)]
    assert 182 <= sum(sure.low[0] < 0.7 < sure.high[0] for sure in fits) <= 198


def test_a_product_of_parameters_is_undetermined_but_spoils_no_other():
    unknowns = {name: Unknown(1.0, 0.1, 10.0, log=True) for name in ("k", "gain", "y0")}
    assert list(_noisy_decay(0, unknowns, {}).undetermined) == ["k", "gain"]
