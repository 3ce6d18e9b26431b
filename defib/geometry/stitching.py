"""Making a Delaunay mesh share the faces of a given surface.

Where the two join the same nodes in other ways, their faces enclose a thin pocket. It is widened
until a new node sees all of its faces, and is then filled with cells from that node.
"""

from itertools import combinations

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.geometry.topology import FACES, area_vectors, connected_pieces, node_set_keys

#: Its nodes, the lowest first in 3-D, in the order that makes it face away from its cell.
Face = tuple[int, ...]

#: In widths of a pocket: where its new node is tried above the surface, and its least distance
#: from any face.
_HEIGHTS, _CLEARANCE = (0.5, 0.25, 0.9, 0.1), 0.01
_TRIES = 60


def stitch(
    points: Floats, cells: Integers, surface: Integers, box: Floats
) -> tuple[Floats, Integers, int]:
    """The new points and cells, and how many faces of the surface still have no cell beside them.

    `cells` lie in the `box` of two corners, on the side to which the faces of `surface` point.
    """
    local = FACES["tetrahedron" if points.shape[1] == 3 else "triangle"]
    faces = np.vstack([surface, cells[:, local].reshape(-1, surface.shape[1])])
    keys = node_set_keys(faces, len(points), [[*range(faces.shape[1])]])[:, 0]
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    lone = np.flatnonzero(counts[inverse] == 1)
    lone = lone[~(points[faces[lone]][:, :, None] == box).all(axis=1).any(axis=(1, 2))]
    near = np.isin(cells, cells[np.isin(cells, faces[lone]).any(axis=1)]).any(axis=1)
    mending, unmatched = _Mending(points, cells[near], local), 0
    for pocket in _pockets(faces[lone], len(points)):
        own = lone[pocket][lone[pocket] < len(surface)]
        if not mending.fill(faces[lone[pocket]], faces[own]):
            unmatched += len(own)
    mended = np.array([*dict.fromkeys(mending.owners.values())], np.int64)
    cells = np.vstack([cells[~near], mended.reshape(-1, cells.shape[1])])
    return mending.points[: mending.count], cells, unmatched


def _pockets(faces: Integers, nodes: int) -> list[Integers]:
    """Closed sets of faces. Pockets that only touch along an edge are kept apart if they can be."""
    if not len(faces):
        return []
    width = faces.shape[1]
    edges = node_set_keys(faces, nodes, [*map(list, combinations(range(width), width - 1))]).ravel()
    _, edges, counts = np.unique(edges, return_inverse=True, return_counts=True)
    owners = np.repeat(np.arange(len(faces)), width)

    def joined(items: Integers, labels: Integers, groups: Integers) -> Integers:
        order = np.argsort(labels, kind="stable")
        same = np.flatnonzero(np.diff(labels[order]) == 0)
        pairs = np.column_stack([items[order[same]], items[order[same + 1]]])
        return connected_pieces(pairs, len(faces))[groups]

    plain = counts[edges] == 2
    groups = joined(owners[plain], edges[plain], np.arange(len(faces)))
    outlines = [hash(frozenset(faces[groups == g].flat)) for g in range(groups.max() + 1)]
    groups = joined(np.arange(len(outlines)), np.array(outlines), groups)
    ends, counts = np.unique(np.column_stack([groups[owners], edges]), axis=0, return_counts=True)
    open_groups, open_edges = ends[counts % 2 == 1].T
    groups = joined(open_groups, open_edges, groups)
    return [np.flatnonzero(groups == group) for group in np.unique(groups)]


def _turned(face: Face) -> Face:
    first = face.index(min(face)) if len(face) == 3 else 0
    return face[first:] + face[:first]


def _normals(points: Floats, faces: Integers) -> Floats:
    if faces.shape[1] == 3:
        return area_vectors(points, faces)
    return (points[faces[:, 1]] - points[faces[:, 0]])[:, ::-1] * [1, -1]


class _Mending:
    """The cells near the pockets, by their faces."""

    def __init__(self, points: Floats, cells: Integers, local: list[list[int]]) -> None:
        self.points, self.count = np.pad(points, ((0, len(cells)), (0, 0))), len(points)
        self._local, self._random = local, np.random.default_rng(0)
        self.owners = {f: cell for cell in map(tuple, cells.tolist()) for f in self._faces(cell)}

    def _faces(self, cell: tuple[int, ...]) -> list[Face]:
        return [_turned(tuple(cell[k] for k in corners)) for corners in self._local]

    def fill(self, pocket: Integers, surface: Integers) -> bool:
        corners = self.points[np.unique(pocket)]
        centre, up = corners.mean(axis=0), _normals(self.points, surface).sum(axis=0)
        width = np.linalg.norm(corners - centre, axis=1).mean()
        up = up / (np.linalg.norm(up) or 1.0)
        for k in range(_TRIES):
            aside = self._random.normal(size=len(up)) * (0.3 if k >= len(_HEIGHTS) else 0.0)
            tip = centre + width * _HEIGHTS[k % len(_HEIGHTS)] * (up + 2 * aside)
            if found := self._widened(pocket, tip, _CLEARANCE * width):
                break
        else:
            return False
        walls, removed = found
        for face in (face for cell in removed for face in self._faces(cell)):
            del self.owners[face]
        self.points[self.count] = tip
        for wall in walls:
            cell = (*(wall if len(wall) == 3 else wall[::-1]), self.count)
            self.owners |= dict.fromkeys(self._faces(cell), cell)
        self.count += 1
        return True

    def _widened(
        self, pocket: Integers, tip: Floats, clearance: float
    ) -> tuple[list[Face], list[tuple[int, ...]]] | None:
        """The walls of a hole that all face `tip`, and the cells that it takes; None if none."""
        walls = {_turned(tuple(face)) for face in pocket.tolist()}
        removed: list[tuple[int, ...]] = []
        while walls:
            listed = sorted(walls)
            faces = np.array(listed)
            normals = _normals(self.points, faces)
            heights = np.einsum("fx,fx->f", tip - self.points[faces[:, 0]], normals)
            hidden = np.flatnonzero(heights <= clearance * np.linalg.norm(normals, axis=1))
            if not len(hidden):
                return listed, removed
            behind = [self.owners[listed[k]] for k in hidden if listed[k] in self.owners]
            if len(behind) < len(hidden) or any(cell in removed for cell in behind):
                return None
            for cell in dict.fromkeys(behind):
                removed.append(cell)
                for face in self._faces(cell):
                    walls ^= {face if face in walls else _turned(face[::-1])}
        return None
