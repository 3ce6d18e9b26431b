"""The linear part of a split step."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np
import sympy

from defib.base.arrays import Combination, Floats
from defib.base.forms import Equation, Form, Integral
from defib.heart.heart import Heart
from defib.kernels.box import BoxSolver
from defib.simulation.coupling import Coupling, Excess
from defib.simulation.operators import Vectors

if TYPE_CHECKING:
    from defib.simulation.discretisation import Discretisation

#: From a local field u and a load b (None for zero) to a new x with (M + τ/2 K) x = M u + b, or to
#: None if the solver fails. It leaves its arguments as they are.
HalfStep = Callable[[Floats, Combination | None], Floats | None]


class Diffusion(Protocol):
    """Half a step τ of implicit diffusion. K is constant and symmetric, and need not be a matrix.

    So the step is its own transpose, and all four sweeps use it.
    """

    @property
    def operators(self) -> Vectors:
        """The order of local vectors, and the mass M."""

    def sweep(self, start: Floats) -> HalfStep:
        """For steps whose solutions follow `start` smoothly. Several sweeps may take turns."""


class IterativeDiffusion:
    """On any mesh and either path. Earlier steps give the first guess."""

    def __init__(
        self, heart: Heart, discretisation: "Discretisation", step: float, tolerance: float
    ) -> None:
        x, u, tau, terms = sympy.symbols("x u tau terms")
        form = Form((terms,), (Integral(terms, x - u, tau / 2 * x),))
        self._equation, self._tolerance = Equation(form, "x", sympy.S.Zero), tolerance
        conductivity = heart.diffusivity.tensor(heart.mesh)
        self.operators = discretisation.operators(conductivity, step / 2, {"tau": step})

    def sweep(self, start: Floats) -> HalfStep:
        solver = self.operators.solver(self._equation, np.array(start), self._tolerance)

        def half_step(field: Floats, load: Combination | None) -> Floats | None:
            results = solver.add({"u": field}, load)
            return None if solver.finish() else results[0]

        return half_step


class DirectDiffusion:
    """The monodomain's, to rounding, where a `BoxSolver` applies."""

    def __init__(self, solver: BoxSolver) -> None:
        self.operators = solver

    def sweep(self, start: Floats) -> HalfStep:
        return self._half_step

    def _half_step(self, field: Floats, load: Combination | None) -> Floats | None:
        x = self.operators.apply_mass(field)
        for factor, row in zip(*(load or ((), ())), strict=True):
            x += factor * row
        return x if self.operators.solve(x) else None


class CoupledDiffusion:
    """The bidomain's, from the monodomain's direct one."""

    def __init__(
        self, direct: DirectDiffusion, excess: Excess, step: float, tolerance: float
    ) -> None:
        self.operators, self._direct = direct.operators, direct
        self._excess, self._factor, self._tolerance = excess, step / 2, tolerance

    def sweep(self, start: Floats) -> HalfStep:
        operators, solve = self.operators, self._direct.sweep(start)
        coupling = Coupling(operators, self._tolerance)

        def half_step(field: Floats, load: Combination | None) -> Floats | None:
            target = 0.0 if load is None else np.einsum("k,ki->i", *load)
            x = np.empty_like(field)

            def excess(single: bool) -> Floats:
                return self._factor * operators.to_local(self._excess(operators.to_user(x), single))

            def redo(y: Floats) -> bool:
                if (found := solve(field, Combination.of(target - y))) is not None:
                    x[:] = found
                return found is not None

            guess = coupling.guess()
            return x if redo(guess) and coupling.converge(guess, x, excess, redo) else None

        return half_step


def make_diffusion(
    heart: Heart, discretisation: "Discretisation", step: float, tolerance: float = 0.0
) -> Diffusion:
    """The one that suits the heart. `tolerance` can loosen the discretisation's."""
    mesh = heart.mesh
    if (grid := discretisation.grid) is not None:
        tensor = heart.diffusivity.tensor(mesh)
        if tensor.shape == (len(grid),) * 2 and not np.triu(tensor, 1).any():
            spacings, spreads = (
                np.ptp(mesh.points, axis=0) / grid,
                step / 2 * tensor.diagonal(),
            )
            lumped, threads = discretisation.part.lumped, discretisation.threads
            direct = DirectDiffusion(BoxSolver(grid, spacings, spreads, lumped, threads))
            if discretisation.excess is None:
                return direct
            tolerance = max(tolerance, discretisation.tolerance)
            return CoupledDiffusion(direct, discretisation.excess, step, tolerance)
    return IterativeDiffusion(heart, discretisation, step, max(tolerance, discretisation.tolerance))
