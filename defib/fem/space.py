"""The first-order Lagrange space on a mesh, and its constant matrices."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import scipy.sparse
import ufl

from defib.base.arrays import Floats
from defib.fem import MPI, compat
from defib.geometry.mesh import Mesh

_FROM_VTK_ORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
# In 2-D a cubic current is integrated exactly. In 3-D the mass is, which keeps second order.
_QUADRATURE_DEGREE = {"triangle": 4, "quadrilateral": 4, "tetrahedron": 2, "hexahedron": 3}


class Space:
    """P1 or Q1 on `mesh`, split over the ranks of `comm` or whole in this process.

    A local vector holds this rank's own nodes, then its copies of others'. Its entry i is the
    user's node `nodes[i]`, and local cell i is the user's `cells[i]`.
    """

    def __init__(self, mesh: Mesh, *, lumped: bool = False, comm: Any = None) -> None:
        self.mesh = mesh
        self.lumped = lumped
        self.comm = MPI.COMM_SELF if comm is None else comm
        corners = mesh.cells[:, _FROM_VTK_ORDER.get(mesh.cell_type, slice(None))]
        self.domain = compat.create_mesh(self.comm, mesh.points, corners, mesh.cell_type)
        self.functions = compat.function_space(self.domain, "Lagrange", 1)
        index_map = self.functions.dofmap.index_map
        self.owned: int = index_map.size_local
        self.cell_dofs = compat.cell_dofs(self.functions)
        self.cells = np.array(self.domain.topology.original_cell_index, np.int64)
        self.nodes = np.empty(self.owned + index_map.num_ghosts, np.int64)
        self.nodes[self.cell_dofs] = corners[self.cells]
        self.trial, self.test = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)

        degree = _QUADRATURE_DEGREE[mesh.cell_type]
        self.gauss_rule = compat.quadrature(mesh.cell_type, degree)
        #: The measure for diffusion, and the one for mass and reaction.
        self.gauss_dx = self.dx = ufl.dx(self.domain, metadata={"quadrature_degree": degree})
        if lumped:
            points = compat.reference_corners(mesh.cell_type)
            weights = np.full(len(points), self.gauss_rule[1].sum() / len(points))
            rule = {"quadrature_points": points, "quadrature_weights": weights}
            self.dx = ufl.dx(self.domain, metadata={"quadrature_rule": "custom", **rule})

    @property
    def is_affine(self) -> bool:
        return self.mesh.cell_type not in _FROM_VTK_ORDER

    def compile(self, form: Any) -> Any:
        return compat.compile_form(form, self.comm)

    def to_user(self, vector: Floats) -> Floats:
        """The whole field in the user's node order, on every rank."""
        values = np.zeros(len(self.mesh.points))
        values[self.nodes[: self.owned]] = vector[: self.owned]
        return self.sum_over_ranks(values)

    def sum_over_ranks(self, values: Floats) -> Floats:
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def tensor_field(self, tensors: Floats) -> Any:
        """A UFL matrix from one (d, d) array, or from one for each of the user's cells."""
        d = self.mesh.points.shape[1]
        if tensors.ndim == 2:
            return dolfinx.fem.Constant(self.domain, np.array(tensors, np.float64))
        field = dolfinx.fem.Function(compat.function_space(self.domain, "DG", 0, d * d))
        places = compat.cell_dofs(field.function_space)[:, 0]
        field.x.array.reshape(-1, d * d)[places] = tensors[self.cells].reshape(-1, d * d)
        return ufl.as_matrix([[field[d * i + j] for j in range(d)] for i in range(d)])

    def diffusion(self, tensor: Any, field: Any) -> Any:
        """The UFL form ∫ tensor ∇field · ∇test dx."""
        return ufl.inner(tensor * ufl.grad(field), ufl.grad(self.test)) * self.gauss_dx

    @cached_property
    def mass(self) -> scipy.sparse.csr_matrix:
        """In local order, for a space that is whole in this process."""
        return self._assemble(self.trial * self.test * self.dx)

    def stiffness(self, conductivity: Floats) -> scipy.sparse.csr_matrix:
        """Like `mass`, and with its pattern. `conductivity` is as for `tensor_field`."""
        return self._assemble(self.diffusion(self.tensor_field(conductivity), self.trial))

    def in_user_order(self, matrix: scipy.sparse.csr_matrix) -> scipy.sparse.csr_matrix:
        local = np.argsort(self.nodes)
        return matrix[local][:, local]

    def jacobians(self) -> Floats:
        """|det J| of the local cells at each Gauss point; at one only where cells are affine."""
        points = self.gauss_rule[0][: 1 if self.is_affine else None]
        slopes = compat.tabulate(self.mesh.cell_type, points)[1:]
        coordinates = self.mesh.points[self.nodes]
        result = np.empty((len(self.cells), len(points)))
        for start in range(0, len(result), 50_000):
            corners = coordinates[self.cell_dofs[start : start + 50_000]]
            tangents = slopes.transpose(1, 0, 2) @ corners[:, None]
            if tangents.shape[-1] == tangents.shape[-2]:
                volumes = np.abs(np.linalg.det(tangents))
            else:
                volumes = np.linalg.norm(np.cross(tangents[:, :, 0], tangents[:, :, 1]), axis=-1)
            result[start : start + 50_000] = volumes
        return result

    def _assemble(self, form: Any) -> scipy.sparse.csr_matrix:
        matrix = dolfinx.fem.petsc.assemble_matrix(self.compile(form))
        matrix.assemble()
        starts, columns, values = matrix.getValuesCSR()
        matrix.destroy()
        return scipy.sparse.csr_matrix((values, columns, starts), shape=(self.owned, self.owned))
