"""What must hold for any bidomain: limits, balances, units and derivatives."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import defib
from defib import Ball, Bidomain, Body, Box, Electrode, Heart, Pacing, Pulse, Simulation
from defib.fem.space import Space
from defib.kernels.cholesky import Cholesky, dissect
from defib.simulation.extracellular import Extracellular

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot resolve")

INSIDE, OUTSIDE = (0.24, 0.03), (0.24, 0.1)
PULSE = Pulse([0, 1, 2], [[-0.4, 0.2], [0.3, -0.1]])


def simulation(drives, scale=1.0, unit="cm", ground="boundary", against=None, cell=None, **keys):
    """A wave in a scarred sheet in a bath. Lengths are `scale` times those in cm."""
    mesh = defib.slab((0.4 * scale, 0.2 * scale), (16, 10), "triangle", unit).with_fibres((1, 0.4))
    body = Body.around(mesh, 0.1 * scale, 0.6)
    bidomain = Bidomain(INSIDE, OUTSIDE, chi=400, thickness=scale, body=body, ground=ground)
    scar = defib.Patch(Ball((0.2 * scale, 0.1 * scale), 0.04 * scale), conduction=0.0)
    heart = Heart(mesh, cell or "rogers-mcculloch", bidomain, patches=[scar])
    areas = [Ball((x * scale, y * scale), 0.03 * scale) for x, y in ((-0.03, 0.1), (0.3, 0.2))]
    electrodes = [
        Electrode(area, drive=drive, against=against)
        for area, drive in zip(areas, drives, strict=True)
    ]
    swing = heart.cell.peak - heart.cell.rest[0]
    wave = Pacing(
        state={heart.cell.states[0]: lambda x: heart.cell.rest[0] + swing * (x[0] < 0.1 * scale)}
    )
    return Simulation(heart, wave, electrodes, **{"step": 0.1, "end": 3, "confirm": 0.1} | keys)


def test_equal_anisotropy_without_a_bath_is_the_monodomain():
    mesh = defib.slab((0.4, 0.2), (16, 10), unit="cm").with_fibres(
        lambda x: (1 + 0 * x[0], 4 * x[0])
    )
    stimulus = defib.Stimulus(Ball((0, 0), 0.1), 100.0, 1.0)
    both = Bidomain((0.2, 0.04), (0.6, 0.12), chi=400, thickness=1)
    single = defib.Monodomain(0.15, 0.03, unit="S/m", chi=400)
    first, second = (
        Simulation(Heart(mesh, "rogers-mcculloch", c), stimulus, step=0.1, end=4).run().final_state
        for c in (both, single)
    )
    assert first[0].max() > 80 > 1 > first[0].min()
    assert first == pytest.approx(second, abs=1e-6)


def test_current_is_conserved():
    """What enters through the electrodes leaves through the ground, and none stays in the cells."""
    case = simulation(("voltage", "current"))
    heart, v = case.heart, case.run(PULSE).final_state[0]
    outside, conductor = case.extracellular(heart), heart.conductor
    phi, (currents, volts) = (f(v, PULSE.values[0]) for f in (outside.potential, outside.terminals))
    space = Space(conductor.mesh)
    in_bath = 0.6 * (np.arange(len(conductor.mesh.cells)) >= conductor.heart_cells)
    outflow = 0.01 * space.in_user_order(space.stiffness(in_bath[:, None, None] * np.eye(2))) @ phi
    assert -outflow[conductor.outer_nodes()].sum() == pytest.approx(currents.sum(), rel=1e-9)
    assert (volts[0], currents[1]) == pytest.approx(PULSE.values[0])
    assert phi[outside.marks[0] > 0] == pytest.approx(-400)
    for load in (*outside.loads, outside.excess(v)):
        assert abs(load.sum()) < 1e-10 * np.abs(load).sum()


def test_a_voltage_acts_as_the_current_that_it_draws():
    keys = {"ground": None, "against": Box((0.5, -1), (0.5, 1)), "end": 2}
    held = simulation(("voltage", "voltage"), **keys).run(PULSE)
    table = held.shock_files()["electrodes.csv"]
    drawn = Pulse.on_steps(np.column_stack([table["current1_ma"], table["current2_ma"]]), 0.1)
    driven = simulation(("current", "current"), **keys).run(drawn)
    assert driven.final_state == pytest.approx(held.final_state, abs=1e-5)
    assert driven.summary["energy_j"] == pytest.approx(held.summary["energy_j"], rel=1e-6)


@pytest.mark.parametrize(
    "change",
    [{"scale": 1e4, "unit": "um"}, {"solver": defib.SolverOptions(path="petsc")}],
    ids=["unit", "path"],
)
def test_the_result_does_not_depend_on(change):
    first, second = (simulation(("voltage", "current"), **keys).run(PULSE) for keys in ({}, change))
    assert second.final_state == pytest.approx(first.final_state, abs=1e-5)
    for key in ("energy_j", "resistance_ohm", "peak_ma"):
        assert second.summary[key] == pytest.approx(first.summary[key], rel=1e-7)
    for key in ("field_v_per_cm", "phi_e_mv"):
        assert second.to_pyvista(1.0)[key] == pytest.approx(first.to_pyvista(1.0)[key], abs=1e-3)


@pytest.mark.parametrize("drives", [("current", "current"), ("voltage", "current")])
def test_derivatives(drives):
    case = simulation(drives, solver=defib.SolverOptions(tolerance=1e-12, workers=1))
    other = case.heart.replace(conduction=case.heart.conduction.varied({"along": 0.15}))
    scenarios = [defib.Scenario(), defib.Scenario(heart=other)]
    keys = {"alpha": 1e6, "mu": 1, "duration": 2, "energy": "joules", "scenarios": scenarios}
    x = case.on_grid(PULSE).values * [1 if drives[0] == "voltage" else 20, 20]
    a, b = np.random.default_rng(0).normal(size=(2, *x.shape)) * np.abs(x).max(axis=0) / 20
    with defib.DesignProblem(case, **keys).objective() as objective:
        test = objective.taylor_test(x, a)
        assert (test.gradient_rate, test.hessian_rate) == pytest.approx((2, 3), abs=0.1)
        ab, ba = (np.sum(c * objective.hessian_action(x, d)) for c, d in ((a, b), (b, a)))
        assert ab == pytest.approx(ba, rel=1e-8)


def test_the_price_is_that_of_the_joules_delivered():
    case = simulation(("voltage", "current"))
    pulse = case.on_grid(Pulse(PULSE.edges, PULSE.values * [2, 10]))
    costs = defib.DesignProblem(case, alpha=7.0, mu=1, duration=2, energy="joules").costs
    joules = case.run(pulse).summary["energy_j"]
    assert costs.total(pulse, 0.0) - 2 == pytest.approx(7 * joules, rel=0.05)


@pytest.mark.filterwarnings("ignore:.*separate pieces")
def test_a_cleft_and_scar_conduct_outside_the_cells_only():
    whole = defib.slab((0.4, 0.1), (16, 2), unit="cm")
    left, right = (whole.select(lambda x, s=s: s * (x[0] - 0.2) > 0) for s in (-1, 1))
    cells = np.vstack([left.cells, right.cells + len(left.points)])
    cut = defib.Mesh(np.vstack([left.points, right.points]), cells, unit="cm", merge_nodes=False)
    bidomain = Bidomain(0.2, 0.3, chi=400, thickness=1, ground=Box((0.4, 0), (0.4, 1)))
    scar = defib.Patch(Box((0.2, 0), (0.3, 1)), conduction=0.0)
    electrode = Electrode(Box((0, 0), (0, 1)), drive="current")
    lumped = defib.SolverOptions(mass="lumped")  # else the mass carries this coarse front on
    wave = Pacing(state={"v": lambda x: 100.0 * (x[0] < 0.1)})
    for mesh, patches, ohms in ((cut, [], 800), (whole, [scar], 600 + 1000 / 3)):
        heart = Heart(mesh, "rogers-mcculloch", bidomain, patches=patches)
        summary = (
            Simulation(heart, wave, electrode, step=0.1, end=20, confirm=1, solver=lumped)
            .run(Pulse([0, 1], [-0.01]))
            .summary
        )
        assert summary["resistance_ohm"] == pytest.approx([ohms])
        assert 0.2 < summary["activated_share"] < 0.35


def test_multigrid_agrees_with_the_factorisation():
    mesh = defib.slab((4, 2, 2), (8, 4, 4), "tetrahedron")
    bidomain = Bidomain(INSIDE, OUTSIDE, body=Body.around(mesh, 1.0, 0.6), ground="boundary")
    heart = Heart(mesh, "mitchell-schaeffer", bidomain)
    electrodes = [Electrode(Ball((1, 1, 2), 0.6), drive="voltage")]
    exact, iterated = (Extracellular(heart, electrodes, most_factored=n) for n in (10**6, 0))
    for v in np.random.default_rng(0).random((2, len(mesh.points))):
        assert iterated.excess(v) == pytest.approx(exact.excess(v), abs=1e-9)
    assert iterated.loads == pytest.approx(exact.loads, abs=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_cholesky_solves_any_graph(seed):
    """Points may coincide, lie anywhere, and fall into pieces."""
    rng, size = np.random.default_rng(seed), (1, 5, 17, 90, 300, 700)[seed]
    links = sparse.random(size, size, min(1.5 / size, 1), random_state=seed)
    matrix = (sparse.csgraph.laplacian(links + links.T) + 0.1 * sparse.identity(size)).tocsr()
    dissection = dissect(matrix, rng.integers(0, 3, (size, 2)) * 1.0, np.arange(seed % 3))
    matrix, right_side = matrix[dissection.order][:, dissection.order], rng.normal(size=size)
    assert Cholesky(matrix, dissection)(right_side) == pytest.approx(spsolve(matrix, right_side))
    used = rng.random(size) < 0.1
    found = Cholesky(matrix, dissection).within(used)(right_side * used)
    assert found[used] == pytest.approx(spsolve(matrix, right_side * used)[used])


def test_a_step_converges_under_a_load_far_beyond_the_beat():
    """Near a real electrode, one long step can carry the potential through several heights."""
    heart = Heart(defib.slab((1, 1), (4, 4), "triangle"), "rogers-mcculloch", 1e-3)
    everywhere = Electrode(Box((0, 0), (1, 1)))
    case = Simulation(heart, Pacing(), everywhere, step=0.1, end=0.1, confirm=0.1)
    v = case.run(Pulse([0, 0.1], [-2e4])).final_state[0]
    assert v + 0.05 * 1.5 * v * (1 - v / 13) * (1 - v / 100) == pytest.approx(-2e3)
