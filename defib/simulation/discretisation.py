"""A mesh's finite-element space, and the choice of operators on it."""

import copy
from collections.abc import Mapping
from typing import Any, Literal, cast

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, place
from defib.base.parallel import Ranks
from defib.fem import compat
from defib.fem.loads import shape_load
from defib.fem.part import MeshPart
from defib.fem.space import Space
from defib.geometry.measures import node_volumes
from defib.geometry.mesh import Mesh
from defib.heart.area import Area, Where, off_mesh
from defib.kernels.grid import GridOperators
from defib.kernels.mesh import MeshOperators
from defib.kernels.mesh_layout import MeshLayout, Quadrature
from defib.kernels.threads import Threads
from defib.simulation.coupling import CoupledOperators, Excess
from defib.simulation.operators import Operators
from defib.simulation.petsc_path import PetscOperators


class Discretisation:
    """How equations on `mesh` are solved. It is split over `ranks`, with `threads` in each.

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
        self.threads = Threads(threads)
        self._petsc_options = dict(petsc_options or {})
        self.part = self._whole = MeshPart(mesh, lumped=lumped)
        if path == "petsc":
            self.part = Space(mesh, lumped=lumped, ranks=ranks)
        elif ranks is not None and ranks.size > 1:
            self.part = Space(mesh, lumped=lumped, ranks=ranks).plain()
        if path == "compiled" and not all(self.part.ranks.gather_all(len(self.part.cells))):
            raise InputError(
                f"{place('solver.mesh_ranks')}: {len(mesh.cells):,} cells are too few to split "
                f"over {self.part.ranks.size} ranks"
            )
        #: What is made on first use. Copies share it.
        self._made: dict[str, Any] = {}
        self.excess: Excess | None = None

    def coupled(self, excess: Excess) -> "Discretisation":
        """The same for the bidomain, whose operator is the stiffness plus `excess`."""
        other = copy.copy(self)
        other.excess = excess
        return other

    def load(self, where: Where) -> Floats:
        """∫ χ φⱼ dx for an area, in the user's node order. Weights by node are lumped."""
        area, mesh = Area(where), self.part.mesh
        cells, weights = area.resolved(mesh)
        # On the whole mesh, as a checkpoint knows a load by its bits, on any number of ranks.
        load = shape_load(self._whole, area.shapes, cells)
        if weights.any():
            load = np.maximum(load, weights * node_volumes(mesh))
        if not load.sum() > 0:
            raise off_mesh(mesh)
        return load

    def operators(
        self, conductivity: Floats, diffusion_factor: float, numbers: Mapping[str, float]
    ) -> Operators:
        local = self._monodomain(conductivity, diffusion_factor, numbers)
        if self.excess is None:
            return local
        return cast(Operators, CoupledOperators(local, self.excess, numbers))

    def _monodomain(
        self, conductivity: Floats, diffusion_factor: float, numbers: Mapping[str, float]
    ) -> Operators:
        part = self.part
        if self.path == "petsc":
            options = self._petsc_options
            return PetscOperators(self.space, conductivity, diffusion_factor, numbers, options)
        shared, grid = (diffusion_factor, numbers, self.threads), self.grid
        if grid is not None and len(grid) == 2 and conductivity.ndim == 2 and not part.lumped:
            space = self.space
            mass, stiffness = map(space.in_user_order, (space.mass, space.stiffness(conductivity)))
            return GridOperators(grid, mass, stiffness, *shared)
        if conductivity.ndim == 3 and part.halo is not None:
            conductivity = conductivity[part.cells]
        return MeshOperators(part.nodes, self._layout, conductivity, *shared, part.halo)

    @property
    def grid(self) -> tuple[int, ...] | None:
        """The mesh's cells along each axis, if the kernels for grids may be used."""
        return self.part.mesh.grid if self.path == "compiled" and self.part.halo is None else None

    @property
    def space(self) -> Space:
        """DOLFINx's space. A whole mesh's kernels need none, and it takes long to make."""
        part = self.part
        if "space" not in self._made:
            whole = part if isinstance(part, Space) else Space(part.mesh, lumped=part.lumped)
            self._made["space"] = whole
        return self._made["space"]

    @property
    def _layout(self) -> MeshLayout:
        if "layout" not in self._made:
            part = self.part
            points, weights = part.gauss_rule
            rules = [part.corner_rule if part.lumped else part.gauss_rule]
            # A simplex's gradients are constant.
            rules.append((points[:1], weights.sum()[None]) if part.is_affine else part.gauss_rule)
            mass, stiffness = (
                Quadrature(w, compat.tabulate(part.mesh.cell_type, x)) for x, w in rules
            )
            self._made["layout"] = MeshLayout(
                part.points, part.cell_dofs, mass, stiffness, part.lumped
            )
        return self._made["layout"]
