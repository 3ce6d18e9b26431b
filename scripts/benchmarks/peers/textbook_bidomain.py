"""Textbook DOLFINx for the bidomain: an elliptic solve for φₑ, then SNES for the potential.

φₑ is found for the potential extrapolated to the middle of the step, which keeps second order
with one solve of each kind. Its matrix is factorised, or its multigrid set up, once.
"""

from itertools import count
from typing import Any

import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from defib import Simulation
from defib.base.arrays import Floats
from defib.fem.loads import shape_load
from defib.fem.space import Space
from defib.simulation.stepper import Frame
from peers.case import Advance, Case, jit_options
from peers.textbook import NEWTON, SOLVERS, next_gate

_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky"}
ELLIPTIC: dict[str, dict[str, Any]] = {
    "MUMPS": _DIRECT | {"pc_factor_mat_solver_type": "mumps"},
    "PETSc's Cholesky": _DIRECT | {"pc_factor_mat_ordering_type": "nd"},
    "CG + GAMG": {
        "ksp_type": "cg",
        "pc_type": "gamg",
        "ksp_rtol": 1e-6,
        "ksp_initial_guess_nonzero": True,
    },
}
_numbers = count()


class Textbook:
    """For a sheet in a grounded bath, with one electrode that spreads its current evenly."""

    def __init__(self, simulation: Simulation) -> None:
        heart, self._step = simulation.heart, simulation.step
        bidomain, conductor = heart.bidomain, heart.conductor
        assert bidomain is not None
        self.case = Case(heart, Space(heart.mesh), simulation.loads[0])
        self._tolerance = simulation.solver.tolerance
        own, whole, siemens = self.case.space, Space(conductor.mesh), bidomain.siemens(heart.mesh)
        inside = siemens * bidomain.intracellular.tensor(heart.mesh)
        tensors = np.empty((len(conductor.mesh.cells), 2, 2))
        tensors[: conductor.heart_cells] = inside + siemens * bidomain.extracellular.tensor(
            heart.mesh
        )
        tensors[conductor.heart_cells :] = siemens * conductor.passive[:, None, None] * np.eye(2)
        free = np.flatnonzero(~conductor.outer_nodes())
        self._matrix = whole.in_user_order(whole.stiffness(tensors))[free][:, free].sorted_indices()
        load = shape_load(whole, simulation.electrodes[0].area.shapes, np.zeros(len(tensors), bool))
        self._source = load[free] / load.sum()
        self._places = np.searchsorted(free, conductor.heart_nodes[own.nodes])
        self._inside = own.stiffness(inside)
        self._diffusivity = own.tensor_field(inside / bidomain.millifarads(heart.mesh))

    def stepper(self, parabolic: str, elliptic: str, flags: str) -> Advance:
        case, space, step = self.case, self.case.space, self._step
        v, v0, w0, phi = (dolfinx.fem.Function(space.functions) for _ in range(4))
        current = (case.equations(v, w0)[0] + case.equations(v0, w0)[0]) / 2
        residual = (v - v0 + step * current) * space.test * space.dx
        residual += step * space.diffusion(self._diffusivity, (v + v0) / 2 + phi)
        problem = dolfinx.fem.petsc.NonlinearProblem(
            residual,
            v,
            petsc_options_prefix=f"parabolic{next(_numbers)}_",
            petsc_options=NEWTON | SOLVERS[parabolic],
            jit_options=jit_options(flags),
        )
        solver = self._elliptic(ELLIPTIC[elliptic])
        solution, right_side = solver.getOperators()[0].createVecs()
        volumes = case.volumes[space.nodes]

        def advance(state: Frame, milliamps: Floats) -> Frame:
            v.x.array[:], w0.x.array[:] = (field[space.nodes] for field in state)
            v0.x.array[:] = v.x.array
            for value in milliamps:
                change = v.x.array - v0.x.array
                v0.x.array[:] = v.x.array
                right_side.array[:] = value * self._source
                right_side.array[self._places] -= self._inside @ (v.x.array + change / 2)
                solver.solve(right_side, solution)
                phi.x.array[:] = solution.array_r[self._places]
                v.x.array[:] += change
                size = np.linalg.norm(volumes * v0.x.array)
                problem.solver.setTolerances(atol=self._tolerance * size, rtol=0.0)
                problem.solve()
                w0.x.array[:] = next_gate(case, step, v.x.array, v0.x.array, w0.x.array)
            return np.array([space.to_user(field.x.array) for field in (v, w0)])

        return advance

    def _elliptic(self, options: dict[str, Any]) -> Any:
        matrix, prefix = self._matrix, f"elliptic{next(_numbers)}_"
        csr = matrix.indptr, matrix.indices, matrix.data
        solver: Any = PETSc.KSP().create(PETSc.COMM_SELF)
        solver.setOperators(PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF))
        solver.setOptionsPrefix(prefix)
        stored: Any = PETSc.Options(prefix)
        for key, value in options.items():
            stored[key] = value
        solver.setFromOptions()
        solver.setUp()
        return solver
