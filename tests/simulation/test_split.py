"""The split stepper: exact derivatives through an upstroke, the same on both paths."""

import tracemalloc
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from defib import Ball, Box, CellModel, Heart, Monodomain, slab
from defib.base.arrays import Combination
from defib.base.errors import SolverError
from defib.simulation.diffusion import DirectDiffusion, IterativeDiffusion, make_diffusion
from defib.simulation.discretisation import Discretisation
from defib.simulation.shock import Shock
from defib.simulation.stepper import make_stepper
from defib.simulation.storage import Storage, plan_storage

STEP, STEPS, CONTROLLED = 0.04, 60, 25
TEN_TUSSCHER = CellModel.named("ten-tusscher-2006-epi")
CASES = {
    "box": ("hexahedron", False),
    "lumped sheet": ("quadrilateral", True),
    "triangles": ("triangle", False),
    "lumped tetrahedra": ("tetrahedron", True),
}


def make_shock(cell_type, lumped, path="compiled", storage=None, steps=STEPS, finer=1, threads=1):
    flat = cell_type in ("triangle", "quadrilateral")
    size, cells = ((1.5, 0.7), (12, 6)) if flat else ((1.2, 0.4, 0.3), (8, 3, 2))
    mesh = slab(size, [finer * count for count in cells], cell_type)
    if mesh.grid is None:
        mesh.points[:] += np.random.default_rng(0).uniform(-0.015, 0.015, mesh.points.shape)
    heart = Heart(mesh, TEN_TUSSCHER, Monodomain(0.1, 0.03), {"g_Na": lambda x: 14 + 2 * x[1]})
    discretisation = Discretisation(
        mesh, path=path, lumped=lumped, tolerance=1e-14, threads=threads
    )
    shapes = Box((0.0, 0.0), (0.4, 0.5)), Ball((0.8, 0.3), 0.22)
    electrodes = np.array([discretisation.load([shape]) for shape in shapes])
    stepper = make_stepper(heart, discretisation, STEP)
    return Shock(stepper, heart.resting_state(), electrodes, steps, storage)


def noise(seed, shape=(CONTROLLED, 2)):
    return np.random.default_rng(seed).normal(size=shape)


PULSE = [110.0, 0.0] + 10 * noise(0)


def relative(a, b):
    return np.linalg.norm(np.subtract(a, b)) / np.linalg.norm(b)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def shock(case):
    return make_shock(*case)


def assert_taylor_rates(value_at, slope, curvature):
    sizes = np.array([1.0, 0.5, 0.25])
    first = np.array([value_at(h) for h in sizes]) - value_at(0.0) - sizes * slope
    second = first - sizes**2 / 2 * curvature
    assert np.log2(first[:-1] / first[1:]) == pytest.approx(2, abs=0.1)
    assert np.log2(second[:-1] / second[1:]) == pytest.approx(3, abs=0.15)


def test_taylor_rates_in_the_pulse_through_an_upstroke(shock):
    assert shock.state(PULSE)[STEPS][0].max() > 10
    direction = 0.02 * (1 + noise(1))
    slope = STEP * np.sum(shock.gradient(PULSE) * direction)
    curvature = STEP * np.sum(shock.hessian_action(PULSE, direction) * direction)
    assert_taylor_rates(lambda h: shock.value(PULSE + h * direction), slope, curvature)


def test_taylor_rates_in_a_conductance_through_an_upstroke():
    shock = make_shock(*CASES["box"])
    stepper, operators = shock.stepper, shock.stepper.operators
    changes = {"g_Na": 0.01 * (1 + noise(2, operators.size))}
    state, adjoint, steps = shock.state(PULSE), shock.adjoint(PULSE), range(STEPS, 0, -1)
    zero = stepper.zero_frame()
    tangent = [zero, *stepper.tangent(0, zero, state, changes=changes, end=STEPS)]
    source = {STEPS: Combination.of(operators.apply_mass(tangent[STEPS][0]))}.get
    second = stepper.second_adjoint(STEPS, state, adjoint, tangent, source, changes=changes)
    gradient = stepper.parameter_gradient("g_Na", state, ((m, adjoint[m]) for m in steps))
    action = stepper.parameter_hessian_action(
        "g_Na", state, adjoint, tangent, zip(steps, second, strict=True), changes
    )
    usual = operators.to_local(stepper.heart.values["g_Na"])

    def value_at(h):
        stepper.set_parameter("g_Na", usual + h * changes["g_Na"])
        shock.release()
        return shock.value(PULSE)

    assert_taylor_rates(value_at, gradient @ changes["g_Na"], action @ changes["g_Na"])


def test_hessian_is_symmetric(shock):
    a, b = noise(3), noise(4)
    one, other = (np.sum(x * shock.hessian_action(PULSE, y)) for x, y in ((a, b), (b, a)))
    assert one == pytest.approx(other, rel=1e-8)


def answers(shock):
    final = shock.stepper.operators.to_user(shock.state(PULSE)[shock.steps])
    return *final, shock.gradient(PULSE), shock.hessian_action(PULSE, noise(5))


@pytest.mark.parametrize("name", ["box", "triangles"])
def test_petsc_and_numpy_agree_with_the_compiled_path(name):
    both = (answers(make_shock(*CASES[name], path, steps=30)) for path in ("compiled", "petsc"))
    assert max(map(relative, *both)) < 1e-9


@pytest.mark.parametrize("storage", [Storage(7, 8, 9), Storage(8, 8, 8, 30)])
def test_checkpoints_change_no_answer(shock, case, storage):
    assert max(map(relative, answers(make_shock(*case, storage=storage)), answers(shock))) < 1e-9


def test_threads_change_no_bit():
    one, three = (make_shock(*CASES["lumped sheet"], steps=3, finer=19, threads=n) for n in (1, 3))
    assert np.array_equal(one.state(PULSE)[3], three.state(PULSE)[3])


def test_a_hessian_action_stays_within_the_budget():
    nodes, steps, budget = 49 * 25, 200, 22e6
    storage = plan_storage(nodes, steps, budget, states=len(TEN_TUSSCHER.states))
    shock = make_shock(*CASES["lumped sheet"], storage=storage, steps=steps, finer=4)
    answers(shock), shock.release()
    tracemalloc.start()
    answers(shock)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 * budget < peak < budget


@pytest.mark.parametrize("lumped", [False, True])
@pytest.mark.parametrize("cells", [(1, 1), (3, 60), (19, 9), (1, 1, 1), (4, 18, 9), (2, 3, 7)])
def test_the_direct_solve_is_that_of_the_assembled_matrices(cells, lumped):
    mesh = slab((1.0, 0.7, 0.4)[: len(cells)], cells)
    heart = Heart(mesh, TEN_TUSSCHER, Monodomain(0.3, 0.05))
    discretisation = Discretisation(mesh, lumped=lumped)
    direct = make_diffusion(heart, discretisation, 0.1)
    assert isinstance(direct, DirectDiffusion)
    given, solutions = noise(6, (2, len(mesh.points))), []
    for diffusion in (direct, IterativeDiffusion(heart, discretisation, 0.1, 1e-13)):
        field, load = diffusion.operators.to_local(given)
        x = diffusion.sweep(field)(field, Combination([0.01], load[None]))
        solutions.append(diffusion.operators.to_user(x))
    assert relative(*solutions) < 1e-11


def test_uniform_tissue_converges_to_the_single_cell():
    cell = CellModel.named("luo-rudy-1991")
    cell = replace(cell, pacing=replace(cell.pacing, amplitude=30.0, duration=2.0))
    alone, mesh, errors = cell.pace(400.0, 1), slab((1, 1), (3, 2)), []
    heart, discretisation = Heart(mesh, cell, 0.1), Discretisation(mesh)
    for step in (0.04, 0.02):
        stepper = make_stepper(heart, discretisation, step)
        load = Combination([30.0], stepper.operators.to_local(heart.volumes[None]))
        on = dict.fromkeys(range(1, round(2 / step) + 1), load)
        frames = stepper.state(0, heart.resting_state(), on.get, end=round(60 / step))
        potential = deque(frames, 1)[0][0]
        errors.append(abs(potential - np.interp(60, alone.time, alone.potential)).max())
    assert errors[1] < min(0.6 * errors[0], 0.05)


@pytest.mark.parametrize("felt", [0.0, 1e-3])
def test_a_state_that_runs_away_is_named_whether_or_not_the_potential_feels_it(felt):
    def rates(y, p):
        return {"V": felt * y.store - y.V, "gate": y.V - y.gate, "store": y.store**2}

    cell = CellModel.from_rates("runaway", rates, {"V": 0.0, "gate": 0.0, "store": 1.0}, peak=1.0)
    heart = Heart(slab((1, 1), (3, 3)), cell, 0.1)
    stepper = make_stepper(heart, Discretisation(heart.mesh), 0.05)
    with pytest.raises(SolverError, match="the state 'store' of the runaway model blew up"):
        deque(stepper.state(0, heart.resting_state(), end=100), 0)


def test_a_state_that_blows_up_is_named(shock):
    with pytest.raises(SolverError, match=r"the state '\w+' of the ten-tusscher.* blew up"):
        shock.value(1e4 * PULSE)
