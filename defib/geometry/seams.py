"""Nodes that lie together without being joined, so that no current passes between them."""

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.geometry.formats.raw import Block, RawMesh
from defib.geometry.mesh import Mesh
from defib.geometry.names import count_of
from defib.geometry.topology import boundary_faces, connected_pieces

#: Nodes coincide if they are within this share of a short edge.
_COINCIDENT = 1e-3


def _short_edge(points: Floats, cells: Integers) -> float:
    """A length that few edges are under. Slivers and collapsed cells do not set it."""
    corners = points[cells[:: len(cells) // 20_000 + 1]]
    lengths = np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=2)
    shortest = np.where(lengths > 0, lengths, np.inf).min(axis=1)
    shortest = shortest[np.isfinite(shortest)]
    return float(np.quantile(shortest, 0.05)) if len(shortest) else 0.0


def _first_copies(points: Floats, distance: float) -> Integers:
    """For each point, the first of those that lie together with it."""
    from scipy.spatial import KDTree

    places, firsts, copy_of = np.unique(points, True, True, axis=0)
    pairs = KDTree(places, balanced_tree=False).query_pairs(distance, output_type="ndarray")
    groups = connected_pieces(pairs, len(places))
    first = np.full(len(places), len(points))
    np.minimum.at(first, groups, firsts)
    return np.asarray(first[groups[copy_of.ravel()]])


def join_nodes(raw: RawMesh, distance: float | None = None, parts: Integers | None = None) -> int:
    """Make cells use one of each group of nodes that lie together; returns how many that frees.

    With each node's part in `parts`, only groups that span several parts are joined.
    """
    used = np.zeros(len(raw.points), dtype=bool)
    for block in raw.tissue_blocks():
        used[block.corners] = True
    nodes = np.flatnonzero(used & (abs(raw.points) < 1e30).all(axis=1))
    if not len(nodes):
        return 0
    edge = _short_edge(raw.points, max(raw.tissue_blocks(), key=lambda b: len(b.nodes)).corners)
    if distance is not None and distance > edge / 2:
        raise raw.error(
            f"merge_nodes = {distance:g} would collapse its cells, whose short edges are "
            f"{edge:.3g} long; use under half of that, or true"
        )
    first = nodes[_first_copies(raw.points[nodes], distance or _COINCIDENT * edge)]
    if parts is not None:
        first = np.where(np.isin(first, first[parts[first] != parts[nodes]]), first, nodes)
    renumbered = np.arange(len(raw.points))
    renumbered[nodes] = first
    raw.blocks = [Block(b.shape, renumbered[b.nodes], b.positions) for b in raw.blocks]
    return int((first != nodes).sum())


def open_seams(mesh: Mesh, copies_are_meant: bool) -> list[str]:
    """What to tell of places where cells touch without sharing their nodes."""
    from scipy.spatial import KDTree

    found, near = [], _COINCIDENT * _short_edge(mesh.points, mesh.cells)
    if not copies_are_meant:
        copies = np.flatnonzero(_first_copies(mesh.points, near) != np.arange(len(mesh.points)))
        if len(copies):
            found.append(
                f"has {count_of(len(copies), 'node')} that coincide with others without being "
                f"joined (the first at {_place(mesh.points[copies[0]])}), so no wave crosses "
                "there; set merge_nodes to true to join them, or to false if the cut is meant"
            )
    if mesh.cell_type != "tetrahedron" and len(faces := boundary_faces(mesh)[0]):
        middles = (mesh.points[faces] + mesh.points[np.roll(faces, 1, axis=1)]) / 2
        tree = KDTree(mesh.points, balanced_tree=False)
        gaps, nodes = tree.query(middles, distance_upper_bound=near)
        own = (nodes[:, :, None] == faces[:, None]).any(axis=2)
        if len(hanging := np.unique(nodes[np.isfinite(gaps) & ~own])):
            found.append(
                f"has {count_of(len(hanging), 'hanging node')} in the middle of a larger cell's "
                f"edge (the first at {_place(mesh.points[hanging[0]])}), where current does not "
                "cross; save an adaptive grid at one level"
            )
    return found


def _place(point: Floats) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
