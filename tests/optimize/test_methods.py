"""What is particular to each method, against its published rule or another library."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from toy_problems import toy_problem

from defib.optimize import cma_es, dops, gaussian_process, surrogate_search
from defib.optimize.cma_strategy import Strategy
from defib.optimize.cost import Budget, Cost, Penalty
from defib.optimize.minimize import minimize
from defib.optimize.multistart import starting_points
from defib.optimize.result import Status
from defib.optimize.space import SearchSpace


def trail(function, start, evaluations, bounds=None, **settings):
    seen = []

    def cost(point):
        seen.append(point)
        return function(point)

    minimize(cost, start, bounds, budget=Budget(evaluations), **settings)
    return np.array(seen)


def test_compass_polls_by_relative_steps_and_contracts():
    points = trail(lambda x: (x[0] - 5) ** 2 + (x[1] - 200) ** 2, [5, 200], 9, method="compass")
    first = np.array([[1, 0], [0, 40], [-1, 0], [0, -40]])
    assert points[1:] - [5, 200] == pytest.approx(np.vstack([first, 0.85 * first]))


def test_hybrid_compass_weights_directions_by_their_gain():
    points = trail(lambda x: x[0] + 2 * x[1], [1, 1], 6, method="hybrid_compass")
    assert points[5] == pytest.approx([1 - 0.2 / 3, 1 - 0.4 / 3])


def test_golden_compass_cuts_the_step_three_times():
    points = trail(lambda x: abs(x[0] - 1.13), [1], 8, method="golden_compass")
    fractions = [0.381966, 0.618034, 0.763932, 0.527864, (0.527864 + 0.763932) / 2]
    assert (points[3:, 0] - 1) / 0.2 == pytest.approx(fractions, abs=1e-6)


def test_front_track_rescales_each_longer_step():
    points = trail(lambda x: -x[0], [1], 6, method="front_track_compass")
    assert points[3:, 0] == pytest.approx(np.cumprod(1 + 0.02 * 1.25 ** np.arange(4))[1:])


def test_least_squares_reaches_the_solution_of_an_inconsistent_linear_system():
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(20, 3)) * [1e-4, 1, 1e4], rng.normal(size=20)
    cost = Cost(lambda x: matrix @ x - data, residuals=True)
    result = minimize(cost, [1e3, 1, 1e-4], method="least_squares")
    assert result.status == Status.CONVERGED
    assert result.point == pytest.approx(np.linalg.lstsq(matrix, data, rcond=None)[0], rel=1e-7)


def test_bobyqa_asks_for_its_first_design_at_once_and_for_no_point_twice():
    batches = []

    def cost(rows):
        batches.append(rows)
        return ((rows - 0.3) ** 2).sum(axis=1)

    options = {"step": 0.9}  # more than NLopt accepts
    result = minimize(Cost(cost, batch=16), [0.5] * 8, (0, 1), method="bobyqa", options=options)
    assert [len(rows) for rows in batches[:3]] == [1, 16, 1]
    assert len(np.unique(np.vstack(batches[:4]), axis=0)) == 19
    assert result.status == Status.CONVERGED and result.value < 1e-14


@pytest.mark.parametrize(
    "options", [{}, {"negative_mean_weights": True}, {"boundary": "penalty"}], ids=str
)
def test_cmaes_learns_a_rotated_ellipsoid(options):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    cost = Cost(lambda x: np.logspace(0, 3, 5) * (rotation @ (x - 0.9)), residuals=True)
    result = minimize(cost, [0.2] * 5, (0, 1), options={"restarts": 0, **options})
    assert result.status == Status.CONVERGED and result.value < 1e-16


def test_negative_weights_push_the_mean_away_from_the_worst():
    means = []
    for negative in (False, True):
        strategy = Strategy(np.zeros(2), 1.0, 4, np.random.default_rng(0), negative)
        strategy.update(np.array([[1.0, 0], [1, 0], [0, 1], [0, 1]]))
        means.append(strategy.mean)
    weights = np.log(2.5 / np.array([3, 4]))
    alpha = 1 + 2 * (weights.sum() ** 2 / (weights @ weights)) / (1.45979 + 2)
    assert means[0] == pytest.approx([1, 0])
    assert means[1] == pytest.approx([1, -alpha / 10], abs=1e-5)


def test_cmaes_doubles_its_population_at_each_restart():
    result = minimize(lambda x: 1.0, [0.5, 0.5], (0, 1), options={"population": 6, "restarts": 2})
    flat_generations = {6: 20, 12: 15, 24: 13}  # 10 + ⌈30 n / λ⌉
    assert result.counts["evaluations"] == 1 + sum(a * b for a, b in flat_generations.items())


def test_a_budget_that_cuts_off_a_fruitless_restart_leaves_the_search_converged():
    result = minimize(lambda x: 1 + (x[0] - 0.3) ** 2, [0.9], (0, 1), budget=Budget(1000))
    assert result.counts["restarts"] > 0 and result.counts["evaluations"] == 1000
    assert result.status == Status.CONVERGED


def test_the_default_population_fills_the_lanes():
    assert [cma_es.default_population(7, lanes) for lanes in (1, 2, 4, 32)] == [10, 10, 12, 32]


def test_ranked_penalties_lead_to_a_tiny_feasible_region():
    def cost(point):
        distance = np.linalg.norm(point - 0.8)
        return Penalty(distance) if distance > 1e-3 else 1e6 + distance

    assert minimize(cost, [0.1] * 4, (0, 1), budget=Budget(1500)).value < 1e6 + 1e-3


def test_folding_stays_in_bounds_and_has_an_inverse():
    space = SearchSpace([0.5, 2, 2], ([0, 1, -np.inf], [1, np.inf, np.inf]), False)
    unit = cma_es.fold(space, np.random.default_rng(0).normal(0, 3, (2000, 3)))
    assert (unit >= space.unit_lower - 1e-12).all() and (unit <= space.unit_upper + 1e-12).all()
    assert cma_es.fold(space, cma_es.unfold(space, unit)) == pytest.approx(unit, abs=1e-12)


def test_stagnation_is_the_t_test_of_the_slope():
    rng = np.random.default_rng(0)
    for _ in range(50):
        costs = rng.normal(size=30) - rng.uniform(0, 0.08) * np.arange(30)
        falls = stats.linregress(np.arange(30), costs, alternative="less").pvalue < 0.025
        assert cma_es.is_stagnant(costs) != falls


def test_a_noisy_cost_is_intensified_and_its_answer_is_not_a_lucky_draw():
    calls = []

    def cost(point, seed, level):
        noise = np.random.default_rng(seed).normal(0, 0.03 / 4**level)
        calls.append((seed, level, 1 + ((point - 0.3) ** 2).sum() + noise))
        return calls[-1][2]

    result = minimize(Cost(cost, noisy=True), [0.9] * 3, (0, 1), budget=Budget(5000))
    seeds, levels, values = zip(*calls, strict=True)
    assert result.status == Status.CONVERGED and result.counts["intensifications"] == 3
    assert len(set(seeds)) == len(seeds) and list(levels) == sorted(levels)
    assert result.point == pytest.approx([0.3] * 3, abs=0.04)
    assert min(values) < 0.97 and result.value == pytest.approx(1, abs=0.005)


def test_starts_lie_at_the_quarter_points():
    points = starting_points(SearchSpace([1, 1], (0, [4, 8]), False), 7, seed=0)
    assert points[0].tolist() == [1, 1]
    assert sorted(points[1:5].tolist()) == [[1, 2], [1, 6], [3, 2], [3, 6]]
    assert len(np.unique(points, axis=0)) == 7


def test_dimensioned_search_moves_ever_fewer_unknowns():
    assert dops.perturbation_probability(10, 100) == pytest.approx(0.5)
    points = trail(lambda x: 1.0, [0.5] * 20, 1200, (0, 1), method="dops")
    moved = (points[40 + 4 * 35 :] != 0.5).sum(axis=1)  # four idle flights; five leaders rest
    assert moved[0] == 20 and moved.min() == 1 and moved[-50:].max() <= 2
    assert moved[20:45].mean() == pytest.approx(10, abs=1.5)


def test_only_multiswitch_dops_returns_to_the_swarms():
    toy = toy_problem("rastrigin", 10, seed=0)
    switches = [
        minimize(toy.cost, toy.start, toy.bounds, method=name, budget=Budget(3000)).counts[
            "switches"
        ]
        for name in ("dops", "multiswitch_dops")
    ]
    assert switches[0] == 1 and switches[1] > 1


def test_dops_is_blind_to_the_origin_unless_the_published_rule_is_chosen():
    def shifted(shift, towards):
        settings = {"method": "dops", "options": {"inertia_towards": towards}}
        bounds = (shift - 1, shift + 1)
        points = trail(
            lambda x: ((x - shift - 0.3) ** 2).sum(), [shift] * 3, 200, bounds, **settings
        )
        return points - shift

    assert shifted(0, "best") == pytest.approx(shifted(3, "best"), abs=1e-9)
    assert np.abs(shifted(0, "origin") - shifted(3, "origin")).max() > 0.5


def bessel_matern(first, second):
    distance = np.sqrt(5) * np.linalg.norm(first[:, None] - second, axis=2) + 1e-12
    return 2**-1.5 / special.gamma(2.5) * distance**2.5 * special.kv(2.5, distance)


@pytest.fixture
def samples():
    rng = np.random.default_rng(0)
    points = rng.random((25, 3))
    return np.log([0.4, 0.7, 1.3, 1e-3]), points, np.sin(5 * points[:, 0]) + points[:, 1]


def test_the_posterior_matches_the_textbook_formulas(samples):
    hyper, points, values = samples
    queries, lengths = np.random.default_rng(1).random((4, 3)), np.exp(hyper[:3])
    covariance = bessel_matern(points / lengths, points / lengths) + 1e-3 * np.eye(25)
    cross = bessel_matern(queries / lengths, points / lengths)
    process = gaussian_process.GaussianProcess(hyper, points, values)
    mean, deviation = process.predict(queries)
    assert mean == pytest.approx(cross @ np.linalg.solve(covariance, values))
    unexplained = 1 - np.diag(cross @ np.linalg.solve(covariance, cross.T))
    assert deviation**2 == pytest.approx(process.amplitude**2 * unexplained)

    density = stats.multivariate_normal(cov=process.amplitude**2 * covariance).logpdf(values)
    value = gaussian_process.negative_log_likelihood(hyper, points, values)[0]
    assert value + 12.5 * np.log(2 * np.pi * np.e) == pytest.approx(-density)

    process.expect(queries[0])
    told = gaussian_process.GaussianProcess(
        hyper, np.vstack([points, queries[0]]), np.append(values, mean[0])
    )
    assert process.predict(queries)[0] == pytest.approx(mean)
    assert process.predict(queries)[1] / process.amplitude == pytest.approx(
        told.predict(queries)[1] / told.amplitude
    )


def test_gradients_of_the_likelihood_and_the_confidence_bound(samples):
    hyper, points, values = samples
    process = gaussian_process.GaussianProcess(hyper, points, values)

    def likelihood(at):
        return gaussian_process.negative_log_likelihood(at, points, values)

    def bound(at):
        return [part[0] for part in process.lower_bound(at[None], np.array([2.0]))]

    for function, at in ((likelihood, hyper), (likelihood, hyper[2:]), (bound, np.full(3, 0.4))):
        differences = optimize.approx_fprime(at, lambda x, f=function: f(x)[0], 1e-6)
        assert function(at)[1] == pytest.approx(differences, rel=1e-3, abs=1e-4)


def test_the_fitted_kernel_finds_the_unknown_that_does_not_matter(samples):
    _, points, values = samples
    lengths = np.exp(gaussian_process.fit_kernel(np.array([0, 0, 0, -7.0]), points, values, 40)[:3])
    assert lengths[0] < lengths[1] < lengths[2]


def test_the_papers_global_search_solves_branins_function():
    def branin(x):
        valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
        return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10

    assert surrogate_search.beta(10, 0.1) == pytest.approx(14.811, abs=1e-3)
    options = {"local": False, "isotropic": True}
    result = minimize(
        branin, [0, 0], ([-5, 0], [10, 15]), method="gp", options=options, budget=Budget(100)
    )
    assert result.value == pytest.approx(0.397887, abs=0.02)
