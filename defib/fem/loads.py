"""Load vectors ∫ χ φⱼ dx of shapes that cut cells."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.fem import compat
from defib.fem.part import MeshPart
from defib.geometry.shapes import Shape, union_distance

_DIVISIONS = {2: 32, 3: 8}
_POINTS_PER_BATCH = 500_000


def shape_load(space: MeshPart, shapes: Sequence[Shape], whole: Booleans | None = None) -> Floats:
    """The load of the union of `shapes` and `whole` cells, in the user's order."""
    mesh = space.mesh
    distances = union_distance(shapes, space.points)[space.cell_dofs[:, 0]]
    if whole is not None:
        distances[whole[space.cells]] = -np.inf
    near = np.flatnonzero(distances < space.reach)
    points, weights = space.gauss_rule
    loads = (space.jacobians(near) * weights) @ compat.tabulate(mesh.cell_type, points)[0]

    corners = space.nodes[space.cell_dofs[near]]
    cut = np.flatnonzero(-distances[near] < space.reach[near])
    batch = _POINTS_PER_BATCH // (_DIVISIONS[mesh.dimension] + 1) ** mesh.dimension
    sampler = _Sampler(space)
    for start in range(0, len(cut), batch):
        cells = cut[start : start + batch]
        loads[cells] *= sampler.covered_shares(shapes, mesh.points[corners[cells]])
    total = np.bincount(corners.ravel(), loads.ravel(), len(mesh.points))
    return total.astype(float)


class _Sampler:
    """A lattice of small boxes on the reference cell, collapsed onto it if it is a simplex."""

    def __init__(self, space: MeshPart) -> None:
        self._dimension = dimension = space.mesh.dimension
        self._divisions = _DIVISIONS[dimension]
        edges = np.linspace(0, 1, self._divisions + 1)

        def lattice(ticks: Floats) -> tuple[Floats, Floats]:
            points = np.array(list(product(ticks, repeat=dimension)))
            volumes, room = np.ones(len(points)), np.ones(len(points))
            for axis in range(dimension if space.is_affine else 0):
                points[:, axis] *= room
                volumes *= room
                room = room - points[:, axis]
            return compat.tabulate(space.mesh.cell_type, points)[0], volumes

        self._basis_at_edges = lattice(edges)[0]
        basis, volumes = lattice((edges[1:] + edges[:-1]) / 2)
        self._shares = basis * volumes[:, None] / (volumes @ basis)

    def covered_shares(self, shapes: Sequence[Shape], corners: Floats) -> Floats:
        """By cell and corner, the share of ∫ φ dx that lies inside the shapes."""
        distance = union_distance(shapes, self._basis_at_edges @ corners)
        distance = distance.reshape(-1, *[self._divisions + 1] * self._dimension)
        # A box's covered part, from its corners: exact for an edge parallel to one of its sides.
        inside, total = (
            self._sum_corners(np.maximum(-distance, 0)),
            self._sum_corners(abs(distance)),
        )
        covered = np.divide(inside, total, out=np.ones_like(total), where=total > 0)
        covered[covered < 1e-9] = 0  # rounding, where a shape only touches the cell
        return covered.reshape(len(corners), -1) @ self._shares

    def _sum_corners(self, values: Floats) -> Floats:
        for _ in range(self._dimension):
            values = np.moveaxis(values[:, 1:] + values[:, :-1], 1, -1)
        return values
