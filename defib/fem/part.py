"""The cells and nodes of a mesh that one process holds, and their element."""

from functools import cached_property

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.halo import Halo
from defib.base.parallel import Ranks
from defib.fem import compat
from defib.geometry.measures import chunks
from defib.geometry.mesh import Mesh
from defib.geometry.shapes import cell_reach

_FROM_VTK_ORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
# In 2-D a cubic current is integrated exactly. In 3-D the mass is, which keeps second order.
QUADRATURE_DEGREE = {"triangle": 4, "quadrilateral": 4, "tetrahedron": 2, "hexahedron": 3}


class MeshPart:
    """The whole mesh as the user numbers it, which takes no time to set up. A `Space` renumbers it.

    Entry i of a local vector is the user's node `nodes[i]`, and local cell i is the user's
    `cells[i]`. `cell_dofs` has each cell's local nodes, in Basix's order.
    """

    halo: Halo | None = None

    def __init__(self, mesh: Mesh, *, lumped: bool = False) -> None:
        self.mesh, self.lumped, self.ranks = mesh, lumped, Ranks()
        self.cell_dofs = mesh.cells[:, _FROM_VTK_ORDER.get(mesh.cell_type, slice(None))]
        self.nodes, self.cells = np.arange(len(mesh.points)), np.arange(len(mesh.cells))
        self.gauss_rule = compat.quadrature(mesh.cell_type, QUADRATURE_DEGREE[mesh.cell_type])

    @property
    def is_affine(self) -> bool:
        return self.mesh.cell_type not in _FROM_VTK_ORDER

    @property
    def corner_rule(self) -> tuple[Floats, Floats]:
        """The points and weights that lump the mass."""
        points = compat.reference_corners(self.mesh.cell_type)
        return points, np.full(len(points), self.gauss_rule[1].sum() / len(points))

    @cached_property
    def points(self) -> Floats:
        return self.mesh.points[self.nodes]

    @cached_property
    def reach(self) -> Floats:
        """How far each local cell extends from its first corner."""
        parts = (cell_reach(self.points, self.cell_dofs[each]) for each in chunks(len(self.cells)))
        return np.concatenate([np.empty(0), *parts])

    def jacobians(self, cells: Integers) -> Floats:
        """|det J| of these local cells at each Gauss point; at one only where cells are affine."""
        points = self.gauss_rule[0][: 1 if self.is_affine else None]
        slopes = compat.tabulate(self.mesh.cell_type, points)[1:].transpose(1, 0, 2)
        result = np.empty((len(cells), len(points)))
        for each in chunks(len(cells)):
            tangents = slopes @ self.points[self.cell_dofs[cells[each]]][:, None]
            if tangents.shape[-1] == tangents.shape[-2]:
                result[each] = np.abs(np.linalg.det(tangents))
            else:
                normals = np.cross(tangents[:, :, 0], tangents[:, :, 1])
                result[each] = np.linalg.norm(normals, axis=-1)
        return result
