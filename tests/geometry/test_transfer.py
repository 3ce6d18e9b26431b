from dataclasses import replace

import numpy as np
import pytest

from defib.base.errors import DefibWarning, InputError
from defib.geometry.biventricle import bare_biventricle
from defib.geometry.measures import cell_centres
from defib.geometry.slab import slab
from defib.geometry.transfer import cell_transfer, node_transfer

pytestmark = pytest.mark.filterwarnings("error::defib.base.errors.DefibWarning")
TYPES = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


@pytest.mark.parametrize("cell_type", TYPES)
def test_linear_fields_are_exact_on_graded_stretched_cells_in_another_unit(cell_type):
    d = TYPES[cell_type]
    source = slab((1, 1, 1)[:d], (6, 20, 3)[:d], cell_type)
    inner = ((source.points > 0) & (source.points < 1)).all(axis=1, keepdims=True)
    shaken = source.points + inner * np.random.default_rng(0).uniform(-1, 1, (len(inner), d)) / 99
    source = replace(source, points=shaken**2 * (40, 2, 5)[:d])
    target = slab((4, 0.2, 0.5)[:d], (13, 7, 5)[:d], unit="cm")
    matrix = node_transfer(source, target)
    assert matrix @ source.points == pytest.approx(10 * target.points, abs=1e-7)
    assert matrix.data.min() > 0


@pytest.mark.parametrize("cell_type", TYPES)
def test_places_outside_take_the_nearest_point(cell_type):
    d = TYPES[cell_type]
    source = slab((4,) * d, (4,) * d, cell_type)
    target = slab((4.4,) * d, (7,) * d)
    target = replace(target, points=target.points - 0.2)
    found = node_transfer(source, target) @ source.points
    assert found == pytest.approx(target.points.clip(0, 4), abs=1e-9)


def test_cells_take_the_cell_that_holds_their_centre():
    source, target = slab((3, 2), (3, 2)), slab((3, 2), (9, 4), "triangle")
    x, y = np.floor(cell_centres(target)).T
    assert np.array_equal(cell_transfer(source, target), x + 3 * y)


def test_between_two_meshes_of_curved_walls():
    coarse, fine = bare_biventricle(8)[0], bare_biventricle(5)[0]
    gaps = np.linalg.norm(node_transfer(coarse, fine) @ coarse.points - fine.points, axis=1)
    assert np.median(gaps) < 0.1 and gaps.max() < 2


def test_between_surfaces_in_space():
    def rolled(mesh):
        x, y = mesh.points.T
        return replace(mesh, points=np.column_stack([np.cos(x), np.sin(x), y]))

    source, target = slab((3, 1), (30, 2)), slab((3, 1), (17, 5), "triangle")
    found = node_transfer(rolled(source), rolled(target)) @ source.points
    assert found == pytest.approx(target.points, abs=1e-3)


def test_meshes_of_different_hearts():
    with pytest.warns(DefibWarning, match="lies outside the old one, by up to 12.7 mm"):
        node_transfer(slab((1, 1), (4, 4)), slab((1, 1), (4, 4), unit="cm"))
    with pytest.raises(InputError, match="a surface and the other a volume"):
        cell_transfer(slab((1, 1), (1, 1)), slab((1, 1, 1), (1, 1, 1)))
