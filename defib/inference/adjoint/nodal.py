"""Freeing each node's severity: the stage that uses the adjoint."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from defib.base.arrays import Booleans, Floats
from defib.base.parallel import Ranks
from defib.inference.adjoint.likelihood import Likelihood
from defib.inference.adjoint.prior import Prior
from defib.inference.forward import BOUNDS, HEALTHY, SCAR
from defib.optimize.minimize import minimize
from defib.optimize.objective import Objective
from defib.optimize.result import Status

MOST_SEVERE = (BOUNDS[1] - HEALTHY) / (SCAR - HEALTHY)
#: The prior preconditions, so a few Hessian actions do on any mesh.
_ONE_STEP = {"most_iterations": 1, "most_actions": 6}
#: The largest change of a node's severity in one step.
_REACH = 0.3


class NodalObjective(Objective):
    """misfit + price × (total variation + 2 ∫ (severity - anchor)²).

    The anchor is the best map of two levels. The Hessian is Gauss and Newton's.
    """

    def __init__(self, likelihood: Likelihood, prior: Prior, price: float, anchor: Floats) -> None:
        self._likelihood, self._prior, self._price, self._anchor = likelihood, prior, price, anchor
        self._mass = 4 * prior.volumes

    def value(self, severity: Floats) -> float:
        misfit = np.sum(self._likelihood.residual(severity) ** 2) / 2
        distance = self._mass @ (severity - self._anchor) ** 2 / 2
        return float(misfit + self._price * (self._prior.variation(severity) + distance))

    def gradient(self, severity: Floats) -> Floats:
        pull = self._prior_hessian(severity) @ severity - self._price * self._mass * self._anchor
        return self._likelihood.value_and_gradient(severity)[1] + pull

    def hessian_action(self, severity: Floats, direction: Floats) -> Floats:
        action = self._likelihood.gauss_newton_action(severity, direction)
        return action + self._prior_hessian(severity) @ direction

    def preconditioner(self, severity: Floats, free: Booleans) -> Callable[[Floats], Floats]:
        solve = splu(self._prior_hessian(severity)[free][:, free].tocsc()).solve

        def smooth(residual: Floats) -> Floats:
            smoothed = np.zeros(len(residual))
            smoothed[free] = solve(residual[free])
            return smoothed

        return smooth

    def step(self, severity: Floats, region: Booleans) -> Floats:
        """A map of lower value that differs only in `region`, or else the same one."""
        reach = _REACH * region
        bounds = (severity - reach).clip(min=0), (severity + reach).clip(max=MOST_SEVERE)
        found = minimize(self, severity, bounds, options=_ONE_STEP, ranks=Ranks(), progress=False)
        if found.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return found.point

    def _prior_hessian(self, severity: Floats) -> Any:
        return self._price * (self._prior.curvature(severity) + sparse.diags(self._mass)).tocsr()
