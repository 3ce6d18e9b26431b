from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from defib.geometry.measures import cell_volumes, cells_to_nodes, node_volumes
from defib.geometry.mesh import Mesh
from defib.geometry.slab import slab
from defib.geometry.topology import area_vectors, boundary_faces, count_pieces, simplices


def shuffled(mesh, seed):
    order = np.random.default_rng(seed).permutation(len(mesh.points))
    return Mesh(mesh.points[order], np.argsort(order)[mesh.cells], mesh.cell_type)


def test_volume_of_a_frustum_is_exact():
    cube = slab((1, 1, 1), (1, 1, 1))
    points = cube.points.copy()
    points[:, :2] *= 1 + points[:, 2:]
    assert cell_volumes(replace(cube, points=points)) == pytest.approx([7 / 3])


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_sheet_keeps_its_area_in_space(cell_type):
    sheet = slab((2, 3), (3, 2), cell_type)
    points = Rotation.from_rotvec([1, 2, 3]).apply(np.pad(sheet.points, ((0, 0), (0, 1))))
    assert cell_volumes(replace(sheet, points=points)).sum() == pytest.approx(6)


def test_averaging_to_nodes_keeps_the_integral():
    mesh = slab((1, 1, 1), (3, 3, 3), "tetrahedron")
    mesh = replace(mesh, points=mesh.points**2)
    values = np.random.default_rng(0).random((len(mesh.cells), 2))
    integral = node_volumes(mesh) @ cells_to_nodes(mesh, values)
    assert integral == pytest.approx(cell_volumes(mesh) @ values)


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_boundary_obeys_the_divergence_theorem(cell_type):
    mesh = shuffled(slab((2, 3, 4), (3, 2, 2), cell_type), 1)
    faces, owners = boundary_faces(mesh)
    flux = (area_vectors(mesh.points, faces) * mesh.points[faces].mean(axis=1)).sum()
    assert flux == pytest.approx(3 * 24)
    assert all(set(face) <= set(cell) for face, cell in zip(faces, mesh.cells[owners], strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_cut_hexahedra_agree_on_their_faces_in_any_numbering(seed):
    boxes = shuffled(slab((2, 3, 4), (3, 3, 3)), seed)
    cells, parents = simplices(boxes.cells, "hexahedron")
    cut = Mesh(boxes.points, cells, "tetrahedron")
    assert np.bincount(parents, cell_volumes(cut)) == pytest.approx(cell_volumes(boxes))
    assert len(boundary_faces(cut)[0]) == 2 * 6 * 9


def test_pieces_are_counted():
    strip = slab((5, 1), (5, 1))
    assert count_pieces(strip) == 1
    assert count_pieces(replace(strip, cells=strip.cells[::2])) == 3
