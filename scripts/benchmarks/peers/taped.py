"""dolfinx-adjoint: the textbook solver on a tape, for a gate equation that is linear."""

import dolfinx
import dolfinx_adjoint
import numpy as np
import pyadjoint

from defib.base.arrays import Floats
from defib.simulation.stepper import Frame
from peers import textbook
from peers.case import Case, jit_options

_LINEAR = {"ksp_type": "cg", "pc_type": "icc", "ksp_rtol": 1e-10}


class TapedShock:
    """Like defib's `Shock`, for factors on the case's stimulus. Call its methods in order."""

    def __init__(
        self, case: Case, step: float, initial: Frame, steps: int, solver: str, flags: str
    ) -> None:
        space, self._step = case.space, step
        pyadjoint.set_working_tape(pyadjoint.Tape())
        v, v0, w0, old_part, new_part, shape = (
            dolfinx_adjoint.Function(space.functions) for _ in range(6)
        )
        shape.x.array[:] = case.stimulus
        v.x.array[:] = v0.x.array[:] = initial[0][space.nodes]
        w0.x.array[:] = initial[1][space.nodes]
        factor = dolfinx_adjoint.Constant(space.domain, 1.0)
        tolerance = 1e-10 * np.linalg.norm(case.volumes * initial[0])
        newton = textbook.NEWTON | {"snes_atol": tolerance, "snes_rtol": 0}
        self._problem = dolfinx_adjoint.NonlinearProblem(
            textbook.residual(case, step, v, v0, w0, factor * shape),
            v,
            petsc_options=newton | textbook.SOLVERS[solver],
            adjoint_petsc_options=_LINEAR,
            tlm_petsc_options=_LINEAR,
            jit_options=jit_options(flags),
        )
        by_v, by_w = (step / 2 * case.equations(*unit)[1] for unit in ((1, 0), (0, 1)))
        gain, decay = -by_v / (1 + by_w), (1 - by_w) / (1 + by_w)
        self._domain = space.domain
        factors = self._constants(np.ones(steps))
        for each in factors:
            dolfinx_adjoint.assign(each, factor)
            # In one assignment the gradient would be wrong: version 0.4.0 hands all terms of
            # a sum one buffer for their adjoints. In this order that does no harm.
            dolfinx_adjoint.assign(decay * w0 + gain * v0, old_part)
            self._problem.solve()
            dolfinx_adjoint.assign(gain * v, new_part)
            dolfinx_adjoint.assign(old_part + new_part, w0)
            dolfinx_adjoint.assign(v, v0)
        cost = dolfinx_adjoint.assemble_scalar(0.5 * v * v * space.dx)
        self._cost = pyadjoint.ReducedFunctional(cost, [pyadjoint.Control(f) for f in factors])

    def value(self, factors: Floats) -> float:
        return float(self._cost(self._constants(factors)))

    def gradient(self) -> Floats:
        return self._per_time(self._cost.derivative())

    def hessian_action(self, direction: Floats) -> Floats:
        return self._per_time(self._cost.hessian(self._constants(direction)))

    def _constants(self, values: Floats) -> list[dolfinx.fem.Function]:
        return [dolfinx_adjoint.Constant(self._domain, float(value)) for value in values]

    def _per_time(self, derivatives: list[dolfinx.fem.Function]) -> Floats:
        return np.array([each.x.array[0] for each in derivatives]) / self._step
