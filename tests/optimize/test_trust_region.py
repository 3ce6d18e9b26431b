import copy
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.optimize

from defib.base.errors import SolverError
from defib.optimize.feasible import FeasibleSet
from defib.optimize.line_minimum import bisect_minimum, slope_minimum
from defib.optimize.minimize import minimize
from defib.optimize.newton_state import NewtonState
from defib.optimize.objective import Objective
from defib.optimize.result import Status

SHAPE = (15, 2)


@dataclass
class Misfit(Objective):
    """α/2 ‖x‖² + ½ ‖A x + (A x)³/10 - b‖²: stiff, of low rank, and not convex."""

    seed: int
    weight: float = 0.5
    alpha: float = 1e-2
    fails_beyond: float = np.inf
    size: int = 30

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.matrix, self.target = rng.normal(size=(6, self.size)), 20 * rng.normal(size=6)

    def _parts(self, x):
        y = self.matrix @ x.ravel()
        return y, y + y**3 / 10 - self.target, 1 + 0.3 * y**2

    def value(self, x):
        if np.abs(x).max() > self.fails_beyond:
            raise SolverError("too far")
        return self.alpha / 2 * self.weight * np.sum(x**2) + np.sum(self._parts(x)[1] ** 2) / 2

    def gradient(self, x):
        _, misfit, slope = self._parts(x)
        return self.alpha * x + (self.matrix.T @ (misfit * slope)).reshape(x.shape) / self.weight

    def hessian_action(self, x, d):
        y, misfit, slope = self._parts(x)
        action = self.matrix.T @ ((slope**2 + 0.6 * y * misfit) * (self.matrix @ d.ravel()))
        return self.alpha * d + action.reshape(x.shape) / self.weight


def box(lower, upper, zero_sum=()):
    return FeasibleSet(np.full(SHAPE, lower), np.full(SHAPE, upper), zero_sum)


def solve(functional, feasible, start=0.0, **options):
    bounds, options = (feasible.lower, feasible.upper), {"tolerance": 1e-7, "radius": 10} | options
    start = np.full(SHAPE, start)
    return minimize(functional, start, bounds, zero_sum=feasible.zero_sum, options=options)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    "feasible", [box(-np.inf, np.inf), box(-0.4, 0.4), box(0.0, np.inf), box(-0.5, 0.7, (0, 1))]
)
def test_it_finds_what_slsqp_finds(seed, exact, feasible):
    misfit = Misfit(seed)
    result = solve(misfit, feasible, start=5.0, exact_steps=exact, most_iterations=50)
    assert result.status == Status.CONVERGED
    sums = [{"type": "eq", "fun": lambda x, k=k: x[k::2].sum()} for k in feasible.zero_sum]
    other = scipy.optimize.minimize(
        lambda x: misfit.value(x.reshape(SHAPE)),
        np.zeros(30),
        jac=lambda x: misfit.weight * misfit.gradient(x.reshape(SHAPE)).ravel(),
        bounds=scipy.optimize.Bounds(feasible.lower.ravel(), feasible.upper.ravel()),
        constraints=sums,
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 2000},
    )
    assert result.value == pytest.approx(other.fun, rel=1e-5)
    assert np.all((result.point >= feasible.lower) & (result.point <= feasible.upper))
    assert np.abs(result.point.sum(axis=0)[list(feasible.zero_sum)]).max(initial=0) < 1e-10


@pytest.mark.parametrize("seed", range(20))
def test_a_stiff_but_smooth_cost_has_no_edges(seed):
    history = solve(Misfit(seed), box(0.0, np.inf), start=5.0, most_iterations=60).history
    assert "edge" not in {row["cg_stop"] for row in history}


@pytest.mark.parametrize("seed", range(4))
def test_one_sided_bounds_cost_no_more_steps_than_none(seed):
    misfit, start = Misfit(seed, size=200), np.full(200, 5.0)
    bounded, free = minimize(misfit, start, (0, np.inf)), minimize(misfit, start)
    assert bounded.status == Status.CONVERGED
    assert np.mean(bounded.point == 0) > 0.4
    assert len(bounded.history) < 1.3 * len(free.history)
    slope = misfit.gradient(bounded.point)
    assert np.abs(np.minimum(bounded.point, slope)).max() < 1e-5


def test_it_ends_superlinearly():
    history = solve(Misfit(0), box(-0.4, 0.4), exact_steps=True).history
    assert history[-1]["inactive"] < 30
    assert history[-1]["residual"] < 1e-2 * history[-2]["residual"]


def test_a_step_that_breaks_the_solver_is_shortened():
    free = box(-np.inf, np.inf)
    result = solve(Misfit(0, fails_beyond=0.9), free)
    assert result.counts["rejected_steps"] > 0
    assert result.value == pytest.approx(solve(Misfit(0), free).value)


@dataclass
class Cliff(Objective):
    """f is 0 inside a ball and leaps outside it, as a wave's norm does once the wave survives."""

    weight: float = 1.0
    alpha: float = 1.0
    centre = np.linspace(-1, 2, 30).reshape(SHAPE)

    def value(self, x):
        beyond = np.linalg.norm(x - self.centre) - 3
        return np.sum(x**2) / 2 + (1e3 + np.sin(np.log(beyond)) if beyond > 0 else 0)

    def gradient(self, x):
        distance = np.linalg.norm(x - self.centre)
        rate = np.cos(np.log(distance - 3)) / (distance - 3) if distance > 3 else 0
        return x + rate * (x - self.centre) / distance

    def hessian_action(self, x, direction):
        return direction


@pytest.mark.parametrize("seed", range(5))
def test_it_slides_along_an_edge_and_keeps_a_margin(seed):
    start = Cliff.centre + 0.4 * np.random.default_rng(seed).normal(size=SHAPE)
    result = minimize(Cliff(), start, options={"radius": 1.0})
    assert result.status == Status.CONVERGED
    assert 1 < np.linalg.norm(result.point) / (np.linalg.norm(Cliff.centre) - 3) < 1.03
    assert result.value == Cliff().value(result.point) < 1e3


def test_failures_say_why():
    free = box(-np.inf, np.inf)
    stuck, tired = solve(Misfit(0, fails_beyond=0), free), solve(Misfit(0), free, most_iterations=2)
    assert (stuck.status, tired.status) == (Status.STALLED, Status.BUDGET)
    assert "too far" in stuck.message


def test_it_goes_on_from_any_saved_state_to_the_same_bits():
    saved, start, bounds = [], NewtonState(np.zeros(SHAPE), 1.0), (-0.4, 0.4)
    whole = minimize(
        Misfit(1), start, bounds, callback=lambda *_: saved.append(copy.deepcopy(start))
    )
    assert len(saved) == len(whole.history) > 3
    for state in saved:
        assert np.array_equal(minimize(Misfit(1), state, bounds).point, whole.point)


@pytest.mark.parametrize("seed", range(25))
def test_projection_is_feasible_and_nearest(seed):
    rng = np.random.default_rng(seed)
    lower, upper = (rng.choice([0, 0.5, 2, np.inf], SHAPE) * sign for sign in (-1, 1))
    feasible, x = FeasibleSet(lower, upper, (1,)), 3 * rng.normal(size=SHAPE) + rng.normal()
    nearest = feasible.project(x)
    assert abs(nearest[:, 1].sum()) < 1e-12
    for _ in range(10):
        other = feasible.project(5 * rng.normal(size=SHAPE))
        assert np.sum((x - nearest) * (other - nearest)) < 1e-10


SEARCHES = {
    "bisection": lambda f: bisect_minimum(f, (750, 1000), (1, 1600)),
    "slope": lambda f: slope_minimum(f, 1000, 250, (1, 1600), 1e-9),
}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("best", [0.2, 37, 440, 853, 1300, 5000])
def test_line_searches_leave_a_bracket_that_holds_no_minimum(search, best):
    result = SEARCHES[search](lambda x: (x + best**2 / x, 1 - best**2 / x**2))
    assert result.status == Status.CONVERGED
    assert result.point[0] == pytest.approx(np.clip(best, 1, 1600), abs=1)


@pytest.mark.parametrize("search", SEARCHES)
def test_line_searches_find_the_edge_of_a_cliff(search):
    result = SEARCHES[search](lambda x: (x + 1e5 * (x < 600), 1.0))
    assert result.point[0] == pytest.approx(600, abs=1)


def test_the_slope_saves_evaluations():
    counts = [
        run(lambda x: (x + 440**2 / x, 1 - 440**2 / x**2)).counts for run in SEARCHES.values()
    ]
    assert counts[1]["evaluations"] < counts[0]["evaluations"] / 2


def test_a_known_curvature_shortens_the_first_move():
    def parabola(x):
        return 100 + (x - 443) ** 2, 2.0 * (x - 443)

    result = slope_minimum(parabola, 440, 13, (1, 1600), 1e-9, curvature=2.0)
    assert [row["x"] for row in result.history] == [440, 443]


@pytest.mark.parametrize(("loose_tries", "found"), [(1, 8), (99, 9)])
def test_a_loose_value_does_not_hide_a_minimum(loose_tries, found):
    tries = []

    def is_loose(x):
        return x == 8 and tries.count(8) <= loose_tries

    def evaluate(x):
        tries.append(x)
        return (9.8, -0.1) if is_loose(x) else (9.42 + 0.0225 * (x - 8) ** 2, 0.045 * (x - 8))

    result = slope_minimum(evaluate, 10, 2, (1, 64), 1e-4, is_loose=is_loose)
    assert result.point[0] == found
    assert tries.count(8) == 2
