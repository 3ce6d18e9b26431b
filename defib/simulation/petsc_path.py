"""The PETSc path: UFL forms and PETSc's solvers, in the time steps that both paths share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.forms import Equation, Form
from defib.fem.operators import UflForms
from defib.fem.space import Space
from defib.kernels.hosted import HostedSteps
from defib.kernels.threads import Threads
from defib.kernels.vectors import CompiledVectors
from defib.simulation.operators import Kernel


class PetscOperators(CompiledVectors):
    """`Operators` in the space's own order, on any number of ranks."""

    single_type: type = np.float64

    def __init__(
        self,
        space: Space,
        conductivity: Floats,
        diffusion_factor: float,
        numbers: Mapping[str, float],
        options: Mapping[str, Any],
    ) -> None:
        super().__init__(space.nodes, Threads(), space.halo)
        self._forms = UflForms(space, conductivity, diffusion_factor, numbers, options)
        self._lumped = self.apply_mass(np.ones(self.size))

    def compile(self, form: Form) -> Kernel:
        return self._forms.compile(form)

    def solver(
        self,
        equation: Equation,
        start: Floats,
        tolerance: float,
        single: frozenset[str] = frozenset(),
    ) -> HostedSteps:
        calls, start = self._forms.calls(equation), np.ascontiguousarray(start, float)
        return HostedSteps(equation, calls, self, self._lumped, start, tolerance)

    def apply_mass(self, x: Floats) -> Floats:
        return self._forms.mass({"x": x})
