"""Find the surfaces and axes of ventricles on a mesh that carries no labels.

The endocardium is the part of the boundary that sees little of the sky.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import InputError
from defib.geometry.measures import unit_vectors
from defib.geometry.mesh import Mesh
from defib.geometry.topology import (
    area_vectors,
    boundary_faces,
    connected_pieces,
    neighbouring_triangles,
    simplices,
)

# Shares of the sky: a convex surface sees all of it, a cavity's wall at its rim about half.
_DEEP_IN_CAVITY = 0.25
_RIM_OF_CAVITY = 0.62
_SMALLEST_CAVITY = 0.04  # of the boundary's area


@dataclass(frozen=True)
class Axes:
    """Directions in the mesh's coordinates. Anterior is apex_to_base x left_to_right."""

    apex_to_base: Sequence[float]
    left_to_right: Sequence[float]

    def frame(self) -> Floats:
        """Orthonormal rows: toward the right ventricle, anterior, and toward the base."""
        given = [np.asarray(v, dtype=float) for v in (self.apex_to_base, self.left_to_right)]
        if any(vector.shape != (3,) or not np.isfinite(vector).all() for vector in given):
            raise InputError("apex_to_base and left_to_right each need three finite numbers")
        up, right = unit_vectors(np.array(given))
        anterior = np.cross(up, right)
        if np.linalg.norm(anterior) < 0.1:
            raise InputError("apex_to_base and left_to_right must be neither zero nor parallel")
        anterior = unit_vectors(anterior)
        return np.array([np.cross(anterior, up), anterior, up])


@dataclass(frozen=True, eq=False)
class Anatomy:
    """Node numbers of each surface. A lone ventricle has no right endocardium or septum."""

    axes: Axes
    epicardium: Integers
    left_endocardium: Integers
    right_endocardium: Integers
    #: The part of the right endocardium that lies on the septum.
    right_septum: Integers
    #: The cut through the wall, or the rims of the valves.
    base: Integers
    #: The centre of the left ventricle's opening.
    base_centre: Floats


class _Boundary:
    def __init__(self, mesh: Mesh) -> None:
        faces = boundary_faces(mesh)[0]
        self.triangles = simplices(faces, "triangle" if faces.shape[1] == 3 else "quadrilateral")[0]
        self.corners = mesh.points[self.triangles]
        self.centres = self.corners.mean(axis=1)
        vectors = area_vectors(mesh.points, self.triangles)
        self.areas = np.linalg.norm(vectors, axis=1)
        self.normals = unit_vectors(vectors)
        self.pairs = neighbouring_triangles(self.triangles)

    def nodes(self, part: Booleans) -> Integers:
        return np.unique(self.triangles[part])

    def centre(self, part: Booleans) -> Floats:
        return np.asarray(np.average(self.centres[part], axis=0, weights=self.areas[part]))

    def nearest(self, part: Booleans, among: Booleans) -> Integers:
        return np.flatnonzero(among)[KDTree(self.centres[among]).query(self.centres[part])[1]]

    def large_patches(self, part: Booleans) -> list[Booleans]:
        """The connected patches of `part` that could be a whole surface, largest first."""
        pieces = connected_pieces(self.pairs[part[self.pairs].all(axis=1)], len(part))
        shares = np.bincount(pieces, self.areas * part) / self.areas.sum()
        return [pieces == k for k in np.argsort(-shares)[:3] if shares[k] > _SMALLEST_CAVITY]


def _sky_seen(boundary: _Boundary, views: int = 64, pixels: int = 64) -> Floats:
    """The cosine-weighted share of directions in which each face looks out, by depth maps."""
    middle = boundary.centre(boundary.areas > 0)
    pixel = 2 * np.linalg.norm(boundary.corners - middle, axis=2).max() / pixels
    random = np.random.default_rng(0)
    count = min(int(6 * boundary.areas.sum() / pixel**2) + 1, 500_000)
    shares = np.cumsum(boundary.areas) / boundary.areas.sum()
    sampled = np.searchsorted(shares, (np.arange(count) + 0.5) / count)
    weights = random.dirichlet(np.ones(3), count)
    samples = (np.einsum("sc,scx->sx", weights, boundary.corners[sampled]) - middle) / pixel
    # An eye this far off its face is never hidden by that face's own samples.
    eyes = (boundary.centres - middle) / pixel + 1.5 * boundary.normals
    width = pixels + 6

    def project(points: Floats, frame: Floats) -> tuple[Integers, Floats]:
        u, v, depth = frame @ points.T + width / 2
        return u.astype(np.int64) * width + v.astype(np.int64), depth

    seen, facing = np.zeros((2, len(eyes)))
    for view in range(views // 2):
        height, turn = (2 * view + 1) / views, view * np.pi * (3 - np.sqrt(5))
        radius = np.sqrt(1 - height**2)
        toward = np.array([radius * np.cos(turn), radius * np.sin(turn), height])
        across = np.array([-np.sin(turn), np.cos(turn), 0.0])
        frame = np.array([across, np.cross(toward, across), toward])
        places, depths = project(samples, frame)
        front, back = np.full(width**2, -np.inf), np.full(width**2, np.inf)
        np.maximum.at(front, places, depths)
        np.minimum.at(back, places, depths)
        places, depths = project(eyes, frame)
        cosines = boundary.normals @ toward
        seen += abs(cosines) * np.where(cosines > 0, depths > front[places], depths < back[places])
        facing += abs(cosines)
    return seen / np.maximum(facing, 1e-300)


def _cavities(boundary: _Boundary) -> list[Booleans]:
    """Grow the one or two deep patches of the boundary up to their rims."""
    sky = _sky_seen(boundary)
    seeds = boundary.large_patches(sky < _DEEP_IN_CAVITY)
    if len(seeds) not in (1, 2):
        found = "more than two cavities" if seeds else "no cavity"
        raise InputError(
            f"this mesh has {found}, so it is not one or two ventricles; "
            "if it holds other tissue too, select the ventricles with `regions`"
        )
    pairs = boundary.pairs[(sky < _RIM_OF_CAVITY)[boundary.pairs].all(axis=1)]
    steps = np.linalg.norm(np.subtract(*boundary.centres[pairs.T]), axis=1)
    graph = coo_matrix((steps, pairs.T), shape=(len(sky), len(sky))).tocsr()
    distances = np.array(
        [dijkstra(graph, directed=False, indices=np.flatnonzero(s), min_only=True) for s in seeds]
    )
    reached = np.isfinite(distances).any(axis=0)
    owner = distances.argmin(axis=0)
    outer_patches = boundary.large_patches(~reached)
    if not outer_patches:
        raise InputError("this mesh has no outer surface that could be an epicardium")
    islands = ~reached & ~outer_patches[0]
    owner[islands] = owner[boundary.nearest(islands, reached)]
    return [~outer_patches[0] & (owner == k) for k in range(len(seeds))]


def _opening_centre(boundary: _Boundary, cavity: Booleans) -> Floats | None:
    rim = boundary.pairs[cavity[boundary.pairs].sum(axis=1) == 1]
    if not len(rim):
        return None
    lengths = np.sqrt(boundary.areas[rim].sum(axis=1))
    inside = rim[cavity[rim]]
    corners = boundary.triangles[inside]
    on_edge = (corners[:, :, None] == boundary.triangles[rim[~cavity[rim]]][:, None]).any(axis=2)
    middles = (boundary.corners[inside] * on_edge[..., None]).sum(axis=1) / 2
    return np.asarray(np.average(middles, axis=0, weights=lengths))


def find_anatomy(mesh: Mesh, axes: Axes | None = None) -> Anatomy:
    """Label the boundary of one or two ventricles, whether cut flat or closed round the valves.

    Without `axes`, the left ventricle is the cavity with the thicker wall, the long axis runs
    from its centre through its opening, and left to right points at the middle of the septum.
    """
    if mesh.dimension != 3:
        raise InputError(f"ventricles need a volume mesh, and this one is of {mesh.cell_type}s")
    boundary = _Boundary(mesh)
    cavities = _cavities(boundary)
    inner = np.logical_or.reduce(cavities)

    def leftness(cavity: Booleans) -> float:
        if axes is not None:
            return float(-boundary.centre(cavity) @ axes.frame()[0])
        across = boundary.centres[boundary.nearest(cavity, ~inner)] - boundary.centres[cavity]
        return float(np.quantile(np.linalg.norm(across, axis=1), 0.25))

    left = max(cavities, key=leftness)
    right = inner & ~left
    from_left = boundary.centres[right] - boundary.centres[boundary.nearest(right, left)]
    septum = np.zeros_like(right)
    septum[right] = (unit_vectors(from_left) * boundary.normals[right]).sum(axis=1) > 0.5

    middle, opening = boundary.centre(left), _opening_centre(boundary, left)
    if axes is None:
        if opening is None:
            raise InputError(
                "the left ventricle has no opening to show where its base is; "
                "give apex_to_base and left_to_right"
            )
        up = unit_vectors(opening - middle)
        side = boundary.centre(septum) - middle if septum.any() else np.eye(3)[abs(up).argmin()]
        axes = Axes(tuple(up.tolist()), tuple(unit_vectors(side - side @ up * up).tolist()))
    up = axes.frame()[2]
    if opening is None:
        opening = middle + up * ((boundary.corners[left] - middle) @ up).max()
    if unit_vectors(opening - middle) @ up < 0.3:
        seen = np.round(unit_vectors(opening - middle), 2).tolist()
        raise InputError(
            f"apex_to_base does not point toward the left ventricle's opening, which is near {seen}"
        )

    # A roof over a cavity also faces up, but has the endocardium at its back; a cut has not.
    base = ~inner & (boundary.normals @ up > 0.5)
    behind = boundary.normals[boundary.nearest(base, inner)]
    base[base] = (behind * boundary.normals[base]).sum(axis=1) > -0.6
    return Anatomy(
        axes,
        epicardium=np.setdiff1d(boundary.nodes(~inner & ~base), boundary.nodes(inner)),
        left_endocardium=boundary.nodes(left),
        right_endocardium=np.setdiff1d(boundary.nodes(right), boundary.nodes(left)),
        right_septum=np.setdiff1d(boundary.nodes(septum), boundary.nodes(left)),
        base=boundary.nodes(base),
        base_centre=opening,
    )
