"""Ventricles made ready for the eikonal beat: paths, linings and sources, in millimetres."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import InputError
from defib.geometry.fibre_rule import laplace_fibres
from defib.geometry.mesh import MM_PER_UNIT, Mesh
from defib.geometry.segments import SEGMENT_NAMES, segments
from defib.geometry.topology import simplices
from defib.geometry.ventricles import Anatomy
from defib.inference.clinical.coarse import coarsened

#: Where the conduction system first reaches the muscle: a lining (0 is the left) and a segment.
SITES = {
    "left_septum": (0, "mid_anteroseptal"),
    "left_anterior": (0, "mid_anterior"),
    "left_inferior": (0, "mid_inferior"),
    "left_lateral": (0, "mid_inferolateral"),
    "right_septum": (1, "apical_septal"),
    "right_anterior": (1, "rv_mid_anterior"),
    "right_lateral": (1, "rv_mid_lateral"),
}
#: The parts of the linings that may each be early or late.
LINING_PARTS = (
    *((0, name) for name in SEGMENT_NAMES[:17]),
    *((1, name) for name in SEGMENT_NAMES if "sept" in name or name.startswith("rv")),
)
_BLEND_MM = 12.0
_HUMAN_MM = (70.0, 300.0)


def places_in(mesh: Mesh, anatomy: Anatomy) -> Floats:
    """The nodes in the heart's own frame, if it is one that the eikonal beat suits."""
    turned = MM_PER_UNIT[mesh.unit] * mesh.points @ anatomy.axes.frame().T
    size = float(np.linalg.norm(np.ptp(turned, axis=0)))
    if not _HUMAN_MM[0] < size < _HUMAN_MM[1]:
        raise InputError(
            f"the clinical method is for human hearts, and this one is {size:.3g} mm across; "
            "check the mesh's unit"
        )
    if not len(anatomy.right_endocardium):
        raise InputError("the clinical method needs both ventricles, and this mesh has one")
    return turned - (turned.min(axis=0) + turned.max(axis=0)) / 2


class Muscle:
    """Places are in mm from the heart's centre: toward the right ventricle, anterior and base.

    `mesh_points` are all of the mesh's nodes, and `points` those of them, `nodes`, that the beat
    is computed on.
    """

    def __init__(self, mesh: Mesh, anatomy: Anatomy, spacing: float) -> None:
        if mesh.fibres is None:
            mesh = replace(mesh, fibres=laplace_fibres(mesh, anatomy)[0])
        assert mesh.fibres is not None
        self.mesh, self.anatomy = mesh, anatomy
        self.frame = anatomy.axes.frame()
        self.mesh_points = places = places_in(mesh, anatomy)
        cells, parents = simplices(mesh.cells, mesh.cell_type)
        sides = anatomy.left_endocardium, anatomy.right_endocardium
        coarse = coarsened(places, cells, [*sides, anatomy.epicardium], spacing)
        self.nodes, self.cells, self._sizes = coarse.nodes, coarse.cells, coarse.volumes
        self.points = places[self.nodes]
        self.fibres = mesh.fibres[parents[coarse.parents]] @ self.frame.T
        self.mesh_segments = segments(mesh, anatomy).nodes
        self.segments = self.mesh_segments[self.nodes]
        self.volumes = np.bincount(self.cells.ravel(), np.repeat(self._sizes / 4, 4))
        self.linings = [np.flatnonzero(np.isin(self.nodes, side)) for side in sides]
        self.mesh_lining = np.union1d(*sides)
        self.lining = np.concatenate(self.linings)
        count, corners = len(self.points), self.cells.ravel()
        rows = 4 * np.arange(len(self.cells) + 1)
        #: Takes nodal values to their mean over each tetrahedron.
        self.to_cells = sparse.csr_matrix(
            (np.full(len(corners), 0.25), corners, rows), shape=(len(self.cells), count)
        )
        self.in_right_wall = self.to_cells @ (self.segments > 17) > 0.6
        self._neighbours = (self.to_cells.T @ self.to_cells).tocsr()
        self._lay_paths()
        #: (3 × tetrahedra, nodes): the gradient along the fibre and twice across it, times the
        #: root of the volume.
        self.gradient = self._gradient()

    def _lay_paths(self) -> None:
        """Edges reach the neighbours' neighbours, so that paths need not zigzag."""
        graph = (self._neighbours @ self._neighbours).tocsr()
        graph.setdiag(0)
        graph.eliminate_zeros()
        starts, ends = _rows_of(graph), graph.indices
        steps = self.points[ends] - self.points[starts]
        outer = (self.fibres[:, :, None] * self.fibres[:, None, :]).reshape(-1, 9)
        tensors = (self.to_cells.T @ outer) / (self.to_cells.T @ np.ones((len(outer), 1)))
        middle = (tensors[starts] + tensors[ends]).reshape(-1, 3, 3) / 2
        graph.data = np.linalg.norm(steps, axis=1)
        self.graph = graph
        #: The squares of each edge's length along the fibres and across them.
        self.along = np.einsum("ei,eij,ej->e", steps, middle, steps)
        self.across = np.maximum(graph.data**2 - self.along, 0)

    def _gradient(self) -> Any:
        edges = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        slopes = np.linalg.inv(edges)
        slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
        slopes *= np.sqrt(self._sizes)[:, None, None]
        helper = np.eye(3)[np.abs(self.fibres).argmin(axis=1)]
        second = np.cross(self.fibres, helper)
        second /= np.maximum(np.linalg.norm(second, axis=1, keepdims=True), 1e-300)
        slopes = np.stack([self.fibres, second, np.cross(self.fibres, second)], axis=1) @ slopes
        pattern = np.repeat(self.cells, 3, axis=0).ravel(), 4 * np.arange(3 * len(self.cells) + 1)
        return sparse.csr_matrix((slopes.ravel(), *pattern))

    def spread(self, values: Floats, among: Booleans | slice = slice(None)) -> Floats:
        """Values with a row for each of `points`, interpolated from `among` them to the mesh.

        Each node of the mesh takes the value of a plane through its neighbours'.
        """
        points = self.points[among]
        gaps, near = KDTree(points).query(self.mesh_points, 10)
        terms = np.insert(points[near] - self.mesh_points[:, None], 0, 1, axis=2)
        weighted = terms * ((gaps[:, :1] ** 2 + 1) / (gaps**2 + 1))[..., None] ** 2
        normal = weighted.swapaxes(1, 2) @ terms + np.diag([0, 1, 1, 1])
        weights = (weighted @ np.linalg.inv(normal)[:, :, :1]).ravel()
        rows = near.shape[1] * np.arange(len(near) + 1)
        return (
            sparse.csr_matrix((weights, near.ravel(), rows), (len(near), len(points)))
            @ values[among]
        )

    @cached_property
    def depth_below_linings(self) -> Floats:
        """By node of the mesh, in mm."""
        return KDTree(self.mesh_points[self.mesh_lining]).query(self.mesh_points)[0]

    def middle(self, segment: str, among: Integers | None = None) -> int | None:
        """The node in the middle of a segment, or of its part `among` some nodes."""
        nodes = np.flatnonzero(self.segments == SEGMENT_NAMES.index(segment) + 1)
        nodes = nodes if among is None else np.intersect1d(nodes, among)
        if not len(nodes):
            return None
        centre = np.average(self.points[nodes], axis=0, weights=self.volumes[nodes])
        return int(nodes[np.linalg.norm(self.points[nodes] - centre, axis=1).argmin()])

    def _along_linings(self, places: Any) -> Floats:
        """(lining nodes, places): distances within a lining, and infinity from the other."""
        distances = np.full((len(self.points), len(places)), np.inf)
        graphs = [self.graph[nodes][:, nodes] for nodes in self.linings]
        for column, (side, segment) in enumerate(places):
            nodes = self.linings[side]
            if (start := self.middle(segment, nodes)) is not None:
                index = int(np.flatnonzero(nodes == start)[0])
                distances[nodes, column] = dijkstra(graphs[side], indices=index)
        return distances[self.lining]

    @cached_property
    def site_distances(self) -> Floats:
        """(lining nodes, SITES), through the fast layer. No wave comes from a metre away."""
        return np.minimum(self._along_linings(SITES.values()), 1000.0)

    @cached_property
    def lining_shares(self) -> Floats:
        """(lining nodes, LINING_PARTS): smooth weights that sum to one."""
        return _blend(self._along_linings(LINING_PARTS))

    @cached_property
    def depth(self) -> Floats:
        """0 on the linings, and 1 on the epicardium and the septum's right face."""
        inner = np.setdiff1d(self.nodes[self.lining], self.anatomy.right_septum)
        outer = np.union1d(self.anatomy.epicardium, self.anatomy.right_septum)
        inward, outward = (
            KDTree(self.mesh_points[n]).query(self.points)[0] for n in (inner, outer)
        )
        return np.asarray(inward / np.maximum(inward + outward, 1e-9))

    @cached_property
    def duration_shapes(self) -> Floats:
        """(nodes, 55): the ways in which the action potential's length varies.

        They are a constant, the depth, the height, each segment, and the depth in each segment.
        """
        middles = [self.middle(name) for name in SEGMENT_NAMES]
        distances = cdist(self.points, self.points[[node or 0 for node in middles]])
        shares = _blend(np.where([node is None for node in middles], np.inf, distances))
        depth, height = self.depth - 0.5, self.points[:, 2] / np.ptp(self.points[:, 2])
        return np.column_stack(
            [np.ones(len(depth)), depth, height, shares, depth[:, None] * shares]
        )


def _rows_of(matrix: Any) -> Integers:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _blend(distances: Floats) -> Floats:
    weights = np.exp(-0.5 * (distances / _BLEND_MM) ** 2)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
