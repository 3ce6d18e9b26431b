"""Short least-squares runs from scattered points, to find the valley that a search starts in."""

import time
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.parallel import world
from defib.base.progress import Progress, silent
from defib.fitting.cost import FitCost
from defib.optimize.cost import Budget
from defib.optimize.result import Solution, Status, in_sequence
from defib.optimize.workers import TIMED_OUT

USUAL_SCOUTS = 8
#: An ionic model is slower, and its published values are a good start.
IONIC_SCOUTS = 2
#: For each unknown: the random points that a scout picks its start from, and its further steps.
_SAMPLES, _DESCENT = 12, 25
#: Of the joint history. Each run has a clock of its own.
_COLUMNS = ("evaluation", "best", "best_of_start")
_SCOUT_OPTIONS = {"tolerance": 1e-5, "polish": False}


def search(
    objective: FitCost,
    method: str,
    scouts: int,
    *,
    options: dict[str, Any] | None = None,
    budget: Budget | None = None,
    starts: int = 1,
    seed: int = 0,
    checkpoint: Path | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> Solution:
    """Run `scouts` scouts, then `method` from the best point that they found.

    The first scout leaves from the objective's start. `budget` covers all runs, and their
    checkpoints are named after `checkpoint`.
    """
    runs = _Runs(objective, budget or Budget(), checkpoint, seed, settings)
    try:
        if ending := _scout(runs, scouts, progress):
            return runs.joined(ending)
        start = runs.best.point if scouts else None
        own = {"options": options, "start": start, "starts": starts, "progress": progress}
        last = runs.add("search", None, method, **own)
    except KeyboardInterrupt:  # between two runs
        if not runs.results:
            raise
        last = replace(runs.best, status=Status.INTERRUPTED, message="interrupted")
    return runs.joined(last) if scouts else last


@dataclass
class _Runs:
    """Searches in turn, which share one budget."""

    objective: FitCost
    budget: Budget
    checkpoint: Path | None
    seed: int
    settings: dict[str, Any]
    results: list[Solution] = field(default_factory=list)
    began: float = field(default_factory=time.monotonic)

    @property
    def best(self) -> Solution:
        return min(self.results, key=lambda result: result.value)

    def add(self, name: str, most: int | None, method: str, **own: Any) -> Solution:
        evaluations, seconds = self.budget.evaluations, self.budget.seconds
        if evaluations and self.results:
            evaluations -= sum(result.counts["evaluations"] for result in self.results)
        if seconds and self.results:  # by one clock, so that all ranks decide alike
            ranks = self.settings.get("ranks") or world()
            seconds -= ranks.broadcast(time.monotonic() - self.began)
        too_few = evaluations is not None and evaluations < own.get("starts", 1)
        if self.results and (too_few or (seconds is not None and seconds <= 0)):
            return replace(
                self.best, status=Status.BUDGET, message="the budget is spent", counts={}
            )
        evaluations = min(filter(None, (most, evaluations)), default=None)
        path = self.checkpoint
        result = self.objective.minimize(
            method,
            budget=replace(self.budget, evaluations=evaluations, seconds=seconds),
            seed=self.seed,
            checkpoint=path and path.with_name(f"{path.stem}-{name}.npz"),
            **own,
            **self.settings,
        )
        self.results.append(result)
        return result

    def joined(self, last: Solution) -> Solution:
        """The best point, counts and history of all runs, with the ending of the last."""
        counts, rows = in_sequence(self.results)
        history = [{key: row[key] for key in _COLUMNS} for row in rows]
        return Solution(
            self.best.point, self.best.value, last.status, last.message, counts, history
        )


def _scout(runs: _Runs, scouts: int, progress: Progress) -> Solution | None:
    """Send the scouts out. Returns the run that ended the whole search, if one did."""
    objective, target = runs.objective, runs.budget.target
    generator, size = np.random.default_rng(runs.seed), len(objective.names)
    most = (_SAMPLES + _DESCENT) * size
    for number in range(1, scouts + 1):
        first = number == 1
        points = objective.start[None] if first else scatter(objective, generator, _SAMPLES * size)
        last = runs.add(
            f"scout{number}",
            most,
            "least_squares",
            options=_SCOUT_OPTIONS,
            start=points[0],
            guesses=points[1:],
            progress=partial(_relabel, progress, f"scout {number} of {scouts}"),
        )
        cut_short = last.status == Status.BUDGET and last.counts.get("evaluations", 0) < most
        reached = target is not None and last.value <= target
        # Each further scout would wait out as many calls again.
        stuck = runs.best.status == Status.FAILED and TIMED_OUT in last.message
        if cut_short or reached or stuck or last.status == Status.INTERRUPTED:
            return last
    return None


def _relabel(progress: Progress, stage: str, _: str, detail: str) -> None:
    progress(stage, detail)


def scatter(objective: FitCost, generator: np.random.Generator, count: int) -> Floats:
    """Points that are uniform in the bounds, or in their logarithms."""
    shares, lower, upper = (
        generator.random((count, len(objective.names))),
        objective.lower,
        objective.upper,
    )
    with np.errstate(all="ignore"):
        spread = np.where(
            objective.log_scale, lower * (upper / lower) ** shares, lower + (upper - lower) * shares
        )
    return np.clip(spread, lower, upper)
