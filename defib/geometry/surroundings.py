"""A box of triangles or tetrahedra round any heart, which shares the heart's surface."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import InputError, warn
from defib.geometry.measures import chunks, jacobian_weights, unit_vectors
from defib.geometry.mesh import Mesh
from defib.geometry.shapes import Box, Rod, Shape
from defib.geometry.stitching import stitch
from defib.geometry.topology import boundary_faces
from defib.geometry.transfer import lie_inside
from defib.geometry.ventricles import find_anatomy

#: A cell with less volume, over the cube of its longest edge, is flat.
_FLAT = 2e-4
_BODY, _BLOOD = 1, 2


def surroundings(
    heart: Mesh, margins: Sequence[float], shapes: Sequence[Shape], growth: float
) -> Mesh:
    """Tagged "body", and "blood" within ventricles. Nodes lie on the surfaces of `shapes`.

    Cells grow by the share `growth` of their distance from the heart, or from a shape.
    """
    points, merged = np.unique(heart.points, axis=0, return_inverse=True)  # closes any cut
    closed = Mesh(points, merged.ravel()[heart.cells], heart.cell_type, heart.unit, is_sound=True)
    faces = boundary_faces(closed)[0]
    nodes, skin = np.unique(faces, return_inverse=True)
    skin, surface = skin.reshape(faces.shape), points[nodes]
    edges = np.linalg.norm(surface[skin] - surface[np.roll(skin, 1, axis=1)], axis=2)
    spacings = np.bincount(skin.ravel(), edges.ravel()) / np.bincount(skin.ravel())
    if min(margins) < (least := 2 * spacings.mean()):
        raise InputError(f"margin: must be at least two cells, which is {least:.3g} {heart.unit}")
    box = np.array([surface.min(axis=0) - margins, surface.max(axis=0) + margins])
    tree = KDTree(surface)

    def size(places: Floats) -> Floats:
        gaps, nearest = tree.query(places)
        wanted = [growth * (_reach(s) + np.abs(s.distance(places))) for s in shapes]
        return np.min([spacings[nearest] + growth * gaps, *wanted], axis=0)

    cloud = _cloud(box, size, shapes)
    gaps, nearest = tree.query(cloud)
    cloud = cloud[(gaps > 0.75 * spacings[nearest]) | (cloud[:, None] == box).any(axis=(1, 2))]
    points = np.vstack([surface, cloud[~lie_inside(closed, cloud)]])
    cells = _delaunay(points, closed, 1e-5 * spacings.min())
    touching = np.flatnonzero((cells < len(surface)).any(axis=1))
    inside = touching[lie_inside(closed, points[cells[touching]].mean(axis=1))]
    points, cells, unmatched = stitch(points, np.delete(cells, inside, axis=0), skin, box)
    used, renumbered = np.unique(cells, return_inverse=True)
    body = Mesh(
        points[used], renumbered.reshape(cells.shape), heart.cell_type, heart.unit, is_sound=True
    )
    blood = _in_cavities(closed, nodes, tree, points[cells].mean(axis=1))
    if unmatched:
        warn(
            f"{unmatched} of the heart's {len(skin):,} faces meet the generated body at their "
            "nodes only, so the field there is less accurate; a finer heart mends that"
        )
    return replace(
        body,
        tags=np.where(blood, _BLOOD, _BODY),
        tag_names={"body": _BODY} | ({"blood": _BLOOD} if blood.any() else {}),
    )


def _reach(shape: Shape) -> float:
    """The distance from a shape at which cells are twice as large as on it."""
    if isinstance(shape, Box):
        return float(np.median(np.subtract(shape.upper, shape.lower))) / 2.4 or np.inf
    return shape.radius * (2.0 if isinstance(shape, Rod) else 0.75)


def _cloud(box: Floats, size: Callable[[Floats], Floats], shapes: Sequence[Shape]) -> Floats:
    """The shaken centres of a tree's leaves. Those near the box or a shape are moved onto it."""
    extent, random = box[1] - box[0], np.random.default_rng(0)
    counts = np.rint(4 * extent / extent.min()).astype(int)
    side = extent / counts
    centres = box[0] + side * (np.array([*np.ndindex(*counts)]) + 0.5)
    corners, leaves = np.array([*product((-1, 1), repeat=len(side))]), []
    while len(centres):
        split = side.mean() > 1.4 * size(centres)
        leaves.append((centres[~split], np.tile(side, ((~split).sum(), 1))))
        centres = (centres[split, None] + corners * side / 4).reshape(-1, len(side))
        side = side / 2
    centres, sides = map(np.concatenate, zip(*leaves, strict=True))
    points, sizes = centres + sides * random.uniform(-0.15, 0.15, sides.shape), sides.mean(axis=1)
    for wall in box:
        points = np.where(np.abs(centres - wall) < 0.6 * sides, wall, points)
    free = ~(points[:, None] == box).any(axis=(1, 2))
    for shape in shapes:
        near = np.flatnonzero(free & (np.abs(shape.distance(points)) < 0.6 * sizes))
        moved = _onto(shape, points[near], 1e-4 * sizes[near])
        room = np.minimum(moved - box[0], box[1] - moved).min(axis=1) > 0.3 * sizes[near]
        points[near[room]], free[near] = moved[room], False
    tree = KDTree(points)
    gaps, pairs = tree.query(points, 2)
    other = pairs.sum(axis=1) - np.arange(len(points))
    crowded = (gaps[:, 1] < 0.35 * sizes) & (other < np.arange(len(points)))
    return points[~crowded | (points[:, None] == box).any(axis=(1, 2))]


def _onto(shape: Shape, points: Floats, nudges: Floats) -> Floats:
    for _ in range(5):
        shifts = np.eye(points.shape[1]) * nudges[:, None, None]
        slopes = shape.distance(points[:, None] + shifts) - shape.distance(points[:, None] - shifts)
        points = points - shape.distance(points)[:, None] * unit_vectors(slopes)
    return points


def _delaunay(points: Floats, like: Mesh, shake: float) -> Integers:
    """With positive volumes, and no flat cells. Shaking settles ties between cocircular nodes."""
    shaken = points + shake * np.random.default_rng(0).normal(size=points.shape)
    cells = Delaunay(shaken - points.mean(axis=0)).simplices.astype(np.int64)
    volumes = jacobian_weights(points, cells, like.cell_type)[:, 0]
    cells[volumes < 0, :2] = cells[volumes < 0, 1::-1]
    reach = np.linalg.norm(points[cells] - points[np.roll(cells, 1, axis=1)], axis=2).max(axis=1)
    return cells[np.abs(volumes) > _FLAT * reach**like.dimension]


def _in_cavities(heart: Mesh, surface: Integers, tree: KDTree, places: Floats) -> Booleans:
    """Within the heart's convex hull, and nearest to the endocardium."""
    try:
        anatomy = find_anatomy(heart)
    except InputError:
        return np.zeros(len(places), bool)
    lining = np.union1d(anatomy.left_endocardium, anatomy.right_endocardium)
    blood = np.isin(surface[tree.query(places)[1]], lining)
    near, planes = np.flatnonzero(blood), ConvexHull(tree.data).equations
    for part in chunks(len(near)):
        for group in np.array_split(planes, len(planes) // 256 + 1):
            heights = places[near[part]] @ group[:, :-1].T + group[:, -1]
            blood[near[part]] &= heights.max(axis=1) < 0
    return blood
