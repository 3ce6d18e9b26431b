"""Conjugate gradients with algebraic multigrid, for volumes too large to factorise."""

from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError


class Multigrid:
    """Solves with a positive definite CSR matrix. With `warm`, from the last solution."""

    def __init__(self, matrix: Any, tolerance: float = 1e-8, warm: bool = False) -> None:
        from petsc4py import PETSc

        operator: Any = PETSc.Mat().createAIJ(
            matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data), comm=PETSc.COMM_SELF
        )
        self._solver: Any = PETSc.KSP().create(PETSc.COMM_SELF)
        self._solver.setOperators(operator)
        self._solver.setType("cg")
        self._solver.getPC().setType("gamg")
        self._solver.setTolerances(rtol=tolerance, atol=0.0, max_it=1000)
        self._solver.setUp()
        self._solution, self._right_side = operator.createVecs()
        self._matrix, self._warm = matrix, warm

    def __call__(self, load: Floats) -> Floats:
        if not (size := float(np.abs(load).max())) or not np.isfinite(size):
            return load.copy()
        # Scaled to 1, as derivatives decay until their products would underflow.
        self._right_side.array[:] = scaled = load.astype(float) / size
        left = np.abs(scaled - self._matrix @ self._solution.array_r).max() if self._warm else 1
        self._solver.setInitialGuessNonzero(bool(left < 0.5))
        self._solver.solve(self._right_side, self._solution)
        if self._solver.getConvergedReason() < 0:
            raise SolverError("the torso's solve did not converge; check its cells' quality")
        return size * self._solution.array_r
