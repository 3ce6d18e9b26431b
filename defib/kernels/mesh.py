"""Compiled operators for any mesh, with consistent or lumped mass."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse
import sympy

from defib.base.arrays import Floats, Integers
from defib.base.forms import Form
from defib.kernels import mesh_code
from defib.kernels.compiler import Routine, aligned_zeros
from defib.kernels.mesh_code import Rule
from defib.kernels.operators import CompiledOperators
from defib.kernels.time_step import Call

_LANES = 16
_SLICE = 8


class MeshLayout:
    """A mesh's cells and sparsity, arranged for the kernels. It depends on no coefficient.

    `cells` holds local node numbers, and `jacobians` a column per point unless cells are affine.
    The rows of `pattern` are sorted, and hold all nodes that share a cell with theirs.
    """

    def __init__(
        self, cells: Integers, jacobians: Floats, rule: Rule, pattern: scipy.sparse.csr_matrix
    ) -> None:
        self.rule = rule
        nodes = pattern.shape[0]
        rows = np.repeat(np.arange(nodes, dtype=np.int32), np.diff(pattern.indptr))
        above = pattern.indices > rows
        #: Where in a matrix's data the diagonal and the edges are.
        self.entry_positions = np.append(
            np.flatnonzero(pattern.indices == rows), np.flatnonzero(above)
        )
        edges = len(self.entry_positions) - nodes
        upper = scipy.sparse.csr_matrix(
            (
                np.arange(nodes, nodes + edges, dtype=np.int32),
                (rows[above], pattern.indices[above]),
            ),
            pattern.shape,
        )
        edge_numbers = (upper + upper.T).tocsr()
        edge_numbers.sort_indices()
        self._slice_rows(edge_numbers, zero_entry=nodes + edges)

        if not rule.weights:
            cells, jacobians = cells[:1, :1], jacobians[:1, :1]
        self.corners = _in_blocks(cells.astype(np.int32))
        self.volumes = _in_blocks(jacobians)
        slots = np.empty((len(cells), len(rule.pairs)), np.int32)
        for column, (j, k) in enumerate(rule.pairs):
            found = cells[:, j] if j == k else edge_numbers[cells[:, j], cells[:, k]]
            slots[:, column] = np.asarray(found).ravel()
        self.slots = _in_blocks(slots)
        blocks = len(self.corners) if rule.weights else 0
        self.sizes = np.array([nodes, blocks, edges, len(self.slice_starts) - 1], np.int64)

    def _slice_rows(self, edge_numbers: scipy.sparse.csr_matrix, zero_entry: int) -> None:
        lengths = np.diff(edge_numbers.indptr)
        widths = np.maximum.reduceat(lengths, np.arange(0, len(lengths), _SLICE))
        self.slice_starts = np.append(0, np.cumsum(widths.astype(np.int64) * _SLICE))
        row = np.arange(len(lengths))
        first = self.slice_starts[row // _SLICE] + row % _SLICE
        first -= _SLICE * edge_numbers.indptr[:-1].astype(np.int64)
        places = np.repeat(first, lengths) + _SLICE * np.arange(edge_numbers.nnz)
        # Padding multiplies a nearby node by zero.
        self.columns = np.repeat(row[::_SLICE].astype(np.int32), widths * _SLICE)
        self.columns[places] = edge_numbers.indices
        self.sources = np.full(len(self.columns), zero_entry, np.int32)
        self.sources[places] = edge_numbers.data


def _in_blocks(per_cell: np.ndarray) -> np.ndarray:
    """(cells, k) as (blocks, k, lanes). Cells of no volume fill the last block."""
    padded = np.pad(per_cell, ((0, -len(per_cell) % _LANES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, _LANES, per_cell.shape[1]).transpose(0, 2, 1))


class MeshOperators(CompiledOperators):
    """The matrices are in local order, and both have the layout's pattern."""

    def __init__(
        self,
        nodes: Integers,
        layout: MeshLayout,
        mass: scipy.sparse.csr_matrix,
        stiffness: scipy.sparse.csr_matrix,
        diffusion_factor: float,
        numbers: Mapping[str, float],
    ) -> None:
        super().__init__(nodes, mass, diffusion_factor * stiffness.diagonal(), numbers)
        self._layout = layout
        self._lumped = mass @ np.ones(self.size)
        at = layout.entry_positions
        self._stiffness = np.append(stiffness.data[at], 0)[layout.sources]
        constant = (mass.data[at] + diffusion_factor * stiffness.data[at]) / self._unit
        self._constant = np.append(constant, 0).astype(np.float32)
        self._entries = self._constant.copy()
        self._values = self._constant[layout.sources]
        self._inverse_diagonal = np.empty(self.size, np.float32)
        work = aligned_zeros((4, _SLICE * layout.sizes[3]), np.float32)
        arrays = [layout.sizes, layout.slice_starts, layout.columns, self._values, self._entries]
        arrays += [self._inverse_diagonal, self._masses[1], work]
        self._use_solver("mesh_solver.c", arrays, work, self._entries)

    def _integrating_routine(self, form: Form, single: frozenset[str]) -> Call:
        layout, real = self._layout, np.float32 if single else np.float64
        source, fields = mesh_code.form_code(form, tuple(self._numbers), single, layout.rule)
        work = aligned_zeros((1 + len(form.integrals), _SLICE * layout.sizes[3]), real)
        arrays = [layout.sizes, layout.corners, layout.volumes, layout.slice_starts, layout.columns]
        arrays += [self._stiffness.astype(real, copy=False), self._lumped, work]
        return Routine(source, "evaluate", arrays, list(self._numbers.values())), fields

    def _assembling_routine(self, weight: sympy.Expr) -> Call:
        layout = self._layout
        source, fields = mesh_code.matrix_code(weight, tuple(self._numbers), layout.rule)
        arrays = [layout.sizes, layout.corners, layout.volumes, layout.slots, self._lumped]
        arrays += [np.array([1 / self._unit]), self._constant, self._entries, self._values]
        arrays += [self._inverse_diagonal, layout.sources, layout.slice_starts]
        return Routine(source, "evaluate", arrays, list(self._numbers.values())), fields
