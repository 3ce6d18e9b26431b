"""The bidomain with the split stepper."""

import numpy as np
import pytest

import defib
from defib import Ball, Bidomain, Body, Box, Electrode, Heart, Pacing, Pulse, Simulation
from defib.simulation.diffusion import CoupledDiffusion

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot resolve")

TIGHT = defib.SolverOptions(tolerance=1e-12, workers=1)


def test_equal_anisotropy_without_a_bath_is_the_monodomain():
    mesh, stimulus = defib.slab((3, 1), (12, 6)), defib.Stimulus(Ball((0, 0), 1), 80, 1)
    both = Bidomain((0.2, 0.04), (0.6, 0.12), thickness=1)
    first, second = (
        Simulation(Heart(mesh, "luo-rudy-1991", c), stimulus, step=0.02, end=2).run().final_state[0]
        for c in (both, defib.Monodomain(0.15, 0.03, unit="S/m"))
    )
    assert first.max() > 0 > -80 > first.min()
    assert first == pytest.approx(second, abs=1e-5)


def shocked(cell, drive="voltage", grid=True, **keys):
    slab = defib.slab((2, 1), (12, 6))
    body = Body.around(slab, 0.5, 0.6)
    mesh = slab if grid else defib.Mesh(slab.points, slab.cells, fibres=(1, 0))
    bidomain = Bidomain(
        (0.17, 0.019), (0.62, 0.24), thickness=1, body=body, ground=Box((2.5, -1), (3, 2))
    )
    electrode = Electrode(Ball((-0.5, 0.5), 0.3), drive=drive)
    keys = {"step": 0.02, "end": 1, "confirm": 0.02, "solver": TIGHT} | keys
    return Simulation(Heart(mesh, cell, bidomain), Pacing(), electrode, **keys)


def test_a_slabs_direct_solver_agrees_with_the_general_one():
    direct, general = (shocked("luo-rudy-1991", grid=grid) for grid in (True, False))
    assert isinstance(direct.stepper()._diffusion, CoupledDiffusion)
    first, second = (case.run(Pulse([0, 0.5], [0.15])).final_state for case in (direct, general))
    assert np.ptp(first[0]) > 5
    assert first == pytest.approx(second, abs=1e-6)


@pytest.mark.parametrize(
    ("drive", "grid", "size"), [("voltage", True, 0.05), ("current", False, 0.01)]
)
def test_derivatives(drive, grid, size):
    """The pulses are weak, as the model's rates jump at -40 mV."""
    case = shocked("luo-rudy-1991", drive, grid)
    x, (a, b) = np.full((25, 1), size), size / 20 * np.random.default_rng(0).normal(size=(2, 25, 1))
    with defib.DesignProblem(case, alpha=1e-6, mu=1, duration=0.5).objective() as objective:
        test = objective.taylor_test(x, a)
        assert (test.gradient_rate, test.hessian_rate) == pytest.approx((2, 3), abs=0.15)
        ab, ba = (np.sum(c * objective.hessian_action(x, d)) for c, d in ((a, b), (b, a)))
        assert ab == pytest.approx(ba, rel=1e-8)


def test_a_strong_shock_leaves_the_valid_range_unless_the_cell_has_shock_currents():
    with pytest.warns(defib.DefibWarning, match="the potential leaves -120 to 100 mV"):
        shocked("luo-rudy-1991").run(Pulse([0, 0.5], [0.8]))
    cell = defib.CellModel.named("luo-rudy-1991").with_shock_currents()
    response = shocked(cell, step=0.005, end=0.5).run(Pulse([0, 0.5], [4.0]))
    assert -600 < response.potential.min() < -300
    assert 150 < response.potential.max() < 600
