"""fenicsx-beat: operator splitting, with Crank–Nicolson diffusion and the cell model at nodes."""

from typing import Any

import beat
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from defib.base.arrays import Floats
from defib.simulation.stepper import Frame
from peers.case import Advance, Case, jit_options

# The splitting error is far above this tolerance, so a tighter one would only slow it down.
_CG = {"ksp_type": "cg", "ksp_rtol": 1e-7, "ksp_initial_guess_nonzero": True}
SOLVERS: dict[str, dict[str, Any]] = {
    "MUMPS": beat.MonodomainModel.default_parameters()["petsc_options"],
    "LU": {"ksp_type": "preonly", "pc_type": "lu"},
    "Cholesky": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"},
    "CG + ICC": _CG | {"pc_type": "icc"},
    "CG + Jacobi": _CG | {"pc_type": "jacobi"},
}


def stepper(case: Case, step: float, solver: str, flags: str, strang: bool = False) -> Advance:
    """Its default splitting with Euler's method for the cells, or Strang's with Heun's."""
    space = case.space

    def cells(states: Floats, t: float, parameters: None, dt: float) -> Floats:
        euler = states - dt * np.array(case.equations(*states))
        return (states + euler - dt * np.array(case.equations(*euler))) / 2 if strang else euler

    stimulus = dolfinx.fem.Function(space.functions)
    pde = beat.MonodomainModel(
        time=dolfinx.fem.Constant(space.domain, 0.0),
        mesh=space.domain,
        M=case.conductivity,
        I_s=stimulus,
        dx=ufl.dx(space.domain, metadata={"quadrature_degree": 2}),  # the least that is exact
        params={
            "default_timestep": step,
            "petsc_options": SOLVERS[solver],
            "jit_options": jit_options(flags),
        },
    )
    # All its solvers share one prefix, so these options would leak into the next.
    for name in SOLVERS[solver]:
        del PETSc.Options()[pde._solver.solver.getOptionsPrefix() + name]
    if not np.array_equal(pde.V.dofmap.list, space.cell_dofs):
        raise RuntimeError("fenicsx-beat numbers the nodes otherwise than defib")
    ode = beat.odesolver.DolfinODESolver(
        v_ode=dolfinx.fem.Function(pde.V),
        v_pde=pde.state,
        init_states=np.zeros(2),
        parameters=None,
        fun=cells,
        num_states=2,
    )
    splitting = beat.MonodomainSplittingSolver(pde, ode, theta=0.5 if strang else 1.0)

    def advance(state: Frame, factors: Floats) -> Frame:
        ode.values[:] = [field[space.nodes] for field in state]
        for m, factor in enumerate(factors):
            stimulus.x.array[:] = factor * case.stimulus
            splitting.step((m * step, (m + 1) * step))
        return np.array([space.to_user(field) for field in ode.values])

    return advance
