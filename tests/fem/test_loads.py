import numpy as np
import pytest

from defib.fem.loads import shape_load
from defib.fem.space import Space
from defib.geometry.measures import node_volumes
from defib.geometry.shapes import Ball, Box
from defib.geometry.slab import slab


@pytest.fixture(scope="module", params=["quadrilateral", "triangle", "hexahedron", "tetrahedron"])
def space(request):
    dimension = 2 if request.param in ("quadrilateral", "triangle") else 3
    return Space(slab((1.0,) * dimension, (7, 6, 5)[:dimension], request.param))


def test_local_nodes_are_where_dolfinx_has_them(space):
    places = space.functions.tabulate_dof_coordinates()[:, : space.mesh.dimension]
    np.testing.assert_allclose(places, space.mesh.points[space.nodes], atol=1e-12)


def test_a_ball_has_its_volume_and_centre(space):
    dimension = space.mesh.dimension
    centre = (0.43, 0.52, 0.61)[:dimension]
    load = shape_load(space, [Ball(centre, 0.3)])
    volume = np.pi * 0.3**2 if dimension == 2 else 4 / 3 * np.pi * 0.3**3
    assert load.sum() == pytest.approx(volume, rel=2e-4 if dimension == 2 else 5e-3)
    assert load @ space.mesh.points / load.sum() == pytest.approx(centre, abs=3e-4)


def test_overlapping_and_abutting_boxes_count_once(space):
    boxes = [
        Box((0, 0.11), (0.4, 0.52)),
        Box((0.3, 0.11), (0.6, 0.52)),
        Box((0.6, 0.11), (2, 0.52)),
    ]
    assert shape_load(space, boxes).sum() == pytest.approx(0.41, rel=1e-3)


def test_a_disc_between_the_nodes_is_not_missed():
    space = Space(slab((1.0, 1.0), (4, 4)))
    assert shape_load(space, [Ball((0.37, 0.38), 0.08)]).sum() == pytest.approx(
        np.pi * 0.0064, 5e-3
    )


def test_whole_cells_give_the_nodal_volumes(space):
    everywhere = np.ones(len(space.mesh.cells), bool)
    np.testing.assert_allclose(shape_load(space, [], everywhere), node_volumes(space.mesh))
