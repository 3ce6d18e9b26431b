"""Finitewave: finite differences and Euler's method in Numba, with fibres along x."""

from collections.abc import Iterator
from functools import cache
from itertools import count
from types import SimpleNamespace
from typing import Any

import finitewave
import numba
import numpy as np
import sympy
from finitewave.core.model.ionic_kernel_generator import IonicKernelGenerator
from finitewave.cpuwave.model._kernel_builder import build_kernel

from defib.base.arrays import Floats
from defib.simulation.stepper import Frame
from peers.case import Advance, Case
from peers.slab import SIZE, Slab, is_stimulated

# Places in its nine-point stencil.
_LEFT, _BELOW, _CENTRE, _ABOVE, _RIGHT = 1, 3, 4, 5, 7


@cache
def _cell_kernel(current: sympy.Expr, recovery: sympy.Expr) -> Any:
    """A cell model that Finitewave lacks, built as it builds its own."""

    class Generator(IonicKernelGenerator):
        def generate_body(self) -> str:
            return f"""
        v, w = u[i_, j_], gate[i_, j_]
        u_new[i_, j_] -= dt * ({current})
        gate[i_, j_] -= dt * ({recovery})
"""

    generator = Generator()
    generator.args_order = generator.arrays = ["u", "gate"]
    return build_kernel(generator, {}, dimensions=2)[0]


class _Model(finitewave.CardiacModel):
    def __init__(self, case: Case) -> None:
        super().__init__()
        self.kernel = _cell_kernel(*case.equations(*sympy.symbols("v w")))
        self._initialize_variables_and_parameters(
            SimpleNamespace(get_parameters=dict, get_variables=lambda: {"u": 0.0, "gate": 0.0})
        )

    def run_ionic_kernel(self) -> None:
        indexes = self.cardiac_tissue.myo_indexes
        self.kernel(self.u_new, indexes, self.dt, self.step, self.u, self.gate)

    def select_stencil(self, cardiac_tissue: Any) -> Any:
        return finitewave.AsymmetricStencil2D()


def stepper(case: Case, step: float) -> Advance:
    """On the nodes of the case's grid, without a stimulus."""
    mesh, conductivity = case.heart.mesh, case.heart.diffusivity
    assert mesh.grid is not None
    nx, ny = (cells + 1 for cells in mesh.grid)
    hx, hy = np.ptp(mesh.points, axis=0) / mesh.grid
    model = _Model(case)
    model.cardiac_tissue = finitewave.CardiacTissue((nx + 2, ny + 2))
    model.cardiac_tissue.fibers = np.tile([1.0, 0.0], (nx + 2, ny + 2, 1))
    # Its cells are square, so lengths are counted in cells.
    model.stencil = model.select_stencil(model.cardiac_tissue)
    model.stencil.D_al, model.stencil.D_ac = conductivity.along / hx**2, conductivity.across / hy**2
    model.dt, model.dr, model.prog_bar = step, 1.0, False
    model.initialize()
    # Its walls lie half a cell beyond the outer nodes. Mirroring puts them where the others' are.
    weights = model.weights
    walls = {_RIGHT: weights[1], _LEFT: weights[-2], _ABOVE: weights[:, 1], _BELOW: weights[:, -2]}
    for inward, wall in walls.items():
        wall[:, _CENTRE] -= wall[:, inward]
        wall[:, inward] *= 2

    def advance(state: Frame, factors: Floats) -> Frame:
        if factors.any():
            raise ValueError("the Finitewave contender takes no stimulus")
        model.u[1:-1, 1:-1], model.gate[1:-1, 1:-1] = (f.reshape(ny, nx).T for f in state)
        model.t, model.step, model.t_max = 0.0, 0, (len(factors) - 0.5) * step
        model.run(initialize=False, num_of_threads=1)
        return np.array([field[1:-1, 1:-1].T.ravel() for field in (model.u, model.gate)])

    return advance


def slab_steps(slab: Slab, step: float) -> Iterator[Floats]:
    """With its own ten Tusscher cell and its cheapest stencil, whose walls pass through nodes."""
    heart, shape = slab.heart, tuple(slab.cells + 1)
    model = finitewave.TenTusscherPanfilov2006()
    for name, value in zip(heart.cell.states, heart.cell.rest, strict=True):
        own = {"V": "u", "R_prime": "rr"}.get(name, name.lower().replace("_", ""))
        if own not in model.default_variables:
            raise RuntimeError(f"Finitewave's cell has no state {own}")
        setattr(model, f"init_{own}", value)
    model.cardiac_tissue = finitewave.CardiacTissue([nodes + 2 for nodes in shape])
    model.dt, model.dr, model.D_model = step, 1.0, 1.0
    numba.set_num_threads(1)
    model.initialize()
    # Its seven weights lie in the order -x, -y, -z, centre, z, y, x.
    rates = heart.diffusivity.tensor(heart.mesh).diagonal() / (SIZE / slab.cells) ** 2
    model.weights *= [*rates, 0, *rates[::-1]]
    model.weights[..., 3] = 1 - model.weights.sum(axis=-1)
    rise = np.pad((step * slab.load / heart.volumes).reshape(shape, order="F"), 1)
    watched = tuple(np.array(np.unravel_index(slab.watched, shape, order="F")) + 1)
    for m in count():
        model.run_diffusion_kernel()
        model.run_ionic_kernel()
        model.u_new, model.u = model.u, model.u_new
        if is_stimulated(m, step):
            model.u += rise
        yield model.u[watched]
