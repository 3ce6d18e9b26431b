"""The corners of boxes and wedges in VTK's order, from the order of a file's format."""

from typing import cast

import numpy as np

from defib.base.arrays import Booleans, Floats, Integers
from defib.geometry.formats.raw import OPENCARP_ORDER, TENSOR_ORDER, Block, RawMesh
from defib.geometry.measures import chunks, jacobian_weights
from defib.geometry.mesh import CellType
from defib.geometry.names import count_of
from defib.geometry.topology import area_vectors

# Each corner's neighbours, in right-handed order.
_NEIGHBOURS = {
    shape: np.array([list(map(int, corner)) for corner in corners.split()])
    for shape, corners in {
        "quadrilateral": "13 20 31 02",
        "wedge": "123 204 015 540 351 432",
        "hexahedron": "134 205 316 027 750 461 572 643",
    }.items()
}


def in_vtk_order(raw: RawMesh, points: Floats, block: Block) -> Block:
    """The format's own rule holds, unless it twists cells that another convention leaves whole.

    Scripts often write one program's order into another's format.
    """
    shape = block.shape
    if shape not in _NEIGHBOURS:
        return block
    own = list(range(block.corners.shape[1]))
    rule = raw.corner_order.get(shape, own)
    others = [own, TENSOR_ORDER.get(shape, own), OPENCARP_ORDER.get(shape, own)]
    cells = block.corners[:, rule]
    if (twisted := _is_twisted(points, cells, shape)).any():
        orders = np.array([rule, *others])
        bad = np.array([_is_twisted(points, block.corners[:, order], shape) for order in orders])
        best = bad.sum(axis=1).argmin()
        chosen = np.where(bad[best] & ~bad.all(axis=0), bad.argmin(axis=0), best)
        cells = np.take_along_axis(block.corners, orders[chosen], axis=1)
        if mended := int((twisted & (chosen > 0)).sum()):
            raw.notes.append(
                f"reordered the corners of {count_of(mended, shape + ' cell')}, "
                "which the format's own order would twist"
            )
    if shape != "wedge" and len(folded := np.flatnonzero(_is_folded(points, cells, shape))):
        raise raw.error(
            f"{len(folded):,} {shape} cells fold over themselves "
            f"(the first is cell {block.positions[folded[0]] + 1})"
        )
    return Block(shape, cells, block.positions)


def _is_twisted(points: Floats, cells: Integers, shape: str) -> Booleans:
    """Whether corners differ in handedness. A tapered cell may show a twist only there."""
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    twisted = np.empty(len(cells), dtype=bool)
    for part in chunks(len(cells)):
        corners = points[cells[part]]
        edges = corners[:, _NEIGHBOURS[shape]] - corners[:, :, None]
        normals = np.cross(edges[:, :, 0], edges[:, :, 1])
        if shape == "quadrilateral":
            signs = (normals @ normals.transpose(0, 2, 1)).reshape(len(normals), -1)
        else:
            signs = np.einsum("ckx,ckx->ck", normals, edges[:, :, 2])
        low, high = signs.min(axis=1), signs.max(axis=1)
        twisted[part] = np.minimum(-low, high) > 1e-9 * (high - low)
    return twisted


def _is_folded(points: Floats, cells: Integers, shape: str) -> Booleans:
    weights = jacobian_weights(points, cells, cast(CellType, shape))
    # A bow tie in space has no mean normal to take a sign from, so its area is checked too.
    if shape == "quadrilateral" and points.shape[1] == 3:
        projected = np.linalg.norm(area_vectors(points, cells), axis=1)
        weights[projected < 0.1 * abs(weights).sum(axis=1), :2] = [-1.0, 1.0]
    return np.asarray((weights.min(axis=1) < 0) & (weights.max(axis=1) > 0))
