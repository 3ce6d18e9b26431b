"""Rectangles and boxes, meshed uniformly."""

import math
from collections.abc import Sequence

import numpy as np

from defib.base.arguments import Count, Positive, checked
from defib.base.errors import InputError
from defib.geometry.limits import check_size
from defib.geometry.mesh import CellType, Mesh
from defib.geometry.units import canonical_unit

# The cells of one grid box. Bit k of a corner's number is its step along axis k.
_CELLS_OF_BOX: dict[str, list[list[int]]] = {
    "quadrilateral": [[0, 1, 3, 2]],
    "triangle": [[0, 1, 3], [0, 3, 2]],
    "hexahedron": [[0, 1, 3, 2, 4, 5, 7, 6]],
    "tetrahedron": [
        [0, 1, 3, 7],
        [0, 3, 2, 7],
        [0, 2, 6, 7],
        [0, 6, 4, 7],
        [0, 4, 5, 7],
        [0, 5, 1, 7],
    ],
}
_CELL_TYPES: dict[int, tuple[CellType, CellType]] = {
    2: ("quadrilateral", "triangle"),
    3: ("hexahedron", "tetrahedron"),
}


def slab_cell_type(
    size: Sequence[float], cells: Sequence[int], cell_type: CellType | None
) -> CellType:
    """The cell type that `slab` would use; raises if it would refuse these arguments."""
    if len(size) not in (2, 3) or len(cells) != len(size):
        raise InputError("a slab's size and cells must both have 2 entries, or both 3")
    allowed = _CELL_TYPES[len(size)]
    cell_type = cell_type or allowed[0]
    if cell_type not in allowed:
        raise InputError(
            f"a {len(size)}-D slab's cell_type is {' or '.join(allowed)}, not {cell_type}"
        )
    check_size(
        math.prod(int(count) + 1 for count in cells),
        math.prod(map(int, cells)) * len(_CELLS_OF_BOX[cell_type]),
        "the slab",
    )
    return cell_type


@checked
def slab(
    size: Sequence[Positive],
    cells: Sequence[Count],
    cell_type: CellType | None = None,
    unit: str = "mm",
) -> Mesh:
    """A rectangle or a box that starts at the origin, with fibres along x.

    Nodes are numbered with x fastest. Triangles halve each interval's box and tetrahedra cut it
    in six, about the diagonal that rises along every axis.

    Args:
        size: The 2 or 3 side lengths, in `unit`.
        cells: The number of intervals along each side.
        cell_type: "quadrilateral" (the default) or "triangle" in 2-D; "hexahedron" (the default)
            or "tetrahedron" in 3-D.
        unit: "m", "cm", "mm" or "um".

    >>> slab((2.0, 1.0), (4, 2)).points.shape
    (15, 2)
    """
    cell_type = slab_cell_type(size, cells, cell_type)
    counts = tuple(int(count) for count in cells)
    dimension = len(counts)
    axes = [np.linspace(0.0, length, count + 1) for length, count in zip(size, counts, strict=True)]
    coordinates = np.meshgrid(*axes[::-1], indexing="ij", copy=False)[::-1]
    points = np.stack(coordinates, axis=-1).reshape(-1, dimension)

    numbers = np.arange(len(points), dtype=np.int64).reshape(coordinates[0].shape)
    first_corners = numbers[(slice(-1),) * dimension].ravel()
    strides = np.cumprod([1, *(count + 1 for count in counts[:-1])])
    corners = np.array(_CELLS_OF_BOX[cell_type])
    offsets = ((corners[..., None] >> np.arange(dimension)) & 1) @ strides
    connectivity = (first_corners[:, None, None] + offsets).reshape(-1, corners.shape[1])

    fibres = np.zeros((len(connectivity), dimension))
    fibres[:, 0] = 1.0
    return Mesh(
        points,
        connectivity,
        cell_type,
        canonical_unit(unit),
        fibres=fibres,
        grid=counts if len(corners) == 1 else None,
        is_sound=True,
    )
