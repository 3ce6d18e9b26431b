"""The one entry point to the optimisers that need no derivatives from the caller."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.base.parallel import Ranks, world
from defib.base.progress import Progress, silent
from defib.optimize import multistart
from defib.optimize.cost import Budget, Cost, require_whole_number
from defib.optimize.evaluation_log import EvaluationLog
from defib.optimize.evaluator import Evaluator
from defib.optimize.methods import METHODS, check_options
from defib.optimize.options import Options
from defib.optimize.result import Result, Status
from defib.optimize.search import Ending, Limits, Search
from defib.optimize.space import Space

__all__ = ["METHODS", "check_options", "minimize"]


def minimize(
    cost: Cost | Callable[[Floats], Any],
    start: ArrayLike,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    *,
    method: str = "cmaes",
    options: Mapping[str, Any] | None = None,
    log_scale: ArrayLike = False,
    budget: Budget | None = None,
    guesses: ArrayLike | None = None,
    starts: int = 1,
    seed: int = 0,
    workers: int = 1,
    ranks: Ranks | None = None,
    checkpoint: Path | str | None = None,
    progress: Progress = silent,
) -> Result:
    """Minimise `cost` between `bounds` = (lower, upper). See docs/reference/optimisers.md.

    Every rank of `ranks` (default: all) must call this, and all get the same result. An existing
    `checkpoint` is resumed. Ctrl-C gives the best point so far, with the status `INTERRUPTED`.

    >>> result = minimize(lambda x: (x[0] - 2) ** 2, [1.0], (0, 5), method="bobyqa")
    >>> round(float(result.point[0]), 6)
    2.0
    """
    for name, value, least in (("starts", starts, 1), ("seed", seed, 0), ("workers", workers, 1)):
        require_whole_number(name, value, least)
    space = Space(start, bounds, log_scale)
    plan = _Plan(
        cost if isinstance(cost, Cost) else Cost(cost),
        space,
        method,
        check_options(method, options),
        budget or Budget(),
        space.free_part(guesses),
        multistart.starting_points(space, starts, seed),
        int(seed),
        None if checkpoint is None else Path(checkpoint),
    )
    plan.check()
    ranks = world() if ranks is None else ranks
    with _interrupts_deferred(ranks) as interrupted:
        found: dict[int, Result] | Exception | None
        with multistart.group_of(ranks, starts) as (group, mine):
            evaluator = Evaluator(plan.cost, group, workers, plan.budget.seconds_each)
            report = progress if ranks.is_root else silent
            try:
                found = evaluator.lead(partial(plan.run, mine, evaluator, interrupted, report))
            except Exception as error:  # raised below on every rank, so that none waits for ever
                found = error
        shares = ranks.gather_all(found)
        signalled = any(ranks.gather_all(interrupted()))
    results: dict[int, Result] = {}
    for share in shares:
        if isinstance(share, Exception):
            raise found if isinstance(found, Exception) else share
        results.update(share or {})
    result = results[0] if starts == 1 else multistart.combine(results, plan.target)
    # A signal during the last round must still reach a caller that has more searches to run.
    return (
        replace(result, status=Status.INTERRUPTED, message="interrupted") if signalled else result
    )


@dataclass(frozen=True)
class _Plan:
    cost: Cost
    space: Space
    method: str
    options: Options
    budget: Budget
    guesses: Floats
    starts: Floats
    seed: int
    checkpoint: Path | None

    @property
    def target(self) -> float:
        return -math.inf if self.budget.target is None else self.budget.target

    @property
    def evaluations(self) -> int:
        """Of all starts together."""
        return self.budget.evaluations or 1000 * max(self.space.size, 1) * len(self.starts)

    def check(self) -> None:
        needs = METHODS[self.method]
        if needs.needs_residuals and not self.cost.residuals:
            raise InputError(f"{self.method} needs residuals, but this cost is a single number")
        if needs.needs_box and not self.space.boxed.all():
            number = np.flatnonzero(self.space.free)[np.argmin(self.space.boxed)] + 1
            raise InputError(
                f"{self.method} samples the whole range, so unknown {number} needs two finite "
                "bounds (positive ones on a log scale)"
            )
        if self.evaluations < len(self.starts):
            raise InputError(
                f"{self.evaluations} evaluations are too few for {len(self.starts)} starts"
            )

    def run(
        self, mine: range, evaluator: Evaluator, interrupted: Callable[[], bool], progress: Progress
    ) -> dict[int, Result]:
        deadline = time.monotonic() + (self.budget.seconds or math.inf)
        results = {}
        for done, index in enumerate(mine):
            now = time.monotonic()
            limits = Limits(
                len(range(index, self.evaluations, len(self.starts))),
                now + (deadline - now) / (len(mine) - done),
                self.target,
                interrupted,
            )
            first_points = self.starts[index][None]
            if index == 0:
                first_points = np.vstack([first_points, self.guesses])
            stage = self.method + (f", start {index + 1}" if len(self.starts) > 1 else "")
            search = Search(
                self.space,
                evaluator,
                limits,
                first_points,
                np.random.SeedSequence(self.seed, spawn_key=(index,)),
                self._log(index, first_points, evaluator.lanes),
                partial(progress, stage),
            )
            results[index] = result = search.run(self._method)
            if result.status == Status.INTERRUPTED or result.value <= self.target:
                break
        return results

    def _method(self, search: Search) -> Ending:
        if self.space.size:
            return METHODS[self.method].run(search, self.options)
        search.outcomes_at(search.first_points[:1])
        return Status.CONVERGED, "the bounds fix every unknown"

    def _log(self, index: int, first_points: Floats, lanes: int) -> EvaluationLog | None:
        if (path := self.checkpoint) is None:
            return None
        identity = {
            "method": self.method,
            "options": self.options.model_dump(exclude_defaults=True),
            "seed": self.seed,
            "start": self.space.with_fixed(first_points).tolist(),
            "bounds": [self.space.lower.tolist(), self.space.upper.tolist()],
            "log_scale": self.space.logarithmic.tolist(),
            "kind of cost": [self.cost.residuals, self.cost.noisy],
        }
        if index:
            path = path.with_name(f"{path.stem}-start{index + 1}{path.suffix}")
        return EvaluationLog(path, identity, lanes)


@contextmanager
def _interrupts_deferred(ranks: Ranks) -> Iterator[Callable[[], bool]]:
    """Under MPI, note a signal and act on it between rounds, when no rank is mid-message."""
    received: list[int] = []
    deferring = ranks.size > 1 and threading.current_thread() is threading.main_thread()
    previous = {
        number: signal.signal(number, lambda caught, _: received.append(caught))
        for number in ((signal.SIGINT, signal.SIGTERM) if deferring else ())
    }
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
