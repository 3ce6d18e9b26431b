"""What scars look like: compact, and either there or not."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian

from defib.base.arrays import Booleans, Floats
from defib.heart.heart import Heart

#: Below this jump in severity the total variation is rounded off, to be differentiable.
_ROUNDING = 0.1
USUAL_WEIGHT, _WEIGHT_SPREAD = 1.5, 0.25


class Prior:
    """Total variation along the mesh's edges: for a map of 0 and 1, the area of the scar's border.

    Areas and volumes are in units of a thousandth of the heart, whatever the mesh and its unit.
    """

    def __init__(self, heart: Heart) -> None:
        mesh = heart.mesh
        nodes, corners = len(mesh.points), mesh.cells.shape[1]
        cells = np.repeat(np.arange(len(mesh.cells)), corners)
        incidence = sparse.csr_matrix((np.ones(len(cells)), (cells, mesh.cells.ravel())))
        edges = sparse.triu(incidence.T @ incidence, 1).tocoo()
        self.ends = np.array([edges.row, edges.col])
        unit = heart.volumes.sum() / 1000
        self.volumes = heart.volumes / unit
        self.points = mesh.points / unit ** (1 / mesh.dimension)
        lengths = np.linalg.norm(np.subtract(*self.points[self.ends]), axis=1)
        # Each node's volume is dealt to its edges; an edge sees half of a slope on average.
        reach = np.bincount(self.ends.ravel(), np.tile(lengths, 2), nodes)
        self.areas = 2 * (self.volumes / reach)[self.ends].sum(axis=0)
        upper = sparse.csr_matrix((self.areas, tuple(self.ends)), (nodes, nodes))
        self.coupling = (upper + upper.T).tocsr()

    def area(self, scar: Booleans) -> float:
        return float(self.areas @ np.not_equal(*scar[self.ends]))

    def variation(self, severity: Floats) -> float:
        return float(self.areas @ (self._jumps(severity) - _ROUNDING))

    def curvature(self, severity: Floats) -> Any:
        """The sparse C of a quadratic that bounds the variation; its gradient is C @ severity."""
        shape = self.coupling.shape
        upper = sparse.csr_matrix((self.areas / self._jumps(severity), tuple(self.ends)), shape)
        return laplacian(upper + upper.T).tocsr()

    def likeliest_weight(self, scar: Booleans) -> float:
        """The weight under which each node's state follows best from its neighbours'.

        This is Besag's pseudo-likelihood, with a log-normal prior that decides for small scars.
        """
        sides = 1 - 2.0 * scar
        rises = (sides * (self.coupling @ sides))[self.border(scar)]
        spreads = np.linspace(-3, 3, 61)
        weights = USUAL_WEIGHT * np.exp(_WEIGHT_SPREAD * spreads)
        costs = np.logaddexp(0, -np.outer(weights, rises)).sum(axis=1) + spreads**2 / 2
        return float(weights[costs.argmin()])

    def border(self, scar: Booleans) -> Booleans:
        """The nodes on either side of it."""
        return self.grown(scar) & self.grown(~scar)

    def grown(self, nodes: Booleans) -> Booleans:
        return nodes | (self.coupling @ nodes > 0)

    def spread_nodes(self, count: int, first: int = 0) -> list[int]:
        """Each is the farthest from those before it."""
        distances, chosen = self.distances(first), [first]
        for _ in range(min(count, len(distances)) - 1):
            chosen.append(int(distances.argmax()))
            distances = np.minimum(distances, self.distances(chosen[-1]))
        return chosen

    def distances(self, node: int) -> Floats:
        return np.linalg.norm(self.points - self.points[node], axis=1)

    def ball(self, node: int, share: float) -> Booleans:
        """The part `share` of the heart that is nearest a node."""
        distances = self.distances(node)
        order = np.argsort(distances)
        count = int(np.searchsorted(np.cumsum(self.volumes[order]), 1000 * share))
        return distances <= distances[order[min(count, len(order) - 1)]]

    def _jumps(self, severity: Floats) -> Floats:
        return np.hypot(np.subtract(*severity[self.ends]), _ROUNDING)
