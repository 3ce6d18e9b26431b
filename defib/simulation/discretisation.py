"""A mesh's finite-element space, and the choice of operators on it."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np

from defib.base.arrays import Floats
from defib.base.parallel import Ranks
from defib.fem import compat
from defib.fem.loads import shape_load
from defib.fem.operators import PetscOperators
from defib.fem.space import Space
from defib.geometry.measures import node_volumes
from defib.geometry.mesh import Mesh
from defib.heart.area import Area, Where, off_mesh
from defib.kernels.grid import GridOperators
from defib.kernels.mesh import MeshLayout, MeshOperators
from defib.kernels.mesh_code import Rule
from defib.simulation.coupling import CoupledOperators, Excess
from defib.simulation.operators import Operators


class Discretisation:
    """How equations on `mesh` are solved. Only the PETSc path splits the mesh over `ranks`.

    `tolerance` bounds each step's residual, relative to its solution.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        path: Literal["compiled", "petsc"] = "compiled",
        lumped: bool = False,
        tolerance: float = 1e-10,
        petsc_options: Mapping[str, Any] | None = None,
        ranks: Ranks | None = None,
        threads: int = 1,
    ) -> None:
        self.path = path
        self.tolerance = tolerance
        self.threads = threads
        self._petsc_options = dict(petsc_options or {})
        comm = ranks.comm if ranks is not None and path == "petsc" else None
        self.space = Space(mesh, lumped=lumped, comm=comm)
        self._excess: Excess | None = None

    def coupled(self, excess: Excess) -> "Discretisation":
        """The same for the bidomain, whose operator is the stiffness plus `excess`."""
        other = copy.copy(self)
        other._excess = excess
        return other

    def load(self, where: Where) -> Floats:
        """∫ χ φⱼ dx for an area, in the user's node order. Weights by node are lumped."""
        area, mesh = Area(where), self.space.mesh
        cells, weights = area.resolved(mesh)
        load = shape_load(self.space, area.shapes, cells)
        if weights.any():
            load = np.maximum(load, weights * node_volumes(mesh))
        if not load.sum() > 0:
            raise off_mesh(mesh)
        return load

    def operators(
        self, conductivity: Floats, diffusion_factor: float, numbers: Mapping[str, float]
    ) -> Operators:
        local = self._monodomain(conductivity, diffusion_factor, numbers)
        if self._excess is None:
            return local
        return cast(Operators, CoupledOperators(local, self._excess, numbers))

    def _monodomain(
        self, conductivity: Floats, diffusion_factor: float, numbers: Mapping[str, float]
    ) -> Operators:
        space = self.space
        if self.path == "petsc":
            options = self._petsc_options
            return PetscOperators(space, conductivity, diffusion_factor, numbers, options)
        stiffness, grid = space.stiffness(conductivity), space.mesh.grid
        if grid is not None and len(grid) == 2 and conductivity.ndim == 2 and not space.lumped:
            mass, stiffness = space.in_user_order(space.mass), space.in_user_order(stiffness)
            return GridOperators(grid, mass, stiffness, diffusion_factor, numbers)
        return MeshOperators(
            space.nodes, self._layout, space.mass, stiffness, diffusion_factor, numbers
        )

    @cached_property
    def _layout(self) -> MeshLayout:
        space = self.space
        if space.lumped:
            return MeshLayout(space.cell_dofs, np.zeros((1, 1)), Rule(), space.mass)
        points, weights = space.gauss_rule
        basis = compat.tabulate(space.mesh.cell_type, points)[0]
        rule = Rule(tuple(weights.tolist()), tuple(map(tuple, basis.tolist())), space.is_affine)
        return MeshLayout(space.cell_dofs, space.jacobians(), rule, space.mass)
