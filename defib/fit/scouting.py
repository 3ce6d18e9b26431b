"""Short least-squares runs from scattered points, to find the valley that a search starts in."""

import time
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from defib.arrays import Floats
from defib.fit.objective import Objective
from defib.optimize.cost import Budget
from defib.optimize.result import Result, Status
from defib.progress import Progress, silent

USUAL_SCOUTS = 8
#: For each unknown: the random points that a scout picks its start from, and its further steps.
_SAMPLES, _DESCENT = 12, 25
_SCOUT_OPTIONS = {"tolerance": 1e-5, "polish": False}


def search(
    objective: Objective,
    method: str,
    scouts: int,
    *,
    options: dict[str, Any] | None = None,
    budget: Budget | None = None,
    starts: int = 1,
    seed: int = 0,
    folder: Path | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> Result:
    """Run `scouts` scouts, then `method` from the best point that they found.

    The first scout leaves from the objective's start. `budget` covers all runs, and `folder`
    takes their checkpoints.
    """
    budget, began, size = budget or Budget(), time.monotonic(), len(objective.names)
    generator = np.random.default_rng(seed)
    runs: list[Result] = []

    def run(name: str, most: int | None, method: str, **own: Any) -> Result:
        spent = sum(earlier.counts["evaluations"] for earlier in runs)
        limits = [most, budget.evaluations and budget.evaluations - spent]
        seconds = budget.seconds and budget.seconds - (time.monotonic() - began)
        if any(left is not None and left <= 0 for left in (*limits, seconds)):
            return replace(runs[-1], status=Status.BUDGET, message="the budget is spent")
        share = replace(
            budget, evaluations=min(filter(None, limits), default=None), seconds=seconds
        )
        checkpoint = folder and folder / f"checkpoint-{name}.npz"
        runs.append(
            objective.minimize(
                method, budget=share, seed=seed, checkpoint=checkpoint, **own, **settings
            )
        )
        return runs[-1]

    most = (_SAMPLES + _DESCENT) * size
    for number in range(scouts):
        points = scatter(objective, generator, _SAMPLES * size) if number else objective.start[None]
        last = run(
            f"scout{number + 1}",
            most,
            "least_squares",
            options=_SCOUT_OPTIONS,
            start=points[0],
            guesses=points[1:],
            progress=partial(_relabel, progress, f"scout {number + 1} of {scouts}"),
        )
        cut_short = last.status == Status.BUDGET and last.counts["evaluations"] < most
        reached = budget.target is not None and last.value <= budget.target
        if cut_short or reached or last.status == Status.INTERRUPTED:
            return _joined(runs, last)
    start = min(runs, key=lambda result: result.value).point if runs else None
    last = run(
        "search", None, method, options=options, start=start, starts=starts, progress=progress
    )
    return _joined(runs, last) if scouts else last


def _relabel(progress: Progress, stage: str, _: str, detail: str) -> None:
    progress(stage, detail)


def scatter(objective: Objective, generator: np.random.Generator, count: int) -> Floats:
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


def _joined(runs: list[Result], last: Result) -> Result:
    """The best point, counts and history of all runs, with the ending of the last."""
    counts: Counter[str] = Counter()
    history: list[dict[str, float | int | str]] = []
    lowest = np.inf
    for result in runs:
        for row in result.history:
            lowest = min(lowest, float(row["best"]))
            evaluation = counts["evaluations"] + int(row["evaluation"])
            history.append({"evaluation": evaluation, "best": lowest, "best_of_start": row["best"]})
        counts.update(result.counts)
    best = min(runs, key=lambda result: result.value)
    return replace(last, point=best.point, value=best.value, counts=dict(counts), history=history)
