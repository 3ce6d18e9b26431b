"""What whole trial maps would do to the residual, from batches of quick explicit beats."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from defib.base.arrays import Floats
from defib.inference.adjoint.likelihood import Likelihood, excitability
from defib.inference.adjoint.sampling import interpolation
from defib.inference.beat_solver import BeatSolver
from defib.inference.global_unknowns import GlobalUnknowns
from defib.inference.task import Task

#: The severities of trial 0, 1, …
Maps = Callable[[int], Floats]
#: The beat runs on for this part of its length, in case the onset or duration is refitted.
_SPARE = 0.02


class TrialBeats:
    """Beats at the velocities of `fitted`, read with the likelihood's present gain and timing."""

    def __init__(self, task: Task, likelihood: Likelihood, fitted: GlobalUnknowns) -> None:
        self._likelihood, self.fitted = likelihood, fitted
        problem = likelihood.problem
        end = (1 + _SPARE) * fitted.model_times(problem.times)[-1]
        self._samples = max(math.ceil(end / problem.sample_ms), 1)
        problem = replace(
            problem,
            heart=fitted.model_heart(problem.heart),
            duration_ms=self._samples * problem.sample_ms,
            step_ms=2 * problem.step_ms,
        )
        self._solver = BeatSolver(problem, threads=task.threads, ranks=task.ranks)

    def is_stale(self) -> bool:
        present = self._likelihood.forward.fitted
        ratios = np.divide(present.model_speeds(), self.fitted.model_speeds())
        return bool(max(*abs(ratios - 1), abs(present.duration - self.fitted.duration)) > _SPARE)

    def signals(self, maps: Maps, count: int, reduce: Callable[[Floats], Floats]) -> Floats:
        """`reduce` of each batch's (trials, beats, modes, samples). A diverged beat is silent."""
        fitted, problem = self._likelihood.forward.fitted, self._likelihood.problem
        times = fitted.model_times(problem.times)
        sampling = math.exp(fitted.gain) * interpolation(times, problem.sample_ms, self._samples)
        self._likelihood.counts["trial_beats"] += count

        def reduced(signals: Floats) -> Floats:
            return reduce(np.nan_to_num(signals, posinf=0, neginf=0) @ sampling)

        return self._solver.map(reduced, lambda k: excitability(maps(k)), count)

    def changes(self, base: Floats, maps: Maps, count: int) -> Floats:
        """Of the residual, from `base` to each map. The two schemes' offset cancels in them."""
        whiten = self._likelihood.whiten
        reference = self.signals(lambda _: base, 1, lambda signals: signals)
        return self.signals(maps, count, lambda y: whiten(y - reference).astype(np.float32))

    def misfits(self, base: Floats, maps: Maps, count: int) -> Floats:
        residuals = self._likelihood.residual(base) + self.changes(base, maps, count)
        return np.sum(residuals**2, axis=1) / 2
