"""Projected Gauss–Newton on the nodal severities, with exact derivatives from the sweeps."""

import contextlib
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import SolverError
from defib.inference.adjoint.likelihood import Likelihood
from defib.inference.adjoint.prior import Prior
from defib.inference.problem import BOUNDS, HEALTHY, SCAR

MOST_SEVERE = (BOUNDS[1] - HEALTHY) / (SCAR - HEALTHY)
_CG_ITERATIONS = 6
#: The largest change of a node's severity in one step.
_REACH = 0.3


class NodalProblem:
    """misfit + weight × (total variation + ½ ∫ (severity - anchor)²), within the bounds.

    The anchor is the best map of two levels. Only nodes in `region` may change.
    """

    def __init__(
        self, likelihood: Likelihood, prior: Prior, weight: float, anchor: Floats, region: Booleans
    ) -> None:
        self._likelihood, self._prior, self._weight = likelihood, prior, weight
        self._anchor, self._region = anchor, region
        self._mass = 4 * prior.volumes

    def value(self, severity: Floats) -> float:
        misfit = np.sum(self._likelihood.residual(severity) ** 2) / 2
        distance = self._mass @ (severity - self._anchor) ** 2 / 2
        return float(misfit + self._weight * (self._prior.variation(severity) + distance))

    def step(self, severity: Floats) -> Floats:
        """A map of lower value, or the same one."""
        before, curvature = self.value(severity), self._prior.curvature(severity)
        gradient = self._likelihood.value_and_gradient(severity)[1]
        gradient += self._weight * (curvature @ severity + self._mass * (severity - self._anchor))
        held = np.where(gradient > 0, severity <= 0, severity >= MOST_SEVERE)
        free = np.flatnonzero(self._region & ~held)
        if not gradient[free].any():
            return severity
        hessian = self._weight * (curvature + sparse.diags(self._mass)).tocsr()[free][:, free]
        direction = np.zeros(len(severity))
        direction[free] = self._solve(severity, free, hessian, -gradient[free])
        for length in (1.0, 0.5, 0.2, 0.05):
            trial = np.clip(severity + length * direction.clip(-_REACH, _REACH), 0, MOST_SEVERE)
            with contextlib.suppress(SolverError):
                if self.value(trial) < before:
                    return trial
        return severity

    def _solve(self, severity: Floats, free: Integers, hessian: Any, residual: Floats) -> Floats:
        """A few conjugate gradients. The prior preconditions, so the mesh hardly matters."""
        precondition = splu(hessian.tocsc()).solve
        action = partial(self._likelihood.gauss_newton_action, severity)
        solution, direction, spread = (
            np.zeros(len(free)),
            np.zeros(len(free)),
            np.zeros(len(severity)),
        )
        size = np.inf
        for _ in range(_CG_ITERATIONS):
            smoothed = precondition(residual)
            size, last = float(residual @ smoothed), size
            if size < 1e-6:
                break
            spread[free] = direction = smoothed + size / last * direction
            product = action(spread)[free] + hessian @ direction
            length = size / (direction @ product)
            solution, residual = solution + length * direction, residual - length * product
        return solution
