"""Compiled operators for a uniform 2-D grid with uniform conductivity."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse
import sympy

from defib.base.arrays import Floats
from defib.base.forms import Form
from defib.kernels import grid_code
from defib.kernels.compiler import Routine, aligned_zeros, read_source, whole_vectors
from defib.kernels.operators import CompiledOperators
from defib.kernels.threads import Threads
from defib.kernels.time_step import Call

_LANES = 16


class GridOperators(CompiledOperators):
    """`cells` counts along x and y; the matrices are in the user's order, x fastest."""

    def __init__(
        self,
        cells: tuple[int, ...],
        mass: scipy.sparse.csr_matrix,
        stiffness: scipy.sparse.csr_matrix,
        diffusion_factor: float,
        numbers: Mapping[str, float],
        threads: Threads,
    ) -> None:
        layout = np.arange(mass.shape[0]).reshape(cells[1] + 1, cells[0] + 1)
        across, along = _couplings(_element_matrix(stiffness, layout))
        if along > across:  # the preconditioner is exact across rows, so the stiff axis goes there
            layout, across, along = layout.T, along, across
        nodes = layout.ravel()
        diagonal = diffusion_factor * stiffness.diagonal()
        super().__init__(nodes, mass[nodes][:, nodes], diagonal, numbers, threads)

        rows, columns = layout.shape
        margin = whole_vectors(columns + 1)
        plane = whole_vectors(self.size) + 2 * margin
        self._blocks = grid_code.block_and_reach(columns)
        self._weights = _point_weights(min(rows, self._blocks[0] // columns + 4), columns)
        short_nodes = self._weights.shape[1] - _LANES
        self._shape = np.array([self.size, columns, plane, margin, short_nodes], np.int64)
        cell_mass, cell_stiffness = (_element_matrix(m, layout) for m in (mass, stiffness))
        self._area = area = cell_mass.sum()
        self._stiffness = cell_stiffness / area
        self._constant = (cell_mass + diffusion_factor * cell_stiffness) / area
        self._stencil = aligned_zeros((5, plane), np.float32)
        across, along = _balanced(diffusion_factor * across / area, diffusion_factor * along / area)
        band = np.zeros((5, whole_vectors(columns)), np.float32)
        band[:, :columns] = _banded_inverse(*_line(columns, along))
        factors = _factorise(*_line(rows, across))
        strip, work = (
            aligned_zeros(shape, np.float32) for shape in ((threads.most, rows, _LANES), (4, plane))
        )
        arrays = [
            self._shape,
            self._stencil,
            band,
            factors,
            self._masses[1],
            strip,
            work,
            self.part,
        ]
        self._use_solver(
            read_source("grid_solver.c"), arrays, work[:, margin:], self._stencil[0, margin:]
        )

    def _integrating_routine(self, form: Form, single: frozenset[str]) -> Call:
        code = grid_code.form_code(form, tuple(self._numbers), single, *self._blocks)
        return self._bound(code, self._stiffness, self._area, np.float32 if single else np.float64)

    def _assembling_routine(self, weight: sympy.Expr) -> Call:
        code = grid_code.matrix_code(weight, tuple(self._numbers), *self._blocks)
        return self._bound(code, self._constant, self._area / self._unit, np.float32)

    def _bound(self, code: grid_code.GridCode, element: Floats, area: float, real: type) -> Call:
        arrays = [
            self._shape,
            self._stencil,
            element.astype(real),
            (area * self._weights).astype(real),
        ]
        arrays += [aligned_zeros((self.threads.most, code.scratch), real), self.part]
        return Routine(code.source, "evaluate", arrays, list(self._numbers.values())), code.fields


def _point_weights(rows: int, columns: int) -> Floats:
    """By cell, for points inside it, on its left edge, on its lower edge, and on that corner."""

    def line(nodes: int) -> Floats:
        inner, shared = weights = np.ones((2, nodes))
        inner[-1], shared[[0, -1]] = 0, 0.5
        return weights

    weights = np.einsum("ar,bc->abrc", line(rows), line(columns)).reshape(4, -1)
    return np.pad(weights, ((0, 0), (0, _LANES)))


def _element_matrix(matrix: scipy.sparse.csr_matrix, layout: np.ndarray) -> Floats:
    """One cell's matrix. A corner of the grid lies in one cell only, so has that cell's row."""
    corner_cells = (layout[:2, :2], layout[:2, -2:], layout[-2:, :2], layout[-2:, -2:])
    return np.array(
        [[matrix[cell.flat[k], node] for node in cell.flat] for k, cell in enumerate(corner_cells)]
    )


def _couplings(cell_stiffness: Floats) -> tuple[float, float]:
    """Area times σ/h², across rows and along them."""
    across, along = np.array([0.0, 0, 1, 1]), np.array([0.0, 1, 0, 1])
    return across @ cell_stiffness @ across, along @ cell_stiffness @ along


def _balanced(first: float, second: float) -> tuple[float, float]:
    """The diffusions of two 1-D operators whose product is nearest the 2-D one.

    The true ones overrate the mode that zigzags both ways. These go half way to the best condition
    number, as they pay for it with errors in the modes of a front.
    """
    zigzags = 1 + 12 * np.array([first, second])
    excess = zigzags.prod() / (zigzags.sum() - 1)
    first, second = (zigzags / excess**0.25 - 1) / 12
    return first, second


def _line(nodes: int, diffusion: float) -> tuple[Floats, float]:
    """The diagonal and off-diagonal of 1-D mass plus `diffusion` times stiffness, for h = 1."""
    diagonal = np.full(nodes, 2 / 3 + 2 * diffusion)
    diagonal[[0, -1]] /= 2
    return diagonal, 1 / 6 - diffusion


def _factorise(diagonal: Floats, off_diagonal: float) -> np.ndarray:
    """LDLᵀ of a line: the multipliers, with a zero at each end, then the inverse pivots."""
    pivots = diagonal.copy()
    for i in range(1, len(pivots)):
        pivots[i] -= off_diagonal**2 / pivots[i - 1]
    return np.concatenate([[0], off_diagonal / pivots[:-1], [0], 1 / pivots]).astype(np.float32)


def _banded_inverse(diagonal: Floats, off_diagonal: float) -> Floats:
    """Five diagonals of GᵀG, a sparse approximate inverse that is always positive definite."""
    band = np.zeros((5, len(diagonal)))
    for last in range(len(diagonal)):
        block = np.arange(max(last - 2, 0), last + 1)
        offsets = block[None, :] - block[:, None]
        row = np.linalg.inv(np.diag(diagonal[block]) + off_diagonal * (abs(offsets) == 1))[-1]
        band[offsets + 2, block[:, None]] += np.outer(row, row) / row[-1]
    return band
