"""Direct solves with M + f K on a uniform grid whose conductivity is uniform and along its axes."""

import math
from collections.abc import Sequence

import numpy as np

from defib.base.arrays import Floats
from defib.kernels.compiler import Routine, aligned_zeros, read_source, whole_vectors
from defib.kernels.threads import Threads
from defib.kernels.vectors import CompiledVectors

_ROWS_PER_BATCH = 48


class BoxSolver(CompiledVectors):
    """For Q1 elements. Each argument has an entry per axis, and the user's nodes have x fastest.

    `spreads` are f times the diffusivities.
    """

    def __init__(
        self,
        cells: Sequence[int],
        spacings: Floats,
        spreads: Floats,
        lumped: bool,
        threads: Threads,
    ) -> None:
        # The longest axis needs no transform, and the next fills the vectors best.
        by_length = np.argsort(cells, kind="stable")
        axes = [by_length[-1], *by_length[:-1]]
        counts = np.array(cells)[axes] + 1
        numbers = np.arange(counts.prod()).reshape([n + 1 for n in cells[::-1]]).T
        super().__init__(numbers.transpose(axes).ravel(), threads)
        stiffness, volume = (spreads / spacings**2)[axes], float(spacings.prod())
        if len(axes) == 2:
            counts, stiffness = np.insert(counts, 1, 1), np.insert(stiffness, 1, 0.0)
        planes, rows, columns = map(int, counts)
        width, batch = whole_vectors(columns, 8), -(-_ROWS_PER_BATCH // rows)
        (down, *of_rows), (along, *of_columns) = _modes(rows), _modes(columns)
        column_modes = aligned_zeros((2, columns, width), float)
        column_modes[:, :, :columns] = along, along.T

        # Each mode's matrix through the planes: so much of the 1-D masses and of its stiffness.
        mass = np.outer(of_rows[0], of_columns[0])
        sideways = stiffness[1] * np.outer(of_rows[1], of_columns[0])
        sideways += stiffness[2] * np.outer(of_rows[0], of_columns[1])
        own, near = (1.0, 0.0) if lumped else (2 / 3 * mass, mass / 6)
        diagonal = volume * (own + 2 / 3 * sideways + 2 * stiffness[0] * mass)
        beside = volume * (near + sideways / 6 - stiffness[0] * mass)
        coupling, pivots = (aligned_zeros((n, rows, width), float) for n in (1, planes))
        coupling[0, :, :columns], pivot = beside, np.zeros_like(beside)
        for plane in range(planes):
            share = 1.0 if 0 < plane < planes - 1 else 0.5
            pivots[plane, :, :columns] = pivot = 1 / (share * diagonal - beside**2 * pivot)

        source = read_source("vectors.h") + read_source("box_solver.c")
        box = np.array([planes, rows, columns, width, batch], np.int64)
        modes, work = (
            aligned_zeros((n, rows, width), float) for n in (planes, 2 * batch * threads.most)
        )
        common = [box, threads.array, work]
        self._mass = Routine(source, "mass", common, [0.0 if lumped else 1 / 6, volume])
        arrays = [*common, np.array([down.T, down]), column_modes, coupling, pivots, modes]
        self._solve = Routine(source, "solve", arrays, [0])

    def apply_mass(self, x: Floats) -> Floats:
        self._mass(x := np.ascontiguousarray(x, float), result := np.empty(self.size))
        return result

    def solve(self, right_side: Floats) -> bool:
        """In place. Says whether the solution is finite; each entry feels all of the others."""
        return math.isfinite(self._solve(right_side))


def _modes(nodes: int) -> tuple[Floats, Floats, Floats]:
    """Cosines in columns, of norm 1 by the trapezoidal rule, and their masses and stiffnesses."""
    if nodes == 1:
        return np.ones((1, 1)), np.ones(1), np.zeros(1)
    angles = np.linspace(0, np.pi, nodes)
    squares = np.full(nodes, (nodes - 1) / 2)
    squares[[0, -1]] *= 2
    cosines = np.cos(np.outer(np.arange(nodes), angles)) / np.sqrt(squares)
    return cosines, (2 + np.cos(angles)) / 3, 2 - 2 * np.cos(angles)
