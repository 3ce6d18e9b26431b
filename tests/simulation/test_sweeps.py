"""The four sweeps: exact derivatives, the same on both paths, with any memory."""

import tracemalloc
from itertools import islice

import numpy as np
import pytest

from defib import Heart, Monodomain
from defib.base.arrays import Combination
from defib.base.errors import InputError, SolverError
from defib.cells import MODELS
from defib.geometry.shapes import Ball, Box
from defib.geometry.slab import slab
from defib.simulation.crank_nicolson import CrankNicolson
from defib.simulation.discretisation import Discretisation
from defib.simulation.shock import Shock
from defib.simulation.storage import Storage, plan_storage

STEPS, CONTROLLED = 24, 10
# By model: a time step, a diffusivity that suits cells of 0.1, and a parameter to vary by node.
SETTINGS = {
    "rogers-mcculloch": (0.05, 0.02, "v_th"),
    "aliev-panfilov": (1.0, 0.001, "a"),
    "mitchell-schaeffer": (0.25, 0.005, "v_gate"),
}
CASES = {
    "grid": ("rogers-mcculloch", "quadrilateral", False, False),
    "uneven grid": ("aliev-panfilov", "quadrilateral", False, True),
    "triangles": ("aliev-panfilov", "triangle", False, True),
    "lumped tetrahedra": ("mitchell-schaeffer", "tetrahedron", True, True),
    "hexahedra": ("rogers-mcculloch", "hexahedron", False, False),
}


def make_shock(
    name,
    cell_type,
    lumped,
    uneven,
    path="compiled",
    storage=None,
    steps=STEPS,
    tolerance=1e-13,
    finer=1,
    per_cm=1,
):
    flat = cell_type in ("triangle", "quadrilateral")
    mesh = slab(*(((1.2, 0.7), (12, 7)) if flat else ((0.8, 0.4, 0.3), (8, 4, 3))), cell_type)
    if cell_type != "quadrilateral":
        mesh.points[:] += np.random.default_rng(0).uniform(-0.015, 0.015, mesh.points.shape)
    model, (step, diffusivity, varying) = MODELS[name], SETTINGS[name]
    x, y = mesh.points.T[:2].copy()
    mesh.points[:] *= per_cm
    diffusivity *= per_cm**2
    parameters = {varying: model.values()[varying] * (1 + 0.3 * y)} if uneven else {}
    heart = Heart(mesh, model, Monodomain(diffusivity, diffusivity / 3), parameters)
    discretisation = Discretisation(mesh, path=path, lumped=lumped, tolerance=tolerance)
    v, w = heart.resting_state()
    initial = np.array([v + model.peak * np.exp(-8 * (x**2 + y**2)), abs(w - 0.2 * y)])
    centre, lower, upper = per_cm * np.array([(0.5, 0.3), (0.0, 0.05), (0.33, 0.27)])
    shapes = Ball(tuple(centre), per_cm * 0.22), Box(tuple(lower), tuple(upper))
    electrodes = np.array([discretisation.load([shape]) for shape in shapes])
    return Shock(
        CrankNicolson(heart, discretisation, step / finer), initial, electrodes, steps, storage
    )


def random_pulse(shock, seed):
    scale = 0.02 * shock.stepper.heart.cell.peak / shock.stepper.step
    return scale * np.random.default_rng(seed).normal(size=(CONTROLLED, 2))


def relative(a, b):
    return np.linalg.norm(np.subtract(a, b)) / np.linalg.norm(b)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def shock(case):
    return make_shock(*case)


@pytest.mark.parametrize("seed", [1, 2])
def test_taylor_remainders_fall_at_rates_two_and_three(shock, seed):
    pulse, direction = random_pulse(shock, seed), random_pulse(shock, 10 + seed)
    value, step = shock.value(pulse), shock.stepper.step
    slope = step * np.sum(shock.gradient(pulse) * direction)
    curvature = step * np.sum(shock.hessian_action(pulse, direction) * direction)
    sizes = np.array([0.008, 0.004, 0.002])
    first = np.array([shock.value(pulse + h * direction) for h in sizes]) - value - sizes * slope
    second = first - sizes**2 / 2 * curvature
    assert np.log2(first[:-1] / first[1:]) == pytest.approx(2, abs=0.1)
    assert np.log2(second[:-1] / second[1:]) == pytest.approx(3, abs=0.15)


def test_hessian_is_symmetric(shock):
    pulse, a, b = (random_pulse(shock, seed) for seed in (3, 4, 5))
    one, other = (np.sum(x * shock.hessian_action(pulse, y)) for x, y in ((a, b), (b, a)))
    assert one == pytest.approx(other, rel=1e-9)


def test_single_precision_hessian_keeps_three_digits(shock):
    pulse, direction = random_pulse(shock, 3), random_pulse(shock, 4)
    single = shock.hessian_action(pulse, direction, single=True)
    assert 0 < relative(single, shock.hessian_action(pulse, direction)) < 1e-3


def all_sweeps(shock):
    pulse, direction = random_pulse(shock, 6), random_pulse(shock, 7)
    state, adjoint = shock.state(pulse), shock.adjoint(pulse)
    tangent = shock.tangent(pulse, direction)
    source = Combination.of(shock.stepper.operators.apply_mass(tangent[STEPS][0]))
    second = shock.stepper.second_adjoint(STEPS, state, adjoint, tangent, {STEPS: source}.get)
    frames = [[sweep[m] for m in range(1, STEPS + 1)] for sweep in (state, adjoint, tangent)]
    return np.array(
        [[shock.stepper.operators.to_user(f) for f in sweep] for sweep in (*frames, second)]
    )


def test_both_paths_agree_on_all_four_sweeps(shock, case):
    compiled, petsc = all_sweeps(shock), all_sweeps(make_shock(*case, path="petsc"))
    for sweep in range(4):
        for variable in range(2):
            assert relative(compiled[sweep, :, variable], petsc[sweep, :, variable]) < 1e-9


@pytest.mark.parametrize("steps", [24, 25, 27])
@pytest.mark.parametrize("storage", [Storage(5, 5, 5), Storage(5, 5, 5, 13), Storage(1, 1, 4)])
def test_recomputation_changes_nothing(storage, steps):
    results = []
    for plan in (Storage(), storage):
        shock = make_shock(*CASES["triangles"], storage=plan, steps=steps)
        pulse, direction = random_pulse(shock, 1), random_pulse(shock, 2)
        results.append([shock.gradient(pulse), shock.hessian_action(pulse, direction)])
    assert relative(results[1][0], results[0][0]) < 1e-10
    assert relative(results[1][1], results[0][1]) < 1e-10
    # Once for the value, once for the gradient, and twice for the Hessian action: no thrashing.
    assert shock.stepper.counts["state_steps"] <= 4 * steps


@pytest.mark.parametrize("storage", [Storage(), Storage(21, 21, 21)])
@pytest.mark.parametrize("finer", [1, 5, 40])
def test_shortcuts_of_linear_sweeps_keep_their_digits(case, finer, storage):
    """Old matrices and unchecked iterations serve in smooth stretches, and must not at a kink."""
    tight, usual = (
        make_shock(*case, storage=plan, steps=300, tolerance=tolerance, finer=finer)
        for plan, tolerance in ((None, 1e-14), (storage, 1e-10))
    )
    pulse, direction = (np.repeat(random_pulse(tight, s) / 4 / finer, 23, axis=0) for s in (1, 2))
    assert relative(usual.gradient(pulse), tight.gradient(pulse)) < 1e-7
    exact = tight.hessian_action(pulse, direction)
    assert relative(usual.hessian_action(pulse, direction), exact) < 1e-7
    assert relative(usual.hessian_action(pulse, direction, single=True), exact) < 1e-3


def test_a_single_precision_action_fades_to_nothing_instead_of_diverging(shock):
    """Derivatives in resting heart decay through the end of single precision's range."""
    pulse, direction = random_pulse(shock, 1), random_pulse(shock, 2)
    exact = shock.hessian_action(pulse, direction)
    for scale in np.logspace(-20, -42, 89):
        single = shock.hessian_action(pulse, scale * direction, single=True)
        assert abs(single - scale * exact).max() < 1e-3 * scale * abs(exact).max() + 1e-28


@pytest.mark.parametrize("path", ["compiled", "petsc"])
def test_an_exact_action_fades_where_its_squares_underflow(path):
    shock = make_shock(*CASES["triangles"], path=path, tolerance=1e-10)
    pulse, direction = random_pulse(shock, 1), random_pulse(shock, 2)
    exact = shock.hessian_action(pulse, direction)
    for scale in (1e-90, *np.logspace(-150, -160, 11)):
        faint = shock.hessian_action(pulse, scale * direction)
        assert abs(faint - scale * exact).max() < 1e-7 * scale * abs(exact).max() + 1e-110


@pytest.mark.parametrize("per_cm", [0.01, 1e4])
def test_derivatives_keep_their_digits_in_metres_and_micrometres(case, per_cm):
    usual, other = (make_shock(*case, tolerance=1e-10, per_cm=factor) for factor in (1, per_cm))
    pulse, direction = random_pulse(usual, 1), 1e-9 * random_pulse(usual, 2)
    volume = per_cm ** usual.stepper.heart.mesh.points.shape[1]
    assert relative(other.gradient(pulse) / volume, usual.gradient(pulse)) < 1e-7
    exact = volume * usual.hessian_action(pulse, direction)
    assert relative(other.hessian_action(pulse, direction), exact) < 1e-7
    assert relative(other.hessian_action(pulse, direction, single=True), exact) < 1e-3


def test_derivatives_vanish_long_after_the_tissue_has_come_to_rest(case):
    shock = make_shock(*case, steps=2400, tolerance=1e-10)
    pulse, direction = random_pulse(shock, 1), random_pulse(shock, 2)
    assert abs(shock.hessian_action(pulse, direction)).max() < 1e-40
    assert abs(shock.hessian_action(pulse, direction, single=True)).max() < 1e-28


def test_checkpoints_hold_no_more_memory_than_planned():
    storage = Storage(100, 100, 100, 150)
    shock = make_shock(*CASES["grid"], storage=storage, steps=3000, tolerance=1e-8)
    pulse = random_pulse(shock, 1)
    shock.gradient(2 * pulse)
    tracemalloc.start()
    shock.gradient(pulse)
    held = tracemalloc.take_snapshot().filter_traces(
        [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
    )
    tracemalloc.stop()
    size = sum(trace.size for trace in held.traces)
    assert 0 < size < storage.bytes(shock.stepper.operators.size, 3000)


@pytest.mark.parametrize("share", [0.08, 0.2, 0.5, 0.8, 1.0])
def test_plans_keep_to_their_budget(share):
    everything = Storage().vectors(1600)
    plan = plan_storage(1000, 1600, share * everything * 8000)
    assert plan.vectors(1600) <= share * everything
    assert (plan == Storage()) == (share == 1)


def test_too_small_a_budget_names_what_is_needed():
    with pytest.raises(InputError, match=r"need at least 3\.89 GB"):
        plan_storage(1_000_000, 1600, 1e9)


def test_a_diverging_step_says_when_and_why():
    shock = make_shock(*CASES["triangles"])
    with pytest.raises(SolverError, match=r"diverged in the step to t = \d+ ms.*shorten the step"):
        shock.value(np.full((CONTROLLED, 2), -1e150))
    assert np.isfinite(shock.value(random_pulse(shock, 1)))


@pytest.mark.parametrize("path", ["compiled", "petsc"])
@pytest.mark.parametrize("name", ["grid", "triangles"])
def test_steps_before_a_diverging_one_are_delivered(name, path):
    shock = make_shock(*CASES[name], path=path)
    pulse = np.vstack([random_pulse(shock, 1), random_pulse(shock, 2)])
    broken = np.vstack([pulse, [[-1e150, 0]]])
    frames = shock.run(broken)
    np.testing.assert_array_equal(list(islice(frames, 20)), list(islice(shock.run(pulse), 20)))
    with pytest.raises(SolverError, match=f"t = {21 * shock.stepper.step:g} ms"):
        next(frames)
