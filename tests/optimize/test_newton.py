"""`minimize` with an `Objective` that says nothing of its structure."""

import numpy as np
import pytest
import scipy.optimize
from scipy import sparse
from scipy.sparse.linalg import splu

import defib


class Rosenbrock(defib.Objective):
    def __init__(self, lift=0.0):
        self.lift = lift

    def value(self, x):
        return self.lift + scipy.optimize.rosen(x.ravel())

    def gradient(self, x):
        return scipy.optimize.rosen_der(x.ravel()).reshape(x.shape)

    def hessian_action(self, x, direction):
        return scipy.optimize.rosen_hess_prod(x.ravel(), direction.ravel()).reshape(x.shape)


class Smoothing(defib.Objective):
    """Three measurements of sinh x and a stiff prior, with a Gauss–Newton Hessian."""

    def __init__(self, size, preconditioned, data=(1.0, -1.0, 2.0)):
        bands = [-(size**2), 2 * size**2 + 1.0, -(size**2)]
        self.prior = sparse.diags(np.array(bands), [-1, 0, 1], (size, size)).tocsr() / size / 100
        self.seen = np.array([0.2, 0.5, 0.8]) * size // 1
        self.seen, self.data, self.preconditioned = self.seen.astype(int), data, preconditioned

    def value(self, x):
        return (x @ self.prior @ x + np.sum((np.sinh(x[self.seen]) - self.data) ** 2)) / 2

    def gradient(self, x):
        result, y = self.prior @ x, x[self.seen]
        result[self.seen] += (np.sinh(y) - self.data) * np.cosh(y)
        return result

    def hessian_action(self, x, direction):
        result = self.prior @ direction
        result[self.seen] += np.cosh(x[self.seen]) ** 2 * direction[self.seen]
        return result

    def preconditioner(self, x, free):
        if not self.preconditioned:
            return None
        solve = splu(self.prior[free][:, free].tocsc()).solve

        def apply(vector):
            result = np.zeros_like(vector)
            result[free] = solve(vector[free])
            return result

        return apply


@pytest.mark.parametrize("shape", [(2,), (3, 2), (2, 2, 2)])
@pytest.mark.parametrize("lift", [0.0, -3.0, 1e3])
def test_it_finds_rosenbrocks_minimum_in_any_shape(shape, lift):
    solution = defib.minimize(Rosenbrock(lift), np.zeros(shape), options={"tolerance": 1e-6})
    assert isinstance(solution, defib.Solution)
    assert (solution.status, solution.point.shape) == ("converged", shape)
    assert solution.point == pytest.approx(1.0, abs=1e-3 if lift else 1e-8)


def test_bounds_and_a_zero_sum_on_a_list_agree_with_slsqp():
    start, bounds = np.array([0.3, 0.2, 0.1, -0.6]), (-1, [0.4, 2, 2, 2])
    solution = defib.minimize(Rosenbrock(), start, bounds, zero_sum=[0])
    other = scipy.optimize.minimize(
        scipy.optimize.rosen,
        start,
        bounds=scipy.optimize.Bounds(*bounds),
        constraints={"type": "eq", "fun": np.sum},
        tol=1e-13,
    )
    assert solution.point == pytest.approx(other.x, abs=1e-4)


def test_a_preconditioner_makes_the_work_independent_of_the_mesh():
    def solve(size, preconditioned):
        return defib.minimize(Smoothing(size, preconditioned), np.zeros(size))

    plain, coarse, fine = solve(100, False), solve(100, True), solve(3000, True)
    assert coarse.value == pytest.approx(plain.value, rel=1e-7)
    actions = [s.counts["hessian_actions"] for s in (plain, coarse, fine)]
    assert max(actions[1:]) < 40 < actions[0] / 3


def test_a_preconditioner_serves_within_bounds_too():
    objective, start = Smoothing(200, True), np.zeros(200)
    solution = defib.minimize(objective, start, (0, 1), options={"most_actions": 6})
    other = scipy.optimize.minimize(
        objective.value_and_partials, start, jac=True, bounds=[(0, 1)] * 200, tol=1e-14
    )
    assert solution.status == "converged"
    assert solution.value == pytest.approx(other.fun, rel=1e-6)


def test_a_warm_start_reuses_curvature_on_a_changed_objective():
    first = defib.minimize(Smoothing(30, False), np.zeros(30))
    changed = Smoothing(30, False, (1.05, -1.0, 1.9))
    warm, cold = defib.minimize(changed, first), defib.minimize(changed, first.point)
    assert warm.value == pytest.approx(cold.value, rel=1e-7)
    assert warm.counts["hessian_actions"] < 0.6 * cold.counts["hessian_actions"]


def test_it_keeps_to_a_budget_and_resumes_from_a_checkpoint(tmp_path):
    problem, path = (Rosenbrock(), [-1.2, 1.0], (-2, 0.9)), tmp_path / "newton.npz"
    short = defib.minimize(*problem, budget={"evaluations": 5}, checkpoint=path)
    assert (short.status, short.counts["evaluations"]) == ("budget", 5)
    seen = []
    resumed = defib.minimize(*problem, checkpoint=path, callback=lambda x, j: seen.append(j))
    whole = defib.minimize(*problem)
    assert resumed.history == whole.history
    assert seen == [row["objective"] for row in whole.history[len(short.history) :]]
    assert 1e-2 < defib.minimize(*problem, budget={"target": 1.0}).value <= 1
    with pytest.raises(defib.InputError, match="start was"):
        defib.minimize(Rosenbrock(), [0.0, 0.0], (-2, 0.9), checkpoint=path)


def test_ctrl_c_gives_the_best_point_so_far():
    def interrupt(x, value):
        if value < 1:
            raise KeyboardInterrupt

    solution = defib.minimize(Rosenbrock(), [-1.2, 1.0], callback=interrupt)
    assert solution.status == "interrupted"
    assert 1e-3 < solution.value < 1
    assert defib.minimize(Rosenbrock(), solution.state).value < 1e-12


@pytest.mark.parametrize("method", ["bobyqa", "cmaes"])
def test_an_objective_serves_the_methods_without_derivatives(method):
    shapes, budget = set(), {"target": 1e-9, "evaluations": 5000}
    solution = defib.minimize(
        Rosenbrock(),
        np.zeros((1, 2)),
        (-2, [2, 3]),
        method=method,
        budget=budget,
        callback=lambda x, value: shapes.add(x.shape),
    )
    assert shapes == {solution.point.shape} == {(1, 2)}
    assert solution.point == pytest.approx(1.0, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cost": np.sum, "method": "newton"}, "must be a defib.Objective"),
        ({"cost": 3}, "cost: should be a function"),
        ({"method": "Newton"}, "did you mean 'newton'"),
        ({"method": "least_squares"}, "needs residuals"),
        ({"method": "cmaes", "zero_sum": [0]}, "zero_sum: not for cmaes"),
        ({"starts": 3, "log_scale": True}, "log_scale, starts: not for newton"),
        ({"options": {"tolerence": 1}}, "options.tolerence: .*did you mean 'tolerance'"),
        ({"options": {"radius": -1}}, "options.radius: should be greater than 0"),
        ({"start": "here"}, "start: should be numbers"),
        ({"start": [0, np.nan]}, "start: should be one or more finite"),
        ({"bounds": (0, [1, 2, 3])}, "upper bounds: 3 values for 2 unknowns"),
        ({"bounds": (0, [1, -1])}, r"bounds: \[0.0, -1.0\] at \[1\] are not in order"),
        ({"bounds": (0, None)}, "math.inf"),
        ({"zero_sum": [1]}, "zero_sum: should list columns from 0 to 0"),
        ({"zero_sum": [0], "bounds": (1, 2)}, "cannot sum to zero"),
        ({"budget": 100}, "budget: should be a mapping"),
        ({"budget": {"evaluation": 1}}, "did you mean 'evaluations'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(defib.InputError, match=message):
        defib.minimize(**{"cost": Rosenbrock(), "start": [0.0, 0.0]} | arguments)
