"""Rotors: the points, or in a volume the filaments, about which a wave's phase winds."""

import math
from functools import reduce

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.parallel import Ranks
from defib.geometry.mesh import Mesh
from defib.geometry.topology import FACES, connected_pieces, node_set_keys, simplices


def find_rotors(
    mesh: Mesh, now: Floats, before: Floats, ranks: Ranks | None = None
) -> tuple[Floats, Integers]:
    """Points on the rotors, shaped (points, coordinates), and each one's rotor, counted from 0.

    `now` and `before` are the potential above a level, at two times. The phase is their angle,
    so it winds about the places where both vanish. The `ranks` share the search.
    """
    quadrants = ((now > 0) | (now <= 0) << 1 | (before > 0) << 2 | (before <= 0) << 3).astype("u1")
    ranks = ranks or Ranks()
    near = np.array_split(mesh.cells, ranks.size)[ranks.rank]
    near = near[reduce(np.bitwise_or, quadrants.take(near).T) == 15]
    near = np.concatenate(ranks.gather_all(near))
    if len(near):
        pieces = simplices(near, mesh.cell_type)[0]
        sides = FACES["tetrahedron"] if mesh.dimension == 3 else [[0, 1, 2]]
        faces = pieces[:, sides].reshape(-1, 3)
        phase = np.arctan2(before[faces], now[faces])
        turns = (np.roll(phase, 1, axis=1) - phase + math.pi) % math.tau - math.pi
        pierced = np.flatnonzero(np.abs(turns.sum(axis=1)) > math.pi)
    if not (len(near) and len(pierced)):
        return np.empty((0, mesh.points.shape[1])), np.empty(0, np.int64)
    keys = node_set_keys(faces[pierced], len(mesh.points), [[0, 1, 2]])[:, 0]
    _, first, face_of = np.unique(keys, return_index=True, return_inverse=True)
    # A filament enters a tetrahedron by one face and leaves it by another.
    joined = np.flatnonzero(np.diff(pierced // len(sides)) == 0)
    pairs = np.column_stack([face_of[joined], face_of[joined + 1]])
    return mesh.points[faces[pierced[first]]].mean(axis=1), connected_pieces(pairs, len(first))
