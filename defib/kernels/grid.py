"""Compiled operators for a uniform 2-D grid with uniform conductivity."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse
import sympy

from defib.arrays import Floats
from defib.forms import Form
from defib.kernels import grid_code
from defib.kernels.compiler import Routine, aligned_zeros
from defib.kernels.operators import CompiledOperators, solver_source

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
    ) -> None:
        layout = np.arange(mass.shape[0]).reshape(cells[1] + 1, cells[0] + 1)
        across, along = _couplings(_element_matrix(stiffness, layout))
        if along > across:  # the preconditioner is exact across rows, so the stiff axis goes there
            layout, across, along = layout.T, along, across
        nodes = layout.ravel()
        diagonal = diffusion_factor * stiffness.diagonal()
        super().__init__(nodes, mass[nodes][:, nodes], diagonal, numbers)

        rows, columns = layout.shape
        self._stride = stride = -(-(columns + 1) // _LANES) * _LANES
        self._shape = np.array([rows, columns, stride], np.int64)
        cell_mass, cell_stiffness = (_element_matrix(m, layout) for m in (mass, stiffness))
        area = cell_mass.sum()
        self._element = grid_code.form_element(area, cell_stiffness)
        constant = cell_mass + diffusion_factor * cell_stiffness
        self._system_element = grid_code.matrix_element(area, constant) / self._unit
        self._stencil = aligned_zeros((5, rows + 4, stride), np.float32)
        band = aligned_zeros((5, stride), np.float32)
        band[:, :columns] = _banded_inverse(*_line(columns, diffusion_factor * along / area))
        factors = _factorise(*_line(rows, diffusion_factor * across / area))
        work = aligned_zeros((5, rows + 4, stride), np.float32)
        arrays = [self._shape, self._stencil, band, factors, work]
        self._solver = Routine(solver_source("grid_solver.c"), "correct", arrays, [0, 0, 0])

    def _row_pairs(self, fields: list[str]) -> np.ndarray:
        return aligned_zeros((len(fields) + 1, 2, self._stride), np.float32)

    def _integrating_routine(self, form: Form, real: str) -> tuple[Routine, list[str]]:
        source, fields = grid_code.form_code(form, tuple(self._numbers), real)
        scratch = aligned_zeros(_LANES + 6 * len(form.integrals) * self._stride, np.float64)
        arrays = [self._shape, self._element, scratch, self._row_pairs(fields)]
        return Routine(source, "evaluate", arrays, list(self._numbers.values())), fields

    def _assembling_routine(self, weight: sympy.Expr) -> tuple[Routine, list[str]]:
        source, fields = grid_code.matrix_code(weight, tuple(self._numbers))
        scratch = aligned_zeros(_LANES + 13 * self._stride, np.float32)
        arrays = [
            self._shape,
            self._system_element,
            scratch,
            self._stencil,
            self._row_pairs(fields),
        ]
        return Routine(source, "assemble", arrays, list(self._numbers.values())), fields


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
