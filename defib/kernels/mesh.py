"""Compiled operators for any mesh, with consistent or lumped mass."""

from collections.abc import Mapping

import numpy as np
import sympy

from defib.base.arrays import Floats, Integers
from defib.base.forms import Form
from defib.base.halo import Halo
from defib.kernels import mesh_code
from defib.kernels.compiler import Routine, aligned_zeros
from defib.kernels.mesh_layout import MeshLayout
from defib.kernels.operators import CompiledOperators
from defib.kernels.threads import Threads
from defib.kernels.time_step import Call


class MeshOperators(CompiledOperators):
    """`nodes`, `conductivity` and `halo` are for the nodes and cells that the layout was given."""

    def __init__(
        self,
        nodes: Integers,
        layout: MeshLayout,
        conductivity: Floats,
        diffusion_factor: float,
        numbers: Mapping[str, float],
        threads: Threads,
        halo: Halo | None = None,
    ) -> None:
        stiffness = layout.stiffness_entries(conductivity)
        diagonal, halo = (
            diffusion_factor * stiffness[: len(nodes)],
            halo and halo.reordered(layout.order),
        )
        super().__init__(nodes[layout.order], layout.mass, diagonal, numbers, threads, halo)
        self._layout = layout
        self._lumped = layout.mass @ np.ones(self.size)
        self._stiffness = stiffness[layout.sources]
        constant = (layout.mass_entries + diffusion_factor * stiffness) / self._unit
        self._constant = constant.astype(np.float32)
        self._entries = self._constant.copy()
        self._values = self._constant[layout.sources]
        self._inverse_diagonal = np.empty(self.size, np.float32)
        work = aligned_zeros((4, layout.padded), np.float32)
        arrays: list[np.ndarray] = [self.part, layout.array, self._values, self._entries]
        arrays += [self._inverse_diagonal, self._masses[1], work]
        source = mesh_code.solver_code(layout.column_type)
        self._use_solver(source, arrays, work, self._entries)

    def _integrating_routine(self, form: Form, single: frozenset[str]) -> Call:
        layout, real = self._layout, np.float32 if single else np.float64
        code = mesh_code.form_code(
            form, tuple(self._numbers), single, layout.rule, layout.column_type
        )
        arrays = [self._stiffness.astype(real, copy=False), self._lumped]
        arrays.append(aligned_zeros((self.size, code.width), real))
        rows = len(form.integrals) * (6 if layout.rule.by_point else 2)
        arrays.append(aligned_zeros((rows, layout.padded), real))
        return self._bound(code, arrays)

    def _assembling_routine(self, weight: sympy.Expr) -> Call:
        layout = self._layout
        code = mesh_code.matrix_code(weight, tuple(self._numbers), layout.rule, layout.column_type)
        arrays = [np.array([1 / self._unit]), self._lumped]
        arrays += [aligned_zeros((self.size, code.width), np.float32), self._constant]
        return self._bound(code, [*arrays, self._entries, self._values, self._inverse_diagonal])

    def _bound(self, code: mesh_code.MeshCode, arrays: list[np.ndarray]) -> Call:
        arrays = [self.part, self._layout.array, *arrays]
        return Routine(code.source, "evaluate", arrays, list(self._numbers.values())), code.fields
