"""What all methods share."""

import doctest
import time

import numpy as np
import pytest
from toy_problems import TOY_FUNCTIONS, toy_problem

import defib.optimize.minimize as entry_point
from defib.base.errors import InputError
from defib.optimize.cost import Budget, Cost, Penalty
from defib.optimize.minimize import METHODS, minimize
from defib.optimize.result import Status

every_method = pytest.mark.parametrize("method", METHODS)
UNBOXED = [name for name, method in METHODS.items() if not method.needs_box]
GLOBAL = ("cmaes", "dops", "multiswitch_dops")
CENTRE = np.array([0.7, 0.3])


def budget_for(method):
    return Budget(120 if method == "gp" else 1500)


def watched(function, seen):
    def cost(point):
        seen.append(point.copy())
        return function(point)

    return Cost(cost, residuals=True)


def test_the_example_in_the_docstring():
    assert doctest.testmod(entry_point) == (0, 2)


def test_toy_functions_match_their_textbook_forms():
    z = np.array([0.3, -1.2, 2.1])
    x = z + 1
    expected = {
        "sphere": z @ z,
        "rosenbrock": np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
        "rastrigin": 30 + np.sum(z**2 - 10 * np.cos(2 * np.pi * z)),
        "ackley": -20 * np.exp(-0.2 * np.sqrt(np.mean(z**2)))
        - np.exp(np.mean(np.cos(2 * np.pi * z)))
        + 20
        + np.e,
    }
    for name, (residuals, _) in TOY_FUNCTIONS.items():
        assert np.sum(residuals(z) ** 2) == pytest.approx(expected[name])


@every_method
@pytest.mark.parametrize("name", TOY_FUNCTIONS)
def test_every_method_descends_into_every_shifted_minimum(method, name):
    toy = toy_problem(name, 2, seed=0)
    box = (toy.minimum - [0.3, 0.45], toy.minimum + np.array([0.45, 0.2]))
    start = toy.minimum + np.array([0.3, -0.2])
    result = minimize(toy.cost, start, box, method=method, budget=budget_for(method))
    if name == "rosenbrock" and ("compass" in method or "dops" in method):
        # Steps along the axes only crawl up its curved valley.
        assert result.value < 1e-3 * result.history[0]["best"]
    else:
        assert result.point == pytest.approx(toy.minimum, abs=5e-3)
    assert result.value == np.square(toy.cost.function(result.point)).sum()


@pytest.mark.parametrize("method", GLOBAL)
@pytest.mark.parametrize("name", ["rastrigin", "ackley"])
def test_global_methods_find_the_lowest_of_many_minima(method, name):
    toy = toy_problem(name, 2, seed=0)
    budget = Budget(20_000, target=0.5)  # every other minimum is above 0.99
    result = minimize(toy.cost, toy.start, toy.bounds, method=method, budget=budget)
    assert result.status == Status.CONVERGED
    assert result.point == pytest.approx(toy.minimum, abs=0.2)


@every_method
def test_bounds_log_scale_and_fixed_unknowns(method):
    seen = []
    cost = watched(lambda x: [x[0] - 2, np.log(x[1] / 3e-4), x[2] - 1], seen)
    lower, upper = [-1, 1e-7, 5], [1, 10, 5]
    result = minimize(
        cost,
        [-1, 1, 5],
        (lower, upper),
        method=method,
        log_scale=[False, True, False],
        budget=budget_for(method),
    )
    assert (np.array(seen) >= lower).all() and (np.array(seen) <= upper).all()
    assert result.point == pytest.approx([1, 3e-4, 5], rel=0.05)
    assert result.counts["evaluations"] == len(seen)


@every_method
def test_one_unknown(method):
    cost = Cost(lambda x: x - 0.3, residuals=True)
    result = minimize(cost, 0.0, (0, 1), method=method, budget=Budget(500, target=1e-5))
    assert result.status == Status.CONVERGED
    assert result.point == pytest.approx([0.3], abs=4e-3)


@pytest.mark.parametrize("method", UNBOXED)
def test_missing_bounds(method):
    cost = Cost(lambda x: [x[0] + 3, np.log(x[1] / 50), x[2] + 1], residuals=True)
    bounds = ([-np.inf, 0, 0], np.inf)
    budget = Budget(4000, target=1 + 1e-5)
    result = minimize(cost, [1, 1, 2], bounds, method=method, log_scale=[0, 1, 0], budget=budget)
    assert result.point == pytest.approx([-3, 50, 0], rel=5e-3, abs=5e-3)


@every_method
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_unit_of_the_cost_does_not_matter(method, unit):
    cost = Cost(lambda x: unit * (x - CENTRE), residuals=True)
    budget = Budget(1500, target=1e-5 * unit**2)
    assert minimize(cost, [0.1, 0.9], (0, 1), method=method, budget=budget).value <= budget.target


@every_method
@pytest.mark.parametrize("evaluations", [1, 2, 7, 45])
def test_the_budget_is_exact(method, evaluations):
    seen = []
    toy = toy_problem("rosenbrock", 6, seed=1)
    cost = watched(toy.cost.function, seen)
    result = minimize(cost, toy.start, toy.bounds, method=method, budget=Budget(evaluations))
    assert (len(seen), result.status) == (evaluations, Status.BUDGET)
    bests = [row["best"] for row in result.history]
    assert bests == sorted(bests, reverse=True) and bests[-1] == result.value


def test_a_budget_of_time_ends_the_search():
    result = minimize(lambda x: time.sleep(0.02) or x @ x, [1, 1], budget=Budget(seconds=0.01))
    assert (result.status, result.counts["evaluations"]) == (Status.BUDGET, 1)
    assert "time" in result.message


def fail_by_raising(point):
    raise ZeroDivisionError("too stiff")


@every_method
@pytest.mark.parametrize(
    "bad", [lambda x: [np.nan, 0], lambda x: [-np.inf, 0], fail_by_raising, lambda x: Penalty(x[1])]
)
def test_a_start_in_a_bad_region_is_left(method, bad):
    cost = Cost(lambda x: bad(x) if x[1] > 0.4 else x - CENTRE, residuals=True)
    result = minimize(cost, [0.1, 0.9], (0, 1), method=method, budget=Budget(1500, target=1e-4))
    assert result.point == pytest.approx(CENTRE, abs=0.01)
    assert result.counts["failed"] + result.counts["penalised"] > 0


@every_method
def test_the_status_says_when_all_fail(method):
    cost = Cost(fail_by_raising, residuals=True)
    result = minimize(cost, [0.5, 0.5], (0, 1), method=method, budget=Budget(10**6))
    assert (result.status, result.value) == (Status.FAILED, np.inf)
    assert "ZeroDivisionError: too stiff" in result.message
    assert result.counts["failed"] == result.counts["evaluations"] < 1000


@pytest.mark.parametrize("method", ["least_squares", "bobyqa", "compass"])
def test_a_local_method_held_up_by_failures_does_not_claim_success(method):
    cost = Cost(lambda x: x - CENTRE if x[0] < 0.5 else [np.nan] * 2, residuals=True)
    result = minimize(cost, [0.1, 0.9], (0, 1), method=method, budget=Budget(5000))
    assert result.status == Status.STALLED
    assert result.point[0] == pytest.approx(0.5, abs=1e-3)


@every_method
def test_a_flat_cost_ends_without_error(method):
    cost = Cost(lambda x: [1.0], residuals=True)
    assert minimize(cost, [0.5, 0.5], (0, 1), method=method, budget=Budget(150)).value == 1


@every_method
def test_batches_respect_their_size_and_a_bad_row_spoils_no_other(method):
    sizes = []

    def rows(points):
        sizes.append(len(points))
        if (points[:, 1] > 0.95).any():
            raise ValueError("diverged")
        return points - CENTRE

    budget = Budget(1500, target=1e-4)
    cost = Cost(rows, residuals=True, batch=4)
    result = minimize(cost, [0.1, 0.9], (0, 1), method=method, budget=budget, guesses=[[0, 1]])
    assert result.value <= 1e-4 and 1 < max(sizes) <= 4
    assert result.history[0]["evaluation"] == 1


@every_method
def test_a_guess_is_a_warm_start(method):
    toy = toy_problem("rastrigin", 3, seed=0)
    guesses = [toy.start / 2, toy.minimum + 0.01]
    result = minimize(
        toy.cost, toy.start, toy.bounds, method=method, guesses=guesses, budget=Budget(60)
    )
    assert result.point == pytest.approx(toy.minimum, abs=0.02)


def test_multistart_finds_the_other_valley_and_shares_the_budget():
    def valleys(x):
        return min((x[0] - 0.1) ** 2 + 0.1, (x[0] - 0.8) ** 2)

    settings = {"method": "compass", "budget": Budget(301)}
    assert minimize(valleys, [0.1], (0, 1), **settings).value == pytest.approx(0.1)
    result = minimize(valleys, [0.1], (0, 1), starts=3, **settings)
    assert result.point == pytest.approx([0.8], abs=1e-3)
    assert (result.counts["starts"], result.counts["evaluations"]) == (3, 301)


def test_bounds_that_fix_everything_cost_one_evaluation():
    result = minimize(lambda x: x.sum(), [1, 2], ([1, 2], [1, 2]))
    assert (result.value, result.counts["evaluations"]) == (3, 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "cmeas"}, "did you mean 'cmaes'"),
        ({"options": {"populaton": 8}}, "did you mean 'population'"),
        ({"options": {"population": 2}}, "'population' of cmaes.*4, not 2"),
        ({"options": {"step": float("nan")}}, "'step' of cmaes"),
        ({"start": [2, 0.5]}, "unknown 1: the start 2.0 is outside"),
        ({"start": [0.5, np.nan]}, "unknown 2: the start is nan"),
        ({"start": []}, "one or more"),
        ({"bounds": (1, 0)}, "not in order"),
        ({"bounds": ([0, 0, 0], 1)}, "3 values for 2 unknowns"),
        ({"bounds": [(0, 1)] * 3}, "must be a pair"),
        ({"bounds": (-1, 1), "log_scale": True}, "log scale"),
        ({"bounds": None, "method": "dops"}, "unknown 1 needs two finite bounds"),
        ({"method": "least_squares"}, "needs residuals"),
        ({"guesses": [[1, 2, 3]]}, "each guess must be 2"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"starts": 5, "budget": Budget(3)}, "too few"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        minimize(**{"cost": np.sum, "start": [0.5, 0.5], "bounds": (0, 1), **arguments})
