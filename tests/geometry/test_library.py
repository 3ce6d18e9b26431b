import doctest
import importlib
import pickle

import numpy as np
import pytest
import pyvista

from defib import DefibWarning, InputError, Mesh, biventricle, read_mesh, slab
from defib.geometry.measures import cell_centres, cell_volumes

pytestmark = pytest.mark.filterwarnings("error::defib.base.errors.DefibWarning")
STRIP = slab((3, 1), (3, 1))


@pytest.mark.parametrize("module", ["mesh", "slab", "biventricle"])
def test_the_examples_in_docstrings(module):
    failed, tried = doctest.testmod(importlib.import_module(f"defib.geometry.{module}"))
    assert tried and not failed


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_arrays_are_repaired_like_a_file(cell_type):
    d = 2 if cell_type in ("triangle", "quadrilateral") else 3
    box = slab((2, 1, 1)[:d], (2, 1, 1)[:d], cell_type)
    mirrored = np.vstack([np.full(d, 9), -box.points * ([1] + [-1] * (d - 1))])
    mesh = Mesh(mirrored.tolist(), box.cells + 1.0, unit="cm", fibres=mirrored + 3)
    assert (mesh.cell_type, mesh.unit, len(mesh.points)) == (cell_type, "cm", len(box.points))
    assert cell_volumes(mesh).sum() == pytest.approx(2)
    assert any("inverted" in note for note in mesh.notes)
    assert pickle.loads(pickle.dumps(mesh.refined())).fibres.shape == (len(box.cells) * 2**d, d)


def test_quadrilaterals_in_space_are_told_from_tetrahedra():
    x, y = STRIP.points.T
    assert Mesh(np.column_stack([x, y, x * y / 9]), STRIP.cells).cell_type == "quadrilateral"
    assert Mesh(np.vstack([np.zeros(3), np.eye(3)]), [range(4)]).cell_type == "tetrahedron"


def test_the_users_arrays_are_not_shared():
    points, tags = STRIP.points.copy(), np.array([1, 2, 2])
    mesh = Mesh(points, STRIP.cells, tags=tags)
    points[:], tags[:] = 0, 0
    assert np.array_equal(mesh.points, STRIP.points) and mesh.tags.tolist() == [1, 2, 2]


def test_hanging_nodes_get_a_warning():
    points = [(0, 0), (2, 0), (2, 2), (0, 2), (3, 0), (3, 1), (2, 1), (3, 2)]
    with pytest.warns(DefibWarning, match=r"1 hanging node .* \(2, 1\)"):
        Mesh(points, [(0, 1, 2, 3), (1, 4, 5, 6), (6, 5, 7, 2)])


def test_every_way_to_give_fibres():
    turn = cell_centres(STRIP)[:, 0] / 3
    rows = np.column_stack([np.cos(turn), np.sin(turn)])
    for given in (5 * rows, lambda x: (np.cos(x[0] / 3), np.sin(x[0] / 3), 0)):
        assert STRIP.with_fibres(given).fibres == pytest.approx(rows)
    mixed = STRIP.with_fibres(np.tile([0, 1], (8, 1)), sheets=(1, 1))
    assert (mixed.fibres == [0, 1]).all() and mixed.sheets == pytest.approx(STRIP.fibres)
    assert STRIP.without_fibres().fibres is None


def test_the_laplace_rule_on_a_users_own_arrays():
    heart = biventricle(6, endocardium_angle=40)
    own = Mesh(heart.points, heart.cells).with_laplace_fibres(40)
    assert np.median(abs((own.fibres * heart.fibres).sum(axis=1))) > 0.99


@pytest.mark.parametrize(
    "which", [2, "Scar", ["scar"], np.array([2]), [False, True, True], lambda x: x[0] > 1]
)
def test_every_way_to_select(which):
    mesh = Mesh(STRIP.points, STRIP.cells, tags=[1, 2, 2], tag_names={"scar": 2})
    assert cell_centres(mesh.select(which))[:, 0].tolist() == [1.5, 2.5]


def test_to_pyvista_and_back_and_through_a_file(tmp_path):
    heart = biventricle(0.8, "cm")
    grid = heart.to_pyvista()
    assert grid.volume == pytest.approx(cell_volumes(heart).sum())
    grid.save(tmp_path / "heart.vtu")
    for back in (Mesh.from_pyvista(grid, "cm"), read_mesh(tmp_path / "heart.vtu", "cm")):
        assert np.array_equal(back.cells, heart.cells) and np.array_equal(back.tags, heart.tags)
        assert back.tag_names == heart.tag_names and back.sheets == pytest.approx(heart.sheets)
        assert np.array_equal(back.point_data["segment"], heart.point_data["segment"])


def test_an_image_with_hidden_cells():
    grid = pyvista.ImageData(dimensions=(4, 2, 2), spacing=(1, 2, 3)).cast_to_structured_grid()
    grid.cell_data["region"] = [5, 6, 7]
    mesh = Mesh.from_pyvista(grid.hide_cells([0]), "mm")
    assert cell_volumes(mesh) == pytest.approx([6, 6]) and mesh.tags.tolist() == [6, 7]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Mesh(STRIP.points.T, STRIP.cells), "points needs a row .* transpose it"),
        (lambda: Mesh(STRIP.points, [[0, 1, 5], [0, 1]]), "rows of one length"),
        (lambda: Mesh(STRIP.points, STRIP.cells + 5), "uses node 10, but there are 8"),
        (lambda: Mesh(STRIP.points, STRIP.cells, "quad"), "unknown cell_type"),
        (lambda: Mesh(STRIP.points, STRIP.cells, unit="inch"), "unknown length unit"),
        (lambda: Mesh(STRIP.points, STRIP.cells, tags=[1, 2]), "tags has 2 entries"),
        (lambda: Mesh(STRIP.points, STRIP.cells, point_data={"a": [1]}), "1 rows, not 8"),
        (lambda: Mesh(STRIP.points, STRIP.cells, merge_nodes="yes"), "true, false or a length"),
        (lambda: Mesh.from_pyvista("heart.vtu", "mm"), "a PyVista or VTK data set"),
        (lambda: STRIP.with_fibres((0, 0)), "must not be zero"),
        (lambda: STRIP.with_fibres("laplace"), "with_laplace_fibres"),
        (lambda: STRIP.with_fibres(lambda x: x.T[:, 0:1].T), r"shape \(2, n\) or"),
        (lambda: STRIP.with_fibres(np.ones((5, 2))), "5 rows, which fits none"),
        (lambda: STRIP.with_fibres(), "give one of"),
        (lambda: STRIP.with_laplace_fibres(100), "endocardium_angle: should be less"),
        (lambda: STRIP.select(lambda x: x[0]), "should return n booleans"),
        (lambda: STRIP.select([True]), "there are 3 cells"),
        (lambda: STRIP.refined(-1), "times: should be greater"),
        (lambda: slab((1, 1), (2, 2), units="cm"), "did you mean 'unit'"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_spellings_of_a_unit():
    spellings = {"MM": "mm", "Centimetres": "cm", "meter": "m", "microns": "um", "\u00b5m": "um"}
    assert {name: slab((1, 1), (1, 1), unit=name).unit for name in spellings} == spellings
