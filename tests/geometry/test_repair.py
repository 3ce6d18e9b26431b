import meshio
import numpy as np
import pytest

from defib.base.errors import DefibWarning, InputError
from defib.geometry.measures import cell_volumes, jacobian_weights
from defib.geometry.read import read_mesh
from defib.geometry.slab import slab
from defib.geometry.topology import boundary_faces

pytestmark = pytest.mark.filterwarnings("error::defib.base.errors.DefibWarning")


@pytest.fixture
def read(tmp_path):
    def read(points, cells, name="mesh.vtu", tags=None, **data):
        points = np.pad(np.asarray(points, dtype=float), ((0, 0), (0, 3 - len(points[0]))))
        meshio.write(tmp_path / name, meshio.Mesh(points, cells, **data))
        return read_mesh(tmp_path / name, "mm", tags=tags)

    return read


def test_unused_nodes_inverted_cells_and_boundary_cells(read):
    box = slab((2, 1, 1), (2, 1, 1), "tetrahedron")
    points = np.vstack([[np.nan, 0, 0], box.points])
    cells, faces = box.cells + 1, boundary_faces(box)[0] + 1
    cells[::2] = cells[::2, [1, 0, 2, 3]]
    mesh = read(
        points,
        [("triangle", faces), ("tetra", cells)],
        point_data={"a": np.arange(13.0)},
        cell_data={"region": [np.full(20, 9.0), np.arange(12.0) // 6]},
    )
    assert jacobian_weights(mesh.points, mesh.cells, "tetrahedron") == pytest.approx(1 / 6)
    assert mesh.source_nodes.tolist() == mesh.point_data["a"].tolist() == list(range(1, 13))
    assert mesh.tags.tolist() == [0] * 6 + [1] * 6
    for repair in ("20 triangle cells", "6 inverted cells", "1 node that"):
        assert any(repair in note for note in mesh.notes)


@pytest.mark.parametrize(
    "order", [[0, 1, 3, 2, 4, 5, 7, 6], [0, 1, 2, 3, 4, 7, 6, 5], [0, 3, 2, 1, 4, 5, 6, 7]]
)
def test_other_conventions_for_hexahedra(read, order):
    box = slab((2, 3, 4), (2, 1, 1))
    mesh = read(box.points, [("hexahedron", box.cells[:, order])])
    assert jacobian_weights(mesh.points, mesh.cells, "hexahedron") == pytest.approx(12 / 8)


@pytest.mark.parametrize("slope", [0.0, 0.75])
def test_quadrilaterals_in_tensor_order(read, slope):
    sheet = slab((2, 3), (2, 2))
    points = np.column_stack([sheet.points, slope * sheet.points[:, 0]])
    mesh = read(points, [("quad", sheet.cells[:, [0, 1, 3, 2]])])
    assert np.array_equal(mesh.cells, sheet.cells)
    assert cell_volumes(mesh).sum() == pytest.approx(6 * np.hypot(1, slope))


def test_a_folded_hexahedron_is_refused(read):
    box = slab((1, 1, 1), (1, 1, 1))
    box.points[7] = [-2, -2, -2]
    with pytest.raises(InputError, match="fold over themselves"):
        read(box.points, [("hexahedron", box.cells)])


@pytest.mark.parametrize("name", ["mesh.vtu", "mesh.xdmf"])
def test_mixed_solids_become_tetrahedra_that_fit_together(read, name):
    box = slab((2, 1, 1), (2, 1, 1))
    cube, other = box.cells
    cells = [
        ("hexahedron", [cube]),
        ("wedge", other[np.array([[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]])]),
        ("pyramid", [[*cube[4:], 12]]),
    ]
    with pytest.warns(DefibWarning, match="1 hexahedron cell and 2 wedge cells and 1 pyramid"):
        mesh = read(
            [*box.points, (0.5, 0.5, 2)], cells, name, cell_data={"tag": [[0], [1, 1], [2]]}
        )
    assert np.bincount(mesh.tags, cell_volumes(mesh)) == pytest.approx([1, 1, 1 / 3])
    assert len(boundary_faces(mesh)[0]) == 2 * 9 + 4


def test_a_triangle_stored_as_a_quadrilateral(read):
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0)]
    with pytest.warns(DefibWarning, match="into triangle cells|zero size"):
        mesh = read(points, [("quad", [[0, 1, 2, 3], [1, 4, 2, 2]])])
    assert cell_volumes(mesh).tolist() == [0.5] * 3


def test_second_order_cells_give_their_corners(read):
    points = [(0, 0), (0.5, -0.1), (1, 0), (0.5, 0.5), (0, 1), (0, 0.5)]
    with pytest.warns(DefibWarning, match="only the corners"):
        mesh = read(points, [("triangle6", [[0, 2, 4, 1, 3, 5]])])
    assert mesh.points.tolist() == [[0, 0], [1, 0], [0, 1]]


def test_tissue_that_is_left_out_or_apart_is_never_silent(read):
    strip = slab((3, 1), (3, 1))
    with pytest.warns(DefibWarning, match="2 separate pieces"):
        read(strip.points, [("quad", strip.cells[::2])])
    with pytest.warns(DefibWarning, match="1 line cell lying apart"):
        read(strip.points, [("quad", strip.cells[:1]), ("line", [[1, 2]])])
    with pytest.raises(InputError, match="holds only line cells"):
        read(strip.points, [("line", [[1, 2]])])


def test_tags_under_an_unusual_name(read):
    strip = slab((2, 1), (2, 1))
    arguments = (strip.points, [("quad", strip.cells)])
    data = {"part": [[4, 5]], "rank": [[0, 1]], "a": [[0.1, 0.2]]}
    assert read(*arguments, cell_data=data).tags is None
    assert read(*arguments, tags="part", cell_data=data).tags.tolist() == [4, 5]
    with pytest.raises(InputError, match="must be whole numbers"):
        read(*arguments, tags="a", cell_data=data)
