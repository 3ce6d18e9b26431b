"""Carrying values from one mesh to another mesh of the same heart."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import InputError, warn
from defib.geometry.measures import BOX_CORNERS, cell_centres, chunks
from defib.geometry.mesh import MM_PER_UNIT, Mesh

# A point this near a cell, as a share of the cell's radius, lies in it.
_INSIDE = 1e-9


def node_transfer(source: Mesh, target: Mesh) -> csr_matrix:
    """The matrix (target's nodes, source's nodes) that interpolates values by node.

    A node outside the source takes the value at the nearest point of the nearest cell. Weights
    are positive and sum to 1, so values keep their range. The meshes may differ in unit.
    """
    cells, weights = _located(source, target, target.points)
    rows = np.repeat(np.arange(len(cells)), weights.shape[1])
    matrix = csr_matrix(
        (weights.ravel(), (rows, source.cells[cells].ravel())), (len(cells), len(source.points))
    )
    matrix.eliminate_zeros()
    return matrix


def cell_transfer(source: Mesh, target: Mesh) -> Integers:
    """For each cell of the target, the source's cell that holds its centre or is nearest to it."""
    return _located(source, target, cell_centres(target))[0]


def lie_inside(mesh: Mesh, places: Floats) -> Booleans:
    search = _Search(mesh, mesh.points, places)
    search.among_nearest_centres()
    search.among_all_in_reach(inside_only=True)
    return search.distances <= _INSIDE * search.radii[search.cells]


def point_weights(mesh: Mesh, place: Sequence[float]) -> Floats:
    """The nodes' weights that interpolate at a place, which may lie a cell's radius outside."""
    if len(place) != (width := mesh.points.shape[1]):
        raise InputError(f"has {len(place)} coordinates, and the mesh has {width}")
    # The cells round the nearest nodes are far fewer to search.
    distances = _lengths(mesh.points - place)
    near = distances <= np.partition(distances, min(64, len(distances) - 1))[:65].max()
    cells = mesh.cells[near[mesh.cells].any(axis=1)]
    search = _Search(
        replace(mesh, cells=cells, is_sound=True), mesh.points, np.array([place], float)
    )
    search.consider(np.zeros(len(cells), np.int64), np.arange(len(cells)))
    if search.distances[0] > search.radii[search.cells[0]]:
        raise InputError(f"lies {search.distances[0]:.3g} {mesh.unit} outside the mesh")
    weights = np.zeros(len(mesh.points))
    weights[cells[search.cells[0]]] = search.weights[0]
    return weights


def _located(source: Mesh, target: Mesh, places: Floats) -> tuple[Integers, Floats]:
    """The cell of the source for each of the target's places, and the weights of its corners."""
    if source.dimension != target.dimension:
        raise InputError(
            f"values cannot be carried from {source.cell_type} cells to {target.cell_type} cells: "
            "one mesh is a surface and the other a volume"
        )
    width = max(source.points.shape[1], places.shape[1])
    points, places = (np.pad(x, ((0, 0), (0, width - x.shape[1]))) for x in (source.points, places))
    scale = MM_PER_UNIT[target.unit] / MM_PER_UNIT[source.unit]
    search = _Search(source, points, scale * places)
    search.among_nearest_centres()
    search.among_all_in_reach()
    allowed = np.maximum(search.radii[search.cells], 0.02 * np.ptp(points, axis=0).max())
    if (far := search.distances > allowed).any():
        warn(
            f"{far.mean():.1%} of the new mesh lies outside the old one, by up to "
            f"{search.distances.max():.3g} {source.unit}, and takes the nearest values; "
            "are they the same heart, in the same place and with the right units?"
        )
    weights = np.where(search.weights < 1e-12, 0.0, search.weights)
    return search.cells, weights / weights.sum(axis=1, keepdims=True)


class _Search:
    """The nearest cell found so far for each place."""

    def __init__(self, mesh: Mesh, points: Floats, places: Floats) -> None:
        self.mesh, self.points, self.places = mesh, points, places
        self.centres = sum(points[corner] for corner in mesh.cells.T) / mesh.cells.shape[1]
        self.radii = np.zeros(len(mesh.cells))
        for corner in mesh.cells.T:
            self.radii = np.maximum(self.radii, _lengths(points[corner] - self.centres))
        self.cells = np.zeros(len(places), dtype=np.int64)
        self.weights = np.zeros((len(places), mesh.cells.shape[1]))
        self.distances = np.full(len(places), np.inf)

    def outside(self) -> Integers:
        return np.flatnonzero(self.distances > _INSIDE * self.radii[self.cells])

    def among_nearest_centres(self) -> None:
        count = min(6, len(self.centres))
        nearest = KDTree(self.centres).query(self.places, list(range(1, count + 1)))[1]
        for cells in nearest.T:
            which = self.outside()
            self.consider(which, cells[which])

    def among_all_in_reach(self, inside_only: bool = False) -> None:
        """A long or large cell may hold a place that is nearer to the centres of many others."""
        if inside_only:  # so that only cells whose boxes hold a place are tried
            self.distances = np.minimum(self.distances, 2 * _INSIDE * self.radii.max())
        sizes = np.ceil(2 * np.log2(self.radii))
        for size in np.unique(sizes)[::-1]:
            if not len(outside := self.outside()):
                return
            alike = np.flatnonzero(sizes == size)
            tree, radius = KDTree(self.centres[alike]), self.radii[alike].max()
            for which in np.array_split(outside, len(outside) // 2048 + 1):
                # Far outside, nearly the nearest cell is as good, and much quicker to find.
                reach = radius + np.minimum(self.distances[which], radius)
                found = tree.query_ball_point(self.places[which], reach)
                counts = [len(cells) for cells in found]
                self.consider(np.repeat(which, counts), alike[np.concatenate(found).astype(int)])

    def consider(self, all_places: Integers, all_cells: Integers) -> None:
        """Try each cell for its place, unless the box round it is already too far."""
        for part in chunks(len(all_places)):
            which, cells = all_places[part], all_cells[part]
            corners = self.points[self.mesh.cells[cells]] - self.places[which, None]
            gaps = np.maximum(corners.min(axis=1), -corners.max(axis=1)).clip(0.0)
            near = _lengths(gaps) < self.distances[which]
            which, cells, corners = which[near], cells[near], corners[near]
            if self.mesh.cell_type in BOX_CORNERS:
                weights = _nearest_in_box(corners, BOX_CORNERS[self.mesh.cell_type])
            else:
                weights = _nearest_in_simplex(corners)
            distances = _lengths(_blend(weights, corners))
            np.minimum.at(self.distances, which, distances)
            best = np.flatnonzero(distances == self.distances[which])
            best = best[np.unique(which[best], return_index=True)[1]]
            self.cells[which[best]], self.weights[which[best]] = cells[best], weights[best]


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("nx,nx->n", vectors, vectors)))


def _blend(weights: Floats, corners: Floats) -> Floats:
    return np.asarray(np.einsum("nk,nkx->nx", weights, corners))


def _steps_to_origin(tangents: Floats, start: Floats) -> Floats:
    """How far to go along each tangent (item, tangent, axis) to come nearest to the origin."""
    gram = tangents @ tangents.transpose(0, 2, 1)
    gram += (1e-15 * np.einsum("nkk->n", gram) + 1e-300)[:, None, None] * np.eye(gram.shape[1])
    return np.asarray(-np.linalg.solve(gram, tangents @ start[..., None])[..., 0])


def _nearest_in_simplex(corners: Floats) -> Floats:
    """The corners' weights at the point of each simplex that is nearest to the origin."""
    count = corners.shape[1]
    if count == 1:
        return np.ones(corners.shape[:2])
    steps = _steps_to_origin(corners[:, 1:] - corners[:, :1], corners[:, 0])
    weights = np.column_stack([1 - steps.sum(axis=1), steps])
    beyond, least = weights < -_INSIDE, np.full(len(corners), np.inf)
    for corner in np.flatnonzero(beyond.any(axis=0)):
        which = np.flatnonzero(beyond[:, corner])
        face = np.delete(corners[which], corner, axis=1)
        on_face = _nearest_in_simplex(face)
        distances = _lengths(_blend(on_face, face))
        nearer = distances < least[which]
        least[which[nearer]] = distances[nearer]
        weights[which[nearer]] = np.insert(on_face[nearer], corner, 0.0, axis=1)
    return weights


def _nearest_in_box(corners: Floats, layout: Integers) -> Floats:
    """The same for quadrilaterals and hexahedra, by Newton's method within the unit box."""
    axes = range(layout.shape[1])
    local = np.full((len(corners), len(axes)), 0.5)
    moving = np.arange(len(corners))
    for _ in range(12):
        now, own = local[moving], corners[moving]
        factors = np.where(layout, now[:, None], 1 - now[:, None])
        slopes = [np.delete(factors, k, 2).prod(axis=2) * (2 * layout[:, k] - 1) for k in axes]
        tangents, place = np.stack(slopes, axis=1) @ own, _blend(factors.prod(axis=2), own)
        pull = -np.einsum("nkx,nx->nk", tangents, place)
        tangents[((now == 0) & (pull < 0)) | ((now == 1) & (pull > 0))] = 0.0
        local[moving] = (now + _steps_to_origin(tangents, place)).clip(0.0, 1.0)
        if not len(moving := moving[abs(local[moving] - now).max(axis=1) > 1e-10]):
            break
    return np.asarray(np.where(layout, local[:, None], 1 - local[:, None]).prod(axis=2))
