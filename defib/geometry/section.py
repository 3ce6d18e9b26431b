"""A flat cut through a volume."""

from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.geometry.mesh import Mesh
from defib.geometry.topology import simplices

#: By how many corners of a tetrahedron lie below the plane, these first: its triangles' edges.
_CUT_EDGES = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True, eq=False)
class CrossSection:
    """Triangles whose points each lie a share of the way between two of the mesh's nodes."""

    triangles: Integers
    #: The mesh's cell that each triangle lies in.
    cells: Integers
    ends: Integers
    shares: Floats

    def at_points(self, node_values: Floats) -> Floats:
        first, second = node_values[self.ends[:, 0]], node_values[self.ends[:, 1]]
        return first + (self.shares * (second - first).T).T


def section(mesh: Mesh, heights: Floats) -> CrossSection:
    """Where the nodes' `heights` over a plane pass zero. A sheet is its own section."""
    if mesh.dimension == 2:
        nodes = np.arange(len(mesh.points))
        ends = np.column_stack([nodes, nodes])
        return CrossSection(*simplices(mesh.cells, mesh.cell_type), ends, np.zeros(len(nodes)))
    below = heights < 0
    crossed = np.flatnonzero(below[mesh.cells].any(axis=1) & ~below[mesh.cells].all(axis=1))
    solids, parents = simplices(mesh.cells[crossed], mesh.cell_type)
    solids = np.take_along_axis(solids, np.argsort(heights[solids], axis=1), axis=1)
    counts = below[solids].sum(axis=1)
    parts = [(counts == count, edges) for count, cut in _CUT_EDGES.items() for edges in cut]
    pairs = np.concatenate([solids[chosen][:, edges] for chosen, edges in parts])
    ends, corners = np.unique(pairs.reshape(-1, 2), axis=0, return_inverse=True)
    low, high = heights[ends].T
    cells = crossed[np.concatenate([parents[chosen] for chosen, _ in parts])]
    return CrossSection(corners.reshape(-1, 3), cells, ends, low / (low - high))
