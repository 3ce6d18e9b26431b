import numpy as np
import pytest

from defib.base.errors import InputError
from defib.geometry.measures import jacobian_weights
from defib.geometry.slab import slab
from defib.geometry.topology import boundary_faces


@pytest.mark.parametrize(
    ("cell_type", "size", "cells", "count", "faces"),
    [
        ("quadrilateral", (2, 3), (4, 5), 20, 18),
        ("triangle", (2, 3), (4, 5), 40, 18),
        ("hexahedron", (2, 3, 5), (2, 3, 4), 24, 52),
        ("tetrahedron", (2, 3, 5), (2, 3, 4), 144, 104),
    ],
)
def test_cells_fill_the_box_without_cracks(cell_type, size, cells, count, faces):
    mesh = slab(size, cells, cell_type)
    weights = jacobian_weights(mesh.points, mesh.cells, cell_type)
    assert len(mesh.cells) == count
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(np.prod(size))
    assert len(boundary_faces(mesh)[0]) == faces
    assert mesh.grid == (cells if cell_type in ("quadrilateral", "hexahedron") else None)


def test_nodes_are_numbered_with_x_fastest():
    mesh = slab((2, 3, 5), (2, 1, 1))
    assert mesh.points[[0, 1, 3, 6]].tolist() == [[0, 0, 0], [1, 0, 0], [0, 3, 0], [0, 0, 5]]
    assert mesh.cells[0].tolist() == [0, 1, 4, 3, 6, 7, 10, 9]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (((1, 1), (1, 1, 1)), "both have 2 entries"),
        (((1, 0), (1, 1)), "greater than 0"),
        (((1, np.nan), (1, 1)), "finite"),
        (((1, 1), (1, 1.5)), "whole number"),
        (((1, 1), (1, 1), "tetrahedron"), "quadrilateral or triangle"),
        (((1, 1, 1), (10**6,) * 3), "exceed the limit"),
        (((1, 1), (1, 1), None, "inch"), "unknown length unit"),
    ],
)
def test_bad_slabs_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        slab(*arguments)
