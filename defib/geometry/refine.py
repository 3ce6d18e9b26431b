"""Halving every edge of a mesh, with all that the mesh carries."""

from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix, identity, vstack

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.base.memory import require_memory
from defib.geometry.limits import check_size
from defib.geometry.measures import BOX_CORNERS, chunks
from defib.geometry.mesh import Mesh, Refinement

# A node of the children is named by the parent's corners that it is the mean of.
_TRIANGLES = "0 01 02, 01 1 12, 02 12 2, 01 12 02"
_TIPS = "0 01 02 03, 01 1 12 13, 02 12 2 23, 03 13 23 3"
# The octahedron between a tetrahedron's tips is cut round one of its three diagonals.
_CORES = (
    "02 13 01 12, 02 13 12 23, 02 13 23 03, 02 13 03 01",
    "01 23 02 03, 01 23 03 13, 01 23 13 12, 01 23 12 02",
    "03 12 01 02, 03 12 02 23, 03 12 23 13, 03 12 13 01",
)


def refine(mesh: Mesh, times: int) -> Mesh:
    """Halve the edges `times` times. Old nodes keep their numbers, except on a grid."""
    _check_room(mesh, times)
    points, cells, grid = mesh.points, mesh.cells, mesh.grid
    nodes, parents = identity(len(points), format="csr"), np.arange(len(cells))
    for _ in range(times):
        step, cells = _halved(points, cells, mesh.cell_type)
        parents = np.repeat(parents, 2**mesh.dimension)
        if grid is not None:
            step, cells, order = _in_grid_order(step, cells, grid)
            parents, grid = parents[order], tuple(2 * count for count in grid)
        points, nodes = step @ points, step @ nodes
    origin = Refinement(mesh, nodes, parents)
    if mesh.origin is not None:
        origin = Refinement(
            mesh.origin.coarse, nodes @ mesh.origin.nodes, mesh.origin.cells[parents]
        )
    return replace(
        mesh,
        points=points,
        cells=cells,
        tags=None if mesh.tags is None else mesh.tags[parents],
        fibres=None if mesh.fibres is None else mesh.fibres[parents],
        sheets=None if mesh.sheets is None else mesh.sheets[parents],
        point_data={name: _at_new_nodes(nodes, data) for name, data in mesh.point_data.items()},
        cell_data={name: values[parents] for name, values in mesh.cell_data.items()},
        overlaps={tag: members[parents] for tag, members in mesh.overlaps.items()},
        source_nodes=None,
        source_cells=None,
        source_counts=None,
        grid=grid,
        origin=origin,
    )


def _check_room(mesh: Mesh, times: int) -> None:
    if times > 30:
        raise InputError(f"refine is how often edges are halved, and {times:,} times is too many")
    what = f"the mesh refined {times} times"
    growth = 2.0 ** (mesh.dimension * times)
    cells = growth * len(mesh.cells)
    nodes = cells / {"triangle": 2, "tetrahedron": 6}.get(mesh.cell_type, 1)
    check_size(nodes, cells, what)
    by_cell = [mesh.fibres, mesh.sheets, mesh.tags, *mesh.cell_data.values()]
    carried = growth * sum(a.nbytes for a in (*by_cell, *mesh.point_data.values()) if a is not None)
    needed = carried + 24 * cells * mesh.cells.shape[1] + 300 * nodes
    require_memory(needed, what, "refine it fewer times")


def _at_new_nodes(nodes: csr_matrix, values: NDArray[Any]) -> NDArray[Any]:
    """Numbers are interpolated. Integers are labels, so they take the nearest old node's."""
    if values.dtype.kind == "f":
        return np.asarray(nodes @ values)
    rows = np.repeat(np.arange(nodes.shape[0]), np.diff(nodes.indptr))
    heaviest_first = np.lexsort((nodes.indices, -nodes.data, rows))
    return np.asarray(values[nodes.indices[heaviest_first[nodes.indptr[:-1]]]])


def _children(cell_type: str) -> list[list[tuple[int, ...]]]:
    """For each child, the parent's corners behind each of its nodes."""
    if cell_type not in BOX_CORNERS:
        text = _TRIANGLES if cell_type == "triangle" else ", ".join([_TIPS, *_CORES])
        return [[tuple(map(int, node)) for node in child.split()] for child in text.split(",")]
    corners = BOX_CORNERS[cell_type]
    return [
        [tuple(np.flatnonzero((abs(2 * corners - at) <= 1).all(axis=1))) for at in corners + shift]
        for shift in product((0, 1), repeat=corners.shape[1])
    ]


def _halved(points: Floats, cells: Integers, cell_type: str) -> tuple[csr_matrix, Integers]:
    """The matrix that takes old nodes to new, and each cell's children in turn."""
    children, count = _children(cell_type), len(points)
    names = sorted({node for child in children for node in child}, key=lambda n: (len(n), n))
    numbers, rows = [cells], [identity(count, format="csr")]
    for size in sorted({len(name) for name in names} - {1}):
        groups = cells[:, [name for name in names if len(name) == size]].reshape(-1, size)
        first, copy_of = _distinct(groups, count)
        numbers.append(sum(row.shape[0] for row in rows) + copy_of.reshape(len(cells), -1))
        starts = size * np.arange(len(first) + 1)
        weights = np.full(starts[-1], 1 / size)
        rows.append(csr_matrix((weights, groups[first].ravel(), starts), (len(first), count)))
    step, every = vstack(rows, format="csr"), np.hstack(numbers)
    columns = np.array([[names.index(node) for node in child] for child in children])
    if cell_type != "tetrahedron":
        return step, every[:, columns].reshape(-1, cells.shape[1])
    cores = columns[4:].reshape(3, 4, 4)
    chosen = cores[_best_cores(step @ points, every, cores)].reshape(-1, 16)
    tips = every[:, columns[:4].ravel()]
    return step, np.hstack([tips, np.take_along_axis(every, chosen, axis=1)]).reshape(-1, 4)


def _distinct(groups: Integers, nodes: int) -> tuple[Integers, Integers]:
    """The first of each distinct set of nodes, and which of those each group is."""
    ordered = np.sort(groups, axis=1)
    keys = ordered[:, 0]
    # Three corners tell one face from any other, and five one cell.
    for column in ordered.T[1 : 5 if groups.shape[1] > 4 else 3]:
        _, first, keys = np.unique(keys * nodes + column, return_index=True, return_inverse=True)
    return first, keys


def _best_cores(points: Floats, nodes: Integers, cores: Integers) -> Integers:
    """The cut with the roundest children. A fixed choice would flatten them at each level."""
    ends = cores[:, :, list(combinations(range(4), 2))]
    pairs, pair_of = np.unique(np.sort(ends).reshape(-1, 2), axis=0, return_inverse=True)
    best = np.empty(len(nodes), dtype=np.int64)
    for part in chunks(len(nodes)):
        edges = points[nodes[part][:, pairs[:, 0]]] - points[nodes[part][:, pairs[:, 1]]]
        squares = np.einsum("cex,cex->ce", edges, edges)[:, pair_of.reshape(3, 4, 6)]
        # All twelve children have one volume, so shorter edges make a rounder child.
        costs = (squares.sum(axis=3) ** 2).sum(axis=2)
        # The margin settles ties the same way on every machine and in every unit.
        best[part] = (costs * (1 + 1e-9 * np.arange(3))).argmin(axis=1)
    return best


def _in_grid_order(
    step: csr_matrix, cells: Integers, grid: tuple[int, ...]
) -> tuple[csr_matrix, Integers, Integers]:
    """Nodes and cells numbered with x fastest again, and the order that the cells were put in."""
    sides = np.array(grid[::-1]) + 1
    places = np.rint(2 * (step @ np.indices(tuple(sides)).reshape(len(grid), -1).T))
    numbers = np.ravel_multi_index(tuple(places.T.astype(np.int64)), tuple(2 * sides - 1))
    order = np.argsort(numbers[cells[:, 0]])
    return step[np.argsort(numbers)], numbers[cells[order]], order
