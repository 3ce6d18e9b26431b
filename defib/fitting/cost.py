"""A misfit and its unknowns, as the optimisers take them."""

import importlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.fitting.experiments import OdeMisfit
from defib.fitting.misfit import DataMisfit, Values
from defib.fitting.unknowns import Unknown
from defib.optimize.cost import Cost
from defib.optimize.result import Solution


class FitCost:
    def __init__(
        self,
        misfit: DataMisfit,
        unknowns: Mapping[str, Unknown],
        fixed: Values | None = None,
    ) -> None:
        self.misfit, self.names, self.fixed = misfit, list(unknowns), dict(fixed or {})
        self.start = np.array([unknown.start for unknown in unknowns.values()], dtype=float)
        self.lower = np.array([unknown.lower for unknown in unknowns.values()], dtype=float)
        self.upper = np.array([unknown.upper for unknown in unknowns.values()], dtype=float)
        self.log_scale = np.array([unknown.log for unknown in unknowns.values()], dtype=bool)
        self.cost = Cost(self._for_search, residuals=True, noisy=misfit.noisy)
        self._loaded = False

    @property
    def boxed(self) -> bool:
        """Whether every unknown has a finite range to sample."""
        open_below = self.log_scale & (self.lower <= 0)
        return bool(np.isfinite(self.upper - self.lower).all() and not open_below.any())

    @property
    def runs_python(self) -> bool:
        """Whether each evaluation calls a user's uncompiled function, which might never return."""
        return isinstance(self.misfit, OdeMisfit) and self.misfit.solver.statements is None

    def values(self, point: Floats) -> dict[str, float]:
        return self.fixed | dict(zip(self.names, point.tolist(), strict=True))

    def residuals(self, point: Floats) -> Floats:
        return self.misfit.residuals(self.values(point))

    def minimize(self, method: str, start: Floats | None = None, **settings: Any) -> Solution:
        """Search with any method. `settings` are those of `defib.minimize`."""
        from defib.optimize.minimize import minimize

        self._load_code()
        own = {"tolerance": self.misfit.useful_gain, "difference_step": self.misfit.search_step}
        if method == "least_squares" and (own := {key: x for key, x in own.items() if x}):
            settings["options"] = own | (settings.get("options") or {})
        start, bounds = self.start if start is None else start, (self.lower, self.upper)
        return minimize(
            self.cost, start, bounds, method=method, log_scale=self.log_scale, **settings
        )

    def _load_code(self) -> None:
        """Compile and import once and here, so that forked workers inherit the code."""
        if self._loaded:
            return
        if self.runs_python:
            importlib.import_module("scipy.integrate")
        else:
            with suppress(Exception):  # the search reports what goes wrong
                self._for_search(self.start, 0, 0)
        self._loaded = True

    def _for_search(self, point: Floats, *noise: int) -> Any:
        with np.errstate(all="ignore"):
            return self.misfit.for_search(self.values(point), *noise)
