"""The first-order Lagrange space on a mesh, and its constant matrices."""

from functools import cached_property, partial
from typing import Any

import dolfinx
import numpy as np
import scipy.sparse
import ufl

from defib.base.arrays import Floats
from defib.base.halo import Halo
from defib.base.parallel import Ranks
from defib.fem import MPI, compat
from defib.fem.part import QUADRATURE_DEGREE, MeshPart
from defib.geometry.mesh import Mesh


class Space(MeshPart):
    """P1 or Q1 on `mesh`, split over `ranks` or whole in this process.

    A local vector holds this rank's own nodes, then its copies of others'.
    """

    def __init__(self, mesh: Mesh, *, lumped: bool = False, ranks: Ranks | None = None) -> None:
        super().__init__(mesh, lumped=lumped)
        self.ranks, corners = ranks or Ranks(), self.cell_dofs
        self.comm = MPI.COMM_SELF if self.ranks.comm is None else self.ranks.comm
        self.domain = compat.create_mesh(self.comm, mesh.points, corners, mesh.cell_type)
        self.functions = compat.function_space(self.domain, "Lagrange", 1)
        index_map = self.functions.dofmap.index_map
        self.owned: int = index_map.size_local
        self.cell_dofs = compat.cell_dofs(self.functions)
        self.cells = np.array(self.domain.topology.original_cell_index, np.int64)
        self.nodes = np.empty(self.owned + index_map.num_ghosts, np.int64)
        self.nodes[self.cell_dofs] = corners[self.cells]
        self.trial, self.test = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)
        if self.comm.size > 1:
            self.halo = self._find_halo()

        degree = QUADRATURE_DEGREE[mesh.cell_type]
        #: The measure for diffusion, and the one for mass and reaction.
        self.gauss_dx = self.dx = ufl.dx(self.domain, metadata={"quadrature_degree": degree})
        if lumped:
            points, weights = self.corner_rule
            rule = {"quadrature_points": points, "quadrature_weights": weights}
            self.dx = ufl.dx(self.domain, metadata={"quadrature_rule": "custom", **rule})

    def _find_halo(self) -> Halo:
        vector = dolfinx.fem.Function(self.functions).x
        vector.array[:] = 1
        compat.sum_shared(vector)
        shared, owned = np.flatnonzero(vector.array > 1), np.arange(len(self.nodes)) < self.owned
        add = partial(compat.sum_shared, vector)
        return Halo(self.ranks, owned, shared, shared, vector.array, add)

    def plain(self) -> MeshPart:
        """This rank's part alone, so that DOLFINx's mesh can be freed."""
        part = MeshPart(self.mesh, lumped=self.lumped)
        part.ranks, part.halo, part.nodes = self.ranks, self.halo, self.nodes
        part.cells, part.cell_dofs = self.cells.copy(), self.cell_dofs.copy()
        return part

    def compile(self, form: Any) -> Any:
        return compat.compile_form(form, self.comm)

    def to_user(self, vector: Floats) -> Floats:
        """The whole field in the user's node order, on every rank."""
        values = np.zeros(len(self.mesh.points))
        values[self.nodes[: self.owned]] = vector[: self.owned]
        return self.ranks.sum(values)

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

    def _assemble(self, form: Any) -> scipy.sparse.csr_matrix:
        matrix = dolfinx.fem.petsc.assemble_matrix(self.compile(form))
        matrix.assemble()
        starts, columns, values = matrix.getValuesCSR()
        matrix.destroy()
        return scipy.sparse.csr_matrix((values, columns, starts), shape=(self.owned, self.owned))
