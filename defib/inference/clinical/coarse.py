"""Fewer nodes and tetrahedra that stand in for a fine mesh, as an eikonal beat needs few."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from defib.base.arrays import Floats, Integers

#: A tetrahedron with less than this share of a regular one's volume gives poor gradients.
_FLATTEST = 0.12


@dataclass(frozen=True, eq=False)
class CoarseCells:
    #: The nodes that are kept.
    nodes: Integers
    #: Corners by their place in `nodes`, the volume that each stands for, and a cell within it.
    cells: Integers
    volumes: Floats
    parents: Integers


def tetrahedron_volumes(corners: Floats) -> Floats:
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6


def coarsened(
    points: Floats, cells: Integers, surfaces: Sequence[Integers], spacing: float
) -> CoarseCells:
    """Nodes about `spacing` apart. Each surface keeps its own, so that thin walls stay walls.

    Every node joins the nearest that is kept, and a tetrahedron survives if its corners join four.
    """
    volumes = tetrahedron_volumes(points[cells])
    nodes = _spread(points, surfaces, 0.8 * spacing)
    if len(nodes) > 0.6 * len(points):
        return CoarseCells(np.arange(len(points)), cells, volumes, np.arange(len(cells)))
    pairs = np.array(list(combinations(range(4), 2)))
    starts, ends = cells[:, pairs].reshape(-1, 2).T
    graph = sparse.csr_matrix((np.ones(len(starts)), (starts, ends)), shape=(len(points),) * 2)
    graph = graph.tocoo()
    graph.data = np.linalg.norm(points[graph.row] - points[graph.col], axis=1)
    sources = dijkstra(graph.tocsr(), False, nodes, return_predecessors=True, min_only=True)[2]
    joined = np.sort(sources[cells], axis=1)
    joined = np.unique(joined[(np.diff(joined, axis=1) > 0).all(axis=1)], axis=0)
    own = tetrahedron_volumes(points[joined])
    edges = np.linalg.norm(np.diff(points[joined[:, pairs]], axis=2), axis=3)
    shapely = own > _FLATTEST * np.mean(edges**2, axis=(1, 2)) ** 1.5 / 72**0.5
    joined, own = joined[shapely], own[shapely]
    nodes, kept = np.unique(joined, return_inverse=True)
    # Chords cut the walls' curves, and flat cells leave gaps: share out the missing volume nearby.
    centres, middles = points[cells].mean(axis=1), points[joined].mean(axis=1)
    blur = KDTree(middles).query(centres, 24)
    weights = own[blur[1]] * np.exp(-((blur[0] - blur[0][:, :1]) ** 2) / (2 * spacing**2))
    weights *= volumes[:, None] / weights.sum(axis=1, keepdims=True)
    shares = np.bincount(blur[1].ravel(), weights.ravel(), len(joined))
    return CoarseCells(nodes, kept.reshape(-1, 4), shares, KDTree(centres).query(middles)[1])


def _spread(points: Floats, surfaces: Sequence[Integers], reach: float) -> Integers:
    """No two of one surface lie within `reach`, nor does an inner node of any other."""
    tree, kept = KDTree(points), []
    inner = np.ones(len(points), dtype=bool)
    for group in (*surfaces, None):
        free = inner if group is None else np.isin(np.arange(len(points)), group)
        for node in np.flatnonzero(free):
            if free[node]:
                kept.append(node)
                near = tree.query_ball_point(points[node], reach)
                free[near] = inner[near] = False
    return np.unique(kept)
