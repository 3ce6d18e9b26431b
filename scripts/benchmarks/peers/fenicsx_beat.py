"""fenicsx-beat: operator splitting, with Crank–Nicolson diffusion and the cell model at nodes."""

import ctypes
from collections.abc import Iterator
from functools import cache
from itertools import count
from pathlib import Path
from string import Template
from typing import Any

import beat
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from defib.base.arrays import Floats
from defib.base.cache import cache_folder
from defib.base.shared_library import command_with, shared_library
from defib.simulation.stepper import Frame
from peers.case import Advance, Case, jit_options
from peers.slab import Slab, is_stimulated

# The splitting error is far above this tolerance, so a tighter one would only slow it down.
_CG: dict[str, Any] = {"ksp_type": "cg", "ksp_rtol": 1e-7, "ksp_initial_guess_nonzero": True}
SOLVERS: dict[str, dict[str, Any]] = {
    "MUMPS": beat.MonodomainModel.default_parameters()["petsc_options"],
    "LU": {"ksp_type": "preonly", "pc_type": "lu"},
    "Cholesky": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"},
    "CG + ICC": _CG | {"pc_type": "icc"},
    "CG + Jacobi": _CG | {"pc_type": "jacobi"},
}


def stepper(
    case: Case,
    step: float,
    solver: str,
    flags: str,
    strang: bool = False,
    lumped: bool = False,
    tolerance: float = _CG["ksp_rtol"],
) -> Advance:
    """Its default splitting with Euler's method for the cells, or Strang's with Heun's."""
    space, choices = case.space, (lumped or case.space.lumped, tolerance)

    def cells(states: Floats, t: float, parameters: None, dt: float) -> Floats:
        euler = states - dt * np.array(case.equations(*states))
        return (states + euler - dt * np.array(case.equations(*euler))) / 2 if strang else euler

    stimulus, pde, ode = _parts(case, step, solver, flags, cells, np.zeros(2), 0, *choices)
    splitting = beat.MonodomainSplittingSolver(pde, ode, theta=0.5 if strang else 1.0)

    def advance(state: Frame, factors: Floats) -> Frame:
        ode.values[:] = [field[space.nodes] for field in state]
        for m, factor in enumerate(factors):
            stimulus.x.array[:] = factor * case.stimulus
            splitting.step((m * step, (m + 1) * step))
        return np.array([space.to_user(field) for field in ode.values])

    return advance


def _parts(
    case: Case,
    step: float,
    solver: str,
    flags: str,
    cells: Any,
    rest: Floats,
    potential: int = 0,
    lumped: bool = False,
    tolerance: float = _CG["ksp_rtol"],
) -> tuple[Any, Any, Any]:
    space, options = case.space, SOLVERS[solver] | {"ksp_rtol": tolerance}
    rule: dict[str, Any] = {"quadrature_degree": 2}  # the least that is exact
    if lumped:
        points, weights = space.corner_rule
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        }
    stimulus = dolfinx.fem.Function(space.functions)
    pde = beat.MonodomainModel(
        time=dolfinx.fem.Constant(space.domain, 0.0),
        mesh=space.domain,
        M=case.conductivity,
        I_s=stimulus,
        dx=ufl.dx(space.domain, metadata=rule),
        params={
            "default_timestep": step,
            "petsc_options": options,
            "jit_options": jit_options(flags),
        },
    )
    # All its solvers share one prefix, so these options would leak into the next.
    for name in options:
        del PETSc.Options()[pde._solver.solver.getOptionsPrefix() + name]
    if not np.array_equal(pde.V.dofmap.list, space.cell_dofs):
        raise RuntimeError("fenicsx-beat numbers the nodes otherwise than defib")
    ode = beat.odesolver.DolfinODESolver(
        v_ode=dolfinx.fem.Function(pde.V),
        v_pde=pde.state,
        init_states=rest,
        parameters=None,
        fun=cells,
        num_states=len(rest),
        v_index=potential,
    )
    return stimulus, pde, ode


_CELL_LOOP = """
__attribute__((flatten)) void advance(long nodes, double *y, double dt) {
  double p[$parameters];
  init_parameter_values(p);
  p[$stimulus] = 0;
#pragma GCC ivdep
  for (long i = 0; i < nodes; i++) {
    double old[$states], new[$states];
#pragma GCC unroll 64
    for (int k = 0; k < $states; k++) old[k] = y[k * nodes + i];
    generalized_rush_larsen(old, 0, dt, p, new);
#pragma GCC unroll 64
    for (int k = 0; k < $states; k++) y[k * nodes + i] = new[k];
  }
}
"""


@cache
def _compiled_cell(cellml: Path) -> tuple[Any, Floats, int]:
    """gotranx's Rush–Larsen step as C, in a loop that may be vectorised; its rest; the row of V."""
    import gotranx
    from gotranx.cli import gotran2c

    gotranx.myokit.cellml_to_gotran(cellml).save(saved := cache_folder("benchmark-forms") / "c.ode")
    model, scheme = gotranx.load_ode(saved), gotranx.schemes.Scheme.generalized_rush_larsen
    names = [constant.name for constant in model.parameters]
    source = gotran2c.get_code(model, [scheme], gotranx.codegen.c.Format.none)
    source += Template(_CELL_LOOP).substitute(
        parameters=len(names), states=len(model.states), stimulus=names.index("stim_amplitude")
    )
    flags = "-Ofast", "-shared", "-fPIC", "-fno-semantic-interposition"
    library, rest = shared_library(source, command_with(flags)), np.empty(len(model.states))
    library.init_state_values(ctypes.c_void_p(rest.ctypes.data))

    def cells(states: Floats, t: float, parameters: None, dt: float) -> Floats:
        nodes, address = ctypes.c_long(states.shape[1]), ctypes.c_void_p(states.ctypes.data)
        library.advance(nodes, address, ctypes.c_double(dt))
        return states

    return cells, rest, library.state_index(b"V")


def slab_steps(
    slab: Slab, step: float, cellml: Path, solver: str = "CG + ICC", strang: bool = False
) -> Iterator[Floats]:
    """`cellml` is a file of ten Tusscher's epicardial cell."""
    case = Case(slab.heart, slab.discretisation.space, slab.load)
    stimulus, pde, ode = _parts(case, step, solver, "-O3 -march=native", *_compiled_cell(cellml))
    pde._solver.solver.setTolerances(rtol=1e-6)
    splitting = beat.MonodomainSplittingSolver(pde, ode, theta=0.5 if strang else 1.0)
    watched = np.argsort(case.space.nodes)[slab.watched]
    for m in count():
        stimulus.x.array[:] = is_stimulated(m, step) * case.stimulus
        splitting.step((m * step, (m + 1) * step))
        yield pde.state.x.array[watched]
