"""Textbook DOLFINx: defib's scheme in UFL, solved by SNES from the previous step's potential."""

from itertools import count
from typing import Any

import dolfinx.fem.petsc
import numpy as np

from defib.base.arrays import Floats
from defib.simulation.stepper import Frame
from peers.case import Advance, Case, jit_options

_CG = {"ksp_type": "cg", "ksp_rtol": 1e-5}
_ONE_JACOBIAN = {"snes_lag_jacobian": 100}
SOLVERS: dict[str, dict[str, Any]] = {
    "LU": {"ksp_type": "preonly", "pc_type": "lu"},
    "CG + ICC": _CG | {"pc_type": "icc"},
    "CG + Jacobi": _CG | {"pc_type": "jacobi"},
    "CG + ICC, one Jacobian a step": _CG | {"pc_type": "icc"} | _ONE_JACOBIAN,
}
NEWTON = {"snes_linesearch_type": "basic", "snes_stol": 0, "snes_error_if_not_converged": True}
_TOLERANCE = 1e-10  # defib's default
_numbers = count()


def residual(case: Case, step: float, v: Any, v0: Any, w0: Any, stimulus: Any) -> Any:
    space = case.space
    current = (case.equations(v, w0)[0] + case.equations(v0, w0)[0]) / 2
    change = (v - v0 + step * (current - stimulus)) * space.test * space.dx
    return change + step / 2 * space.diffusion(case.conductivity, v + v0)


def next_gate(case: Case, step: float, v: Floats, v0: Floats, w0: Floats) -> Floats:
    """The trapezoidal rule at each node, by fixed-point iteration: gates are slow."""
    known, w = w0 - step / 2 * case.equations(v0, w0)[1], w0
    for _ in range(100):
        w, before = known - step / 2 * case.equations(v, w)[1], w
        if np.abs(w - before).max() < 1e-12:
            return w
    raise ArithmeticError("the gate's iteration diverged")


def stepper(case: Case, step: float, solver: str, flags: str) -> Advance:
    space = case.space
    v, v0, w0, stimulus = (dolfinx.fem.Function(space.functions) for _ in range(4))
    problem = dolfinx.fem.petsc.NonlinearProblem(
        residual(case, step, v, v0, w0, stimulus),
        v,
        petsc_options_prefix=f"textbook{next(_numbers)}_",
        petsc_options=NEWTON | SOLVERS[solver],
        jit_options=jit_options(flags),
    )
    volumes = case.volumes[space.nodes]

    def advance(state: Frame, factors: Floats) -> Frame:
        v.x.array[:], w0.x.array[:] = (field[space.nodes] for field in state)
        for factor in factors:
            v0.x.array[:] = v.x.array
            stimulus.x.array[:] = factor * case.stimulus
            # Stop where defib does: at a residual that is small beside the solution.
            size = np.linalg.norm(volumes * v0.x.array)
            problem.solver.setTolerances(atol=_TOLERANCE * size, rtol=0.0)
            problem.solve()
            w0.x.array[:] = next_gate(case, step, v.x.array, v0.x.array, w0.x.array)
        return np.array([space.to_user(field.x.array) for field in (v, w0)])

    return advance
