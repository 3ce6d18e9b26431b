"""The bidomain against solutions that are known in closed form."""

from itertools import islice

import numpy as np
import pytest
from scipy.fft import dctn, idctn

import defib
from defib import Bidomain, Body, Box, Electrode, Heart, Pacing, Pulse, Simulation
from defib.base.arrays import Combination

pytestmark = pytest.mark.filterwarnings("error::defib.DefibWarning")

#: G_m = 1 mS/cm², so with χ = 1400/cm the membrane passes 1400 mS/cm³. 1 S/m is 10 mS/cm.
PASSIVE = defib.CellModel("passive", lambda v, w, p: v, lambda v, w, p: w, {}, (0, 0), 100, "mV")
INSIDE, OUTSIDE, LEAK = np.array([0.2, 0.02]), np.array([0.5, 0.2]), 1400.0


def bidomain(**keys):
    return Bidomain(tuple(INSIDE), tuple(OUTSIDE), **keys)


def steady(heart, electrodes, currents):
    """The potential once a smooth rise to these currents has settled."""
    simulation = Simulation(heart, Pacing(), electrodes, step=0.5, end=20)
    rise = np.sin(np.pi / 2 * np.minimum(np.arange(0.5, 40) / 16, 1)) ** 4
    shock = simulation.shock(simulation.onsets()[0])
    return shock.stepper.operators.to_user(shock.state(np.outer(rise, currents))[40][0])


def norm(heart, values):
    return np.sqrt(np.average(values**2, weights=heart.volumes))


@pytest.mark.parametrize(("cell_type", "metal"), [("quadrilateral", True), ("tetrahedron", False)])
def test_passive_slab(cell_type, metal):
    errors, sheet = [], cell_type == "quadrilateral"
    for cells in (16, 32):
        size, counts = (0.2, 0.02, 0.02), (cells, cells // 8, cells // 8)
        mesh = defib.slab(size[: 3 - sheet], counts[: 3 - sheet], cell_type, "cm")
        heart = Heart(mesh, PASSIVE, bidomain(thickness=0.02 if sheet else None))
        ends = [Box((x, 0), (x, 1)) for x in (0, 0.2)]
        v = steady(heart, Electrode(ends[0], drive="current", metal=metal, against=ends[1]), [4e-3])
        inside, outside = 10 * INSIDE[0], 10 * OUTSIDE[0]
        length, density = np.sqrt(inside * outside / (inside + outside) / LEAK), 4.0 / 0.02**2
        shape = np.sinh((mesh.points[:, 0] - 0.1) / length) / np.cosh(0.1 / length)
        exact = density * length / outside * shape
        errors.append(norm(heart, v - exact) / norm(heart, exact))
    assert errors[1] < 5e-3
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_dog_bone():
    """A cathode in a sheet's corner, whose current comes evenly from all over the sheet."""

    def source(x):
        return np.exp(-(x[0] ** 2 + x[1] ** 2) / 0.03**2)

    ticks = np.linspace(0, 1, 129)
    density = source(np.meshgrid(0.2 * ticks, 0.1 * ticks)) / (np.pi / 4 * 0.03**2 * 0.1)
    squares = np.array(np.meshgrid(128 * np.pi * ticks / 0.2, 128 * np.pi * ticks / 0.1)) ** 2
    a, b = (np.tensordot(10 * sigma, squares, 1) for sigma in (INSIDE, OUTSIDE))
    b[0, 0] = 1.0
    exact = idctn(-a * dctn(-100 * density, 1) / (a * b + LEAK * (a + b)), 1)
    errors = []
    for cells in (16, 32):
        mesh = defib.slab((0.2, 0.1), (cells, cells), unit="cm")
        heart = Heart(mesh, PASSIVE, bidomain(thickness=0.1, ground=defib.Ball((0.2, 0.1), 1e-4)))
        areas = source, Box((0, 0), (1, 1))
        v = steady(heart, [Electrode(a, drive="current", metal=False) for a in areas], [-0.1, 0.1])
        errors.append(norm(heart, v - exact[:: 128 // cells, :: 128 // cells].ravel()))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
    assert errors[1] < 0.01 * norm(heart, v)
    along, across = v.reshape(33, 33)[0], v.reshape(33, 33)[:, 0]
    assert along[0] > 0 > along[12]  # the virtual anode lies along the fibres
    assert across[12] > 0


def manufactured_errors(cells):
    """One decaying mode of a sheet between two baths, whose far sides are grounded."""
    mesh, k, depth, sigma = defib.slab((1, 1), (cells, cells), "triangle"), np.pi, 0.5, 0.6
    body = Body.around(mesh, (depth, 0), sigma, layers=cells // 2)
    sides = [Box((x, 0), (x, 1)) for x in (-depth, 1 + depth)]
    heart = Heart(mesh, PASSIVE, bidomain(thickness=1, body=body, ground=sides))
    waves = np.array([2 * np.pi, k]) ** 2
    alpha, m = -(INSIDE @ waves) / (OUTSIDE @ waves), k * np.sqrt(OUTSIDE[1] / OUTSIDE[0])
    robin = sigma * k / np.tanh(k * depth)
    beta = robin * alpha / (OUTSIDE[0] * m * np.sinh(m / 2) + robin * np.cosh(m / 2))
    x, y = mesh.points.T - [[0.5], [0]]
    inside = np.cos(2 * np.pi * x) * np.cos(k * y)
    outside = alpha * inside + beta * np.cosh(m * x) * np.cos(k * y)
    simulation = Simulation(heart, Pacing(), step=0.01, end=0.3)
    stepper = simulation.stepper()
    operators, diffusivity = stepper.operators, 1000 / LEAK * INSIDE  # mm²/ms
    source = operators.apply_mass(operators.to_local(diffusivity @ waves * inside))
    start = operators.to_local(np.array([inside - outside, 0 * x]))
    frames = stepper.state(0, start, lambda n: Combination.of(np.exp(0.005 - 0.01 * n) * source))
    v = operators.to_user(next(islice(frames, 29, None))[0]) * np.exp(0.3)
    phi = simulation.extracellular(heart).potential(v, np.empty(0))[: len(v)]
    return np.array([norm(heart, v - inside + outside), norm(heart, phi - outside)])


def test_manufactured_solution_with_a_bath():
    coarse, fine = map(manufactured_errors, (16, 32))
    assert np.log2(coarse / fine) == pytest.approx([2, 2], abs=0.1)


def test_layers_in_series_have_their_resistance():
    mesh = defib.slab((10, 4, 2), (4, 2, 2), "tetrahedron")
    body = Body.around(mesh, (5, 0, 0), lambda x: np.where(x[0] < 0, 0.7, 0.05))
    heart = Heart(mesh, PASSIVE, bidomain(body=body, chi=1e9))  # so that the cells pass all current
    ends = [Box((x, 0), (x, 9)) for x in (-5, 15)]
    electrode = Electrode(ends[0], drive="voltage", against=ends[1])
    summary = Simulation(heart, Pacing(), electrode, step=1, end=2).run(Pulse([0, 2], [3])).summary
    ohms = (5 / 0.7 + 10 / 0.7 + 5 / 0.05) * 1e-3 / 8e-6
    assert summary["resistance_ohm"] == pytest.approx([ohms])
    assert summary["peak_volts"] == pytest.approx(3)
    assert summary["charge_uc"] == pytest.approx([2e3 * 3 / ohms], rel=1e-4)
    assert summary["energy_j"] == pytest.approx(2e-3 * 9 / ohms, rel=1e-4)
