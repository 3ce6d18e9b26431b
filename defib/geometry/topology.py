"""Faces of cells: the boundary, connected pieces, and cutting cells into simplices."""

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.geometry.mesh import Mesh

#: The faces of each cell in VTK's corner order, each with its normal pointing out.
#: A wedge's first triangle turns so that its normal points at the second, as in gmsh.
FACES: dict[str, list[list[int]]] = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "wedge": [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [
        [0, 3, 2, 1],
        [4, 5, 6, 7],
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [3, 0, 4, 7],
    ],
}


def node_set_keys(rows: Integers, nodes: int, subsets: list[list[int]]) -> Integers:
    """A number for each subset of each row's nodes that does not depend on their order.

    Sorting one 64-bit hash is far quicker than sorting rows. Among ten million sets, two
    different ones share a key with a chance of three in a million.
    """
    hashes = np.random.default_rng(0).integers(-(2**63), 2**63, nodes, dtype=np.int64)[rows.T]
    return np.column_stack([hashes[subset].sum(axis=0) for subset in subsets])


def boundary_faces(mesh: Mesh) -> tuple[Integers, Integers]:
    """The faces (edges, on a sheet) that belong to one cell only, turned outward, and that cell."""
    local = FACES[mesh.cell_type]
    keys = node_set_keys(mesh.cells, len(mesh.points), local).ravel()
    order = np.argsort(keys)
    changes = np.concatenate([[True], np.diff(keys[order]) != 0, [True]])
    owners, sides = np.divmod(np.sort(order[changes[:-1] & changes[1:]]), len(local))
    return mesh.cells[owners[:, None], np.array(local)[sides]], owners


def area_vectors(points: Floats, faces: Integers) -> Floats:
    """Normal times area, for triangles or quadrilaterals in space."""
    corners = points[faces]
    return np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]) / 2


def neighbouring_triangles(triangles: Integers) -> Integers:
    """Pairs of triangles that share an edge."""
    keys = node_set_keys(triangles, int(triangles.max()) + 1, FACES["triangle"]).ravel()
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    return np.column_stack([order[shared], order[shared + 1]]) // 3


def connected_pieces(pairs: Integers, count: int) -> Integers:
    """For each of `count` items joined in pairs, the number of the piece that it lies in."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    graph = coo_matrix((np.ones(len(pairs), dtype=bool), pairs.T), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def count_pieces(mesh: Mesh) -> int:
    spokes = mesh.cells.shape[1] - 1
    pairs = np.column_stack([np.repeat(mesh.cells[:, 0], spokes), mesh.cells[:, 1:].ravel()])
    return int(connected_pieces(pairs, len(mesh.points)).max()) + 1


def _triangles(polygons: Integers) -> list[Integers]:
    """Halve quadrilaterals through their lowest-numbered node, as a neighbour would too."""
    if polygons.shape[1] == 3:
        return [polygons]
    turned = np.take_along_axis(polygons, (polygons.argmin(axis=1)[:, None] + range(4)) % 4, 1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def simplices(cells: Integers, shape: str) -> tuple[Integers, Integers]:
    """Cut cells into triangles or tetrahedra with no new nodes; also each one's parent cell.

    Each solid becomes the cone from its lowest-numbered node over the faces without that node,
    so that neighbours agree on their common face whatever their shapes.
    """
    parents = np.arange(len(cells))
    if shape in ("triangle", "tetrahedron"):
        return cells, parents
    if shape == "quadrilateral":
        return np.stack(_triangles(cells), axis=1).reshape(-1, 3), np.repeat(parents, 2)
    tips = cells.min(axis=1)
    pieces, owners = [], []
    for face in FACES[shape]:
        away = (cells[:, face] != tips[:, None]).all(axis=1)
        for triangles in _triangles(cells[away][:, face]):
            pieces.append(np.column_stack([tips[away], triangles]))
            owners.append(parents[away])
    parents = np.concatenate(owners)
    order = np.argsort(parents, kind="stable")
    return np.concatenate(pieces)[order], parents[order]
