"""The scheme against solutions that are known in closed form."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from defib import Heart, Monodomain, Pacing, Simulation, Stimulus
from defib.base.arrays import Combination
from defib.cells import MODELS
from defib.geometry.shapes import Box
from defib.geometry.slab import slab
from defib.simulation.crank_nicolson import CrankNicolson
from defib.simulation.discretisation import Discretisation
from defib.simulation.maps import BeatMaps

ROGERS = MODELS["rogers-mcculloch"]


def final(stepper, initial, steps, load=lambda m: None):
    frames = stepper.state(0, stepper.operators.to_local(np.array(initial)), load)
    return stepper.operators.to_user(next(islice(frames, steps - 1, None)))


def rates(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def manufactured_error(cells, cell_type, lumped):
    """v = 60 cos πx cos πy e⁻ᵗ, with the gate that follows from it and the source that it needs."""
    dimension = 2 if cell_type in ("triangle", "quadrilateral") else 3
    mesh = slab((1, 1, 0.25)[:dimension], (cells, cells, cells // 4)[:dimension], cell_type)
    values = ROGERS.values({"eta2": 0.3})
    heart = Heart(mesh, ROGERS, Monodomain(0.3, 0.1), values)
    step, steps = 5e-4, 200
    stepper = CrankNicolson(heart, Discretisation(mesh, lumped=lumped), step)
    shape = 60 * np.prod(np.cos(np.pi * mesh.points[:, :2]), axis=1)

    def exact(t):
        return shape * np.exp(-t), 0.003 * shape * (np.exp(-0.3 * t) - np.exp(-t)) / 0.7

    def load(m):
        v, w = exact((m - 0.5) * step)
        source = (0.4 * np.pi**2 - 1) * v + ROGERS.equations(v, w, values)[0]
        return Combination.of(stepper.operators.apply_mass(stepper.operators.to_local(source)))

    error = stepper.operators.to_local(
        np.subtract(final(stepper, exact(0), steps, load), exact(steps * step))
    )
    return [np.sqrt(e @ stepper.operators.apply_mass(e)) for e in error]


@pytest.mark.parametrize(
    ("cell_type", "lumped"), [("quadrilateral", False), ("triangle", True), ("hexahedron", False)]
)
def test_second_order_in_space(cell_type, lumped):
    errors = [manufactured_error(cells, cell_type, lumped) for cells in (12, 24)]
    assert rates(errors)[-1] == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize(("eta1", "order"), [(4.4, 1), (0.0, 2)])
def test_the_lagged_gate_alone_makes_time_first_order(eta1, order):
    mesh = slab((1, 1), (8, 8))
    heart = Heart(mesh, ROGERS, Monodomain(0.05, 0.05), {"eta1": eta1, "eta2": 0.1})
    initial = np.array([60 + 30 * np.cos(np.pi * mesh.points[:, 0]), np.zeros(len(mesh.points))])
    discretisation = Discretisation(mesh, tolerance=1e-13)
    ends = [
        final(CrankNicolson(heart, discretisation, 0.5 / n), initial, n)[0] for n in (200, 400, 800)
    ]
    changes = np.linalg.norm(np.diff(ends, axis=0), axis=1)
    assert rates(changes) == pytest.approx([order], abs=0.05)


def speed_error(cells, cell_type, direction, diffusivity):
    """The relative error in the speed of the cubic front, along a strip with these fibres."""
    length = 40 * np.sqrt(2 * diffusivity / (150 / 13))
    flat = cell_type == "quadrilateral"
    size = (length, length / cells, length / cells)[: 3 - flat]
    mesh = slab(size, (cells, 1, 1)[: 3 - flat], cell_type)
    mesh = replace(mesh, fibres=np.tile(direction[: 3 - flat], (len(mesh.cells), 1)))
    heart = Heart(mesh, ROGERS, Monodomain(0.1, 0.02), {"eta1": 0.0})
    stepper = CrankNicolson(heart, Discretisation(mesh, lumped=not flat), 3.2 / cells)
    x = stepper.operators.to_local(mesh.points[:, 0]) / length
    initial = np.array([100 / (1 + np.exp(40 * (x - 0.15))), 0 * x])
    maps = BeatMaps(ROGERS, initial[0])
    for m, frame in enumerate(islice(stepper.state(0, initial), round(7 / stepper.step)), 1):
        maps.add(m * stepper.step, frame[0])
    middle = (x > 0.45) & (x < 0.7)
    speed = length / np.polyfit(x[middle], maps.activation[middle], 1)[0]
    return abs(speed / (np.sqrt(150 / 13 * diffusivity / 2) * (1 - 2 * 0.13)) - 1)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "tetrahedron"])
@pytest.mark.parametrize(("fibres", "diffusivity"), [((1.0, 0, 0), 0.1), ((0, 1.0, 0), 0.02)])
def test_conduction_velocity_converges_to_the_cubic_fronts(cell_type, fibres, diffusivity):
    errors = [speed_error(cells, cell_type, fibres, diffusivity) for cells in (40, 80, 160)]
    assert errors[-1] < 0.004
    assert rates(errors).min() > 1.6


def test_the_predicted_front_is_the_cubics():
    mesh = slab((2, 0.8), (128, 64), unit="cm")
    front = Heart(mesh, ROGERS, Monodomain(3e-3, 3e-4)).front
    assert front.speed == pytest.approx(np.sqrt(150 / 13 * 3e-3 / 2) * 0.74)
    assert front.cells == pytest.approx(2 * np.log(9) * np.sqrt(2 * 3e-4 * 13 / 150) * 80)


def test_slivers_need_no_smaller_step():
    ends = []
    for squeeze in (1.0, 1e-4):
        mesh = slab((1, 0.2, 0.2), (20, 4, 4), "tetrahedron")
        moved = np.isclose(mesh.points[:, 0], 0.5)
        mesh.points[moved, 0] = 0.45 + 0.05 * squeeze
        heart = Heart(mesh, ROGERS, Monodomain(0.03, 0.03))
        initial = np.array([100.0 * (mesh.points[:, 0] < 0.12), np.zeros(len(mesh.points))])
        ends.append(final(CrankNicolson(heart, Discretisation(mesh), 0.05), initial, 44)[0][~moved])
    assert ends[0].max() > 90 > 10 > ends[0].min()
    assert np.abs(ends[1] - ends[0]).max() < 3


def test_a_stimulus_off_the_time_grid_delivers_its_exact_charge():
    mesh = slab((1, 1), (4, 4))
    inert = Heart(mesh, ROGERS, Monodomain(1.0, 1.0), {"eta0": 1e-14, "eta1": 0.0})
    pacing = Pacing(Stimulus(Box((0, 0), (1, 1)), 3.0, 0.25, [0.13, 0.71]), duration=2.0, step=0.1)
    states = Simulation(inert, pacing).paced_states([-1.73, -1.5, 0.0], lambda *_: None)
    assert [state[0].mean() for state in states] == pytest.approx([0.42, 0.75, 1.5])


def test_maps_interpolate_the_first_beat():
    maps = BeatMaps(ROGERS, np.array([0.0, 0.0, 90.0]))
    for time, v in enumerate([[80, 20, 90], [50, 20, 0], [0, 0, 0], [90, 0, 0], [0, 0, 0]], 1):
        maps.add(time, np.array(v, float))
    np.testing.assert_allclose(maps.activation, [0.5, np.nan, np.nan])
    np.testing.assert_allclose(maps.duration, [2.3, np.nan, np.nan])
