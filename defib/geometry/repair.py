"""From the cells of a file to valid, positively oriented, first-order cells of one type."""

from typing import cast

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.geometry.corner_order import in_vtk_order
from defib.geometry.formats.raw import SHAPES, TENSOR_ORDER, Block, RawMesh
from defib.geometry.measures import chunks, jacobian_weights
from defib.geometry.mesh import CellType
from defib.geometry.names import count_of
from defib.geometry.topology import simplices

_MIRRORED = {
    "triangle": [0, 2, 1],
    "quadrilateral": [0, 3, 2, 1],
    "tetrahedron": [0, 2, 1, 3],
    "hexahedron": [4, 5, 6, 7, 0, 1, 2, 3],
}
_FLAT = 1e-12


def check_nodes(raw: RawMesh) -> None:
    """Make sure that cells use nodes that exist, counted from 0."""
    if raw.points.ndim != 2 or raw.points.shape[1] not in (2, 3) or not len(raw.points):
        raise raw.error("holds no nodes with 2 or 3 coordinates")
    raw.blocks = [block for block in raw.blocks if block.nodes.size]
    if not raw.blocks:
        return
    lowest = min(block.nodes.min() for block in raw.blocks)
    if lowest >= 1 and max(block.nodes.max() for block in raw.blocks) == len(raw.points):
        raw.blocks = [Block(block.shape, block.nodes - 1, block.positions) for block in raw.blocks]
        raw.notes.append("read node numbers as counting from 1")
    for block in raw.blocks:
        if block.dimension > 1 and block.nodes.shape[1] < SHAPES[block.shape][1]:
            raise raw.error(f"a {block.shape} cannot have {block.nodes.shape[1]} nodes")
        if len(odd := np.argwhere((block.nodes < 0) | (block.nodes >= len(raw.points)))):
            raise raw.error(
                f"cell {block.positions[odd[0, 0]] + 1} uses node {block.nodes[tuple(odd[0])]}, "
                f"but there are {len(raw.points):,} nodes"
            )


def tissue_points(raw: RawMesh) -> Floats:
    """The file's points, without z if the tissue is a sheet in z = 0."""
    used = np.zeros(len(raw.points), dtype=bool)
    for block in raw.tissue_blocks():
        used[block.nodes] = True
    if len(odd := np.flatnonzero(used & ~(abs(raw.points) < 1e30).all(axis=1))):
        raise raw.error(f"the node in position {odd[0] + 1} lies at {raw.points[odd[0]].tolist()}")
    for block in raw.blocks:
        if 0 < block.dimension < raw.dimension and not used[block.nodes].all():
            apart = int((~used[block.nodes]).any(axis=1).sum())
            raw.concern(
                f"left out {count_of(apart, block.shape + ' cell')} lying apart from the tissue"
            )
    points = np.where(used[:, None], raw.points, 0.0)
    if points.shape[1] < raw.dimension:
        raise raw.error("has solid cells, but only two coordinates per node")
    longest = np.ptp(points[used], axis=0).max()
    if (raw.dimension, points.shape[1]) == (2, 3) and abs(points[:, 2]).max() <= 1e-9 * longest:
        raw.notes.append("read as a flat sheet, since z = 0")
        return points[:, :2]
    return points


def tissue_cells(raw: RawMesh, points: Floats) -> tuple[Integers, CellType, Integers]:
    """The cells of the highest dimension, their type, and each one's position in the file."""
    for shape, count in _census([b for b in raw.blocks if b.dimension < raw.dimension]).items():
        raw.notes.append(f"left out {count_of(count, shape + ' cell')} of lower dimension")
    blocks = raw.tissue_blocks()
    for block in blocks:
        if block.nodes.shape[1] > block.corners.shape[1]:
            raw.concern(
                f"used only the corners of {len(block.nodes):,} second- or higher-order "
                f"{block.shape} cells ({block.nodes.shape[1]} nodes each)"
            )
    census = _census(blocks)
    shape = next(iter(census))
    collapsed = any(_has_repeated_corners(block) for block in blocks)
    blocks = [in_vtk_order(raw, points, block) for block in blocks]
    if len(census) > 1 or shape not in _MIRRORED or collapsed:
        shape = "triangle" if raw.dimension == 2 else "tetrahedron"
        cut = " and ".join(
            count_of(n, f"{name} cell") for name, n in census.items() if name != shape
        )
        raw.concern(f"cut {cut} into {shape} cells")
        pieces = [(simplices(block.corners, block.shape), block.positions) for block in blocks]
        blocks = [Block(shape, cells, positions[parents]) for (cells, parents), positions in pieces]
    positions = np.concatenate([block.positions for block in blocks])
    order = np.argsort(positions, kind="stable")
    cells, positions = np.concatenate([b.corners for b in blocks])[order], positions[order]

    cell_type = cast(CellType, shape)
    volumes = jacobian_weights(points, cells, cell_type).sum(axis=1)
    flat = abs(volumes) <= _FLAT * _diameters(points, cells) ** raw.dimension
    if flat.all():
        raise raw.error(f"all its {shape} cells have zero size")
    if flat.any():
        flat_cells, first = count_of(flat.sum(), "cell"), positions[flat][0] + 1
        raw.concern(f"left out {flat_cells} of zero size (the first is cell {first})")
    if (inverted := (volumes < 0) & ~flat).any():
        cells[inverted] = cells[inverted][:, _MIRRORED[shape]]
        raw.notes.append(f"turned {count_of(inverted.sum(), 'inverted cell')} the right way out")
    return cells[~flat], cell_type, positions[~flat]


def _census(blocks: list[Block]) -> dict[str, int]:
    counts: dict[str, int] = {}
    for block in blocks:
        counts[block.shape] = counts.get(block.shape, 0) + len(block.nodes)
    return counts


def _diameters(points: Floats, cells: Integers) -> Floats:
    sizes = np.empty(len(cells))
    for part in chunks(len(cells)):
        sizes[part] = np.ptp(points[cells[part].T], axis=0).max(axis=1)
    return sizes


def _has_repeated_corners(block: Block) -> bool:
    """Some programs store a triangle or a wedge as a box with corners that coincide."""
    return block.shape in TENSOR_ORDER and bool((np.diff(np.sort(block.corners)) == 0).any())
