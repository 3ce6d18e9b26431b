from dataclasses import replace

import meshio
import numpy as np
import pytest

from defib.base.errors import DefibWarning, InputError
from defib.geometry.fibre_file import with_matched_fibres
from defib.geometry.fibres import with_fibres
from defib.geometry.measures import cell_centres
from defib.geometry.slab import slab

pytestmark = pytest.mark.filterwarnings("error::defib.base.errors.DefibWarning")

BOX = slab((4, 2, 2), (8, 3, 3), "tetrahedron")


def turning(points):
    angle = 0.3 * points[:, 0]
    return np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])


def worst_degrees(mesh):
    cosines = abs((mesh.fibres * turning(cell_centres(mesh))).sum(axis=1))
    return np.degrees(np.arccos(min(cosines.min(), 1)))


def cloud(path, points, vectors):
    order = np.random.default_rng(0).permutation(len(points))
    vertices = [("vertex", np.arange(len(points))[:, None])]
    meshio.write(path, meshio.Mesh(points[order], vertices, {"anything": 20 * vectors[order]}))
    return path


def test_signs_and_lengths_of_nodal_fibres_do_not_matter():
    factors = np.random.default_rng(0).normal(size=(len(BOX.points), 1))
    assert worst_degrees(with_fibres(BOX, factors * turning(BOX.points), "nodes", "test")) < 0.1


def test_fibres_turn_the_long_way_through_a_wall_of_one_cell():
    wall = slab((1, 1, 1), (2, 2, 1))
    helix = np.radians(120 * wall.points[:, 2] - 60)
    nodal = np.column_stack([np.cos(helix), np.sin(helix), 0 * helix])
    assert with_fibres(wall, nodal, "nodes", "test").fibres[:, 0] == pytest.approx(1)


def test_fibres_are_made_tangent_to_a_surface():
    sheet = slab((1, 1), (1, 1), "triangle")
    slope = replace(sheet, points=np.column_stack([sheet.points, sheet.points[:, 0]]))
    assert slope.with_fibres((3, 0, 0)).fibres[0] == pytest.approx([0.5**0.5, 0, 0.5**0.5])
    with pytest.warns(DefibWarning, match="2 of 2 cells are taken as isotropic"):
        assert not sheet.with_fibres((0, 0, 1)).fibres.any()


@pytest.mark.parametrize("ratio", [1, 1000])
@pytest.mark.parametrize("places", [BOX.points, cell_centres(BOX)], ids=["nodes", "cells"])
def test_another_file_is_matched_by_coordinates(tmp_path, places, ratio):
    path = cloud(tmp_path / "f.vtu", (ratio * places).astype(np.float32), turning(places))
    assert worst_degrees(with_matched_fibres(BOX, path)) < 0.1


def test_fibres_of_another_mesh_of_the_same_tissue(tmp_path):
    other = slab((4, 2, 2), (13, 4, 4)).points
    with pytest.warns(DefibWarning, match="nearest fibre"):
        mesh = with_matched_fibres(BOX, cloud(tmp_path / "f.vtu", other, turning(other)))
    assert worst_degrees(mesh) < 3


def test_fibres_that_lie_elsewhere_are_refused(tmp_path):
    path = cloud(tmp_path / "f.vtu", BOX.points + 5, turning(BOX.points))
    with pytest.raises(InputError, match=r"do not match .* span \[5, 9\]"):
        with_matched_fibres(BOX, path)
    with pytest.raises(InputError, match="did you mean 'anything'"):
        with_matched_fibres(BOX, path, "anythin")
