from dataclasses import replace

import numpy as np
import pytest

from defib.base.errors import InputError
from defib.fem import lead_field
from defib.geometry.measures import cell_centres, cell_volumes
from defib.geometry.slab import slab
from defib.heart.heart import Heart
from defib.inference.lead_fields import ecg_transfer, lead_weights

RADIUS, SIGMA = 100.0, 0.2
DIRECTIONS = np.random.default_rng(0).standard_normal((12, 3))
PLACES = RADIUS * DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True)
ELECTRODES = {f"E{k}": place for k, place in enumerate(PLACES)}
WEIGHTS = lead_weights(list(ELECTRODES))[1]


def ball(cells):
    cube = slab([2, 2, 2], [cells] * 3, "tetrahedron")
    x = cube.points - 1
    y, z = np.roll(x, 1, axis=1) ** 2, np.roll(x, 2, axis=1) ** 2
    return replace(cube, points=RADIUS * x * np.sqrt(1 - y / 2 - z / 2 + y * z / 3), grid=None)


def fields(torso, points, electrodes=ELECTRODES):
    sigma = np.full(len(torso.cells), SIGMA)
    return lead_field.torso_lead_fields(torso, sigma, electrodes, WEIGHTS, points)


def dipole_on_sphere(moment, position):
    """The surface potential of an eccentric dipole in an insulated sphere."""
    offsets = PLACES - position
    d = np.linalg.norm(offsets, axis=1, keepdims=True)
    image = (PLACES + RADIUS * offsets / d) / (RADIUS**2 - PLACES @ position + RADIUS * d[:, 0])[
        :, None
    ]
    return (2 * offsets / d**3 + image / RADIUS) @ moment / (4 * np.pi * SIGMA)


@pytest.fixture(scope="module")
def block():
    mesh = slab([30, 30, 30], [6, 6, 6], "tetrahedron")
    return Heart(replace(mesh, points=mesh.points + np.array([5, -25, 0])), "aliev-panfilov", 1.0)


def test_ecg_converges_to_that_of_dipoles_in_a_sphere(block):
    slope = np.array([0.01, 0.02, -0.015])
    # A linear potential is a uniform density of dipoles, -σ_i grad(100 mV × v).
    cells = zip(cell_volumes(block.mesh), cell_centres(block.mesh), strict=True)
    exact = WEIGHTS @ sum(dipole_on_sphere(-0.24 * 100 * slope * size, at) for size, at in cells)
    errors = []
    for count in (5, 10, 20):
        transfer = ecg_transfer(block, fields(ball(count), block.mesh.points))
        ecg = transfer @ (block.mesh.points @ slope)
        errors.append(np.linalg.norm(ecg - exact) / np.linalg.norm(exact))
        assert np.abs(transfer.sum(axis=1)).max() < 1e-12 * np.abs(transfer).sum()
    assert errors[2] < 0.02
    assert errors[0] > 2 * errors[1] > 2 * 3 * errors[2]  # the ratio rises towards 4


def test_large_torsos_are_solved_iteratively_with_the_same_result(block, monkeypatch):
    factored = fields(ball(6), block.mesh.points)
    monkeypatch.setattr(lead_field, "_MOST_FACTORED", 0)
    iterated = fields(ball(6), block.mesh.points)
    np.testing.assert_allclose(iterated, factored, atol=1e-5 * np.abs(factored).max())


def test_what_lies_outside_the_torso_is_named(block):
    with pytest.raises(InputError, match=r"electrode 'E3' lies .* mm outside"):
        fields(ball(5), block.mesh.points, ELECTRODES | {"E3": 2 * PLACES[3]})
    with pytest.raises(InputError, match="the heart reaches"):
        fields(ball(5), block.mesh.points + 60)
