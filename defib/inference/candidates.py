"""The misfit of candidate maps, as the derivative-free methods ask for it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.errors import SolverError
from defib.inference.cost import Misfit
from defib.inference.forward import BOUNDS
from defib.inference.task import Finding, Task
from defib.inference.tree import Tree
from defib.optimize.cost import Budget, Cost
from defib.optimize.minimize import minimize
from defib.optimize.result import Solution, Status


class Candidates:
    """Counts its evaluations. Every rank must make the same calls."""

    def __init__(self, task: Task, weight: float | None) -> None:
        self._task = task
        self.misfit = Misfit(task.measurement, weight)
        self.evaluations = 0

    def costs(self, candidate: Callable[[int], Floats], count: int) -> Floats:
        """Of the maps candidate(0), candidate(1), …; infinite where the beat diverged."""
        self.evaluations += count
        costs = self._task.solver.map(self.misfit, candidate, count)
        return np.where(np.isfinite(costs), costs, np.inf)

    def costs_of_trees(self, trees: list[Tree]) -> Floats:
        return self.costs(lambda k: trees[k].excitability(), len(trees))

    def minimize(self, regions: Integers, start: Floats, budget: int, **search: Any) -> Solution:
        """Find one value for each region, where node i lies in region regions[i]."""
        solver = self._task.solver

        def costs(points: Floats) -> Floats:
            return solver.map(self.misfit, lambda k: points[k][regions], len(points))

        result = minimize(
            Cost(costs, batch=solver.batch),
            start,
            BOUNDS,
            budget=Budget(evaluations=budget),
            ranks=self._task.ranks,
            **search,
        )
        self.evaluations += result.counts["evaluations"]
        if result.status == Status.FAILED:
            raise SolverError(f"no candidate gave a beat; shorten `step_ms` ({result.message})")
        return result

    def estimate(self, excitability: Floats, **parts: Any) -> Finding:
        """The final map, with its signals."""
        signals = self._task.solver.signals(excitability)
        gain = self._task.measurement.gain(signals)
        values = {"cost": float(self.misfit(signals[None])[0]), "lambda": self.misfit.weight}
        if self._task.measurement.unknown_gain:
            values["gain"] = gain
        return Finding(
            excitability, gain * signals, evaluations=self.evaluations, values=values, **parts
        )
