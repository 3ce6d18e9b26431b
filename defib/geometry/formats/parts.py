"""One mesh from the blocks, pieces or instances that a file keeps apart."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.geometry.formats.raw import Block, RawMesh
from defib.geometry.names import count_of
from defib.geometry.repair import check_nodes
from defib.geometry.seams import join_nodes


def joined(path: Path, parts: list[tuple[str, RawMesh]], weld: bool = True) -> RawMesh:
    """The named parts in turn, each as a region. `weld` joins them where their nodes coincide."""
    if len(parts) == 1:
        return parts[0][1]
    raw = RawMesh(path, np.empty((0, 3)))
    dimension = max(part.dimension for _, part in parts)
    for name, part in parts:
        check_nodes(part)
        part.shape_arrays()
        raw.notes += part.notes
        raw.concerns += part.concerns
        raw.region_names += part.region_names
        if part.dimension < dimension:
            raw.notes.append(f"left out the block {name!r} of points, edges or faces")
    parts = [(name, part) for name, part in parts if part.dimension == dimension]
    meshes = [part for _, part in parts]
    # Blocks may all draw on one list of nodes.
    shared = weld and all(np.array_equal(part.points, meshes[0].points) for part in meshes)
    nodes = cells = 0
    for name, part in parts:
        raw.blocks += [Block(b.shape, b.nodes + nodes, b.positions + cells) for b in part.blocks]
        for label, members in {name: np.arange(part.cell_count), **part.cell_sets}.items():
            raw.add_to_set(label, members + cells)
        nodes, cells = nodes + (0 if shared else len(part.points)), cells + part.cell_count
    raw.cell_data = _stacked(raw, [(part.cell_data, part.cell_count) for part in meshes])
    raw.notes.append(f"put {count_of(len(parts), 'block')} together")
    if shared:
        raw.points = meshes[0].points
        raw.point_data = {k: v for part in meshes[::-1] for k, v in part.point_data.items()}
        return raw
    raw.points = np.vstack([np.pad(m.points, ((0, 0), (0, 3 - m.points.shape[1]))) for m in meshes])
    raw.point_data = _stacked(raw, [(part.point_data, len(part.points)) for part in meshes])
    if weld and dimension > 1:
        owners = np.repeat(np.arange(len(meshes)), [len(part.points) for part in meshes])
        raw.joined_nodes = join_nodes(raw, parts=owners)
        raw.notes.append(f"joined them at {count_of(raw.joined_nodes, 'shared node')}")
    return raw


def _stacked(
    raw: RawMesh, parts: list[tuple[dict[str, NDArray[Any]], int]]
) -> dict[str, NDArray[Any]]:
    """Each array over all parts. Where a part lacks it, it is NaN, or 0 if it holds integers."""
    stacked = {}
    for name, like in {k: v for arrays, _ in parts for k, v in arrays.items()}.items():
        gap = np.nan if like.dtype.kind == "f" else 0
        pieces = [arrays.get(name, np.full((n, *like.shape[1:]), gap)) for arrays, n in parts]
        if any(piece.shape[1:] != like.shape[1:] for piece in pieces):
            raw.concern(f"left out the array {name!r}: its blocks differ in their components")
            continue
        if any(name not in arrays for arrays, _ in parts):
            raw.concern(f"the array {name!r} is missing from some blocks, and is {gap} there")
        stacked[name] = np.concatenate(pieces)
    return stacked
