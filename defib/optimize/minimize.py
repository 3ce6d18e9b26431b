"""The one entry point to the optimisers, with derivatives and without."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from defib.base.progress import Progress, ShowProgress, show_progress, silent
from defib.optimize import multistart
from defib.optimize.cost import Budget, Callback, Cost, budget_of, require_whole_number
from defib.optimize.evaluation_log import EvaluationLog
from defib.optimize.evaluator import Evaluator
from defib.optimize.methods import METHODS, check_options
from defib.optimize.newton import newton
from defib.optimize.newton_state import NewtonState
from defib.optimize.objective import Objective
from defib.optimize.options import Options
from defib.optimize.result import Solution, Status
from defib.optimize.search import Allowance, CostSearch, Ending
from defib.optimize.space import SearchSpace, numbers, one_each, shaped_bounds

__all__ = ["METHODS", "check_options", "minimize"]


def minimize(
    cost: Objective | Cost | Callable[[Floats], Any],
    start: ArrayLike | Solution | NewtonState,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    *,
    method: str | None = None,
    options: Mapping[str, Any] | None = None,
    zero_sum: Sequence[int] = (),
    log_scale: ArrayLike = False,
    budget: Budget | Mapping[str, Any] | None = None,
    guesses: ArrayLike | None = None,
    starts: int = 1,
    seed: int = 0,
    workers: int = 1,
    ranks: Ranks | None = None,
    checkpoint: Path | str | None = None,
    callback: Callback | None = None,
    progress: ShowProgress = None,
) -> Solution:
    """Find the x within `bounds` at which `cost` is least, with or without derivatives.

    cost: an `Objective`, which has derivatives; a function of x; or a `Cost`.
    start: the first x. For an `Objective` it may have any shape. An earlier `Solution` is a warm
        start, even for a changed objective: Newton's method reuses the curvature that it learnt.
        That solution's `state` instead goes on with the same search, and is updated in place.
    bounds: (lower, upper), each broadcast to x and possibly infinite. Equal bounds fix an unknown.
    method: by default "newton" for an `Objective`, and else "cmaes". The others are
        "least_squares", "bobyqa", "gp", "dops" and more; see docs/reference/optimisers.md.
    options: the method's own, by name. Newton's are `tolerance`, `most_iterations`, `radius` (the
        first, in the objective's norm), `most_actions` (of the Hessian, a step), `exact_steps`
        and `noise`.
    zero_sum: columns of x that must each sum to zero; a list x is column 0. Newton only.
    budget: `evaluations`, `seconds`, `target` (a cost that is low enough) and `seconds_each`.
    log_scale, guesses, starts, seed, workers: for the methods without derivatives. They search in
        log x, try more first points, make independent starts, and evaluate in local processes.
    ranks: by default all MPI ranks. Each must make this call, and all get the same solution.
    checkpoint: an .npz file to write, and to resume from if it exists.
    callback: called with x and its cost at the start and after each Newton step or improvement.
    progress: True, False, or a function of a stage and a line. By default only notebooks show it.

    Ctrl-C gives the best point so far, with the status "interrupted". Newton's method lets a
    `SolverError` at the start through.

    >>> solution = minimize(lambda x: (x[0] - 2) ** 2, [1.0], (0, 5), method="bobyqa")
    >>> round(float(solution.point[0]), 6)
    2.0
    """
    for name, value, least in (("starts", starts, 1), ("seed", seed, 0), ("workers", workers, 1)):
        require_whole_number(name, value, least)
    if not (isinstance(cost, Objective | Cost) or callable(cost)):
        raise InputError(f"cost: should be a function or a defib.Objective, not {cost!r}")
    if not isinstance(options, Mapping | None):
        raise InputError(f"options: should be a mapping of names to values, not {options!r}")
    if not (callback is None or callable(callback)):
        raise InputError(f"callback: should be a function, not {callback!r}")
    method = method or ("newton" if isinstance(cost, Objective) else "cmaes")
    budget, path = budget_of(budget), None if checkpoint is None else Path(checkpoint)
    ranks = world() if ranks is None else ranks
    if method == "newton":
        if not isinstance(cost, Objective):
            raise InputError("newton needs derivatives, so the cost must be a defib.Objective")
        given = {"log_scale": np.any(log_scale), "guesses": guesses is not None}
        given |= {"starts": starts > 1, "workers": workers > 1}
        _refuse(given | {"seconds_each": budget.seconds_each}, "newton")
        with show_progress(progress) as report:
            own = options or {}
            return newton(cost, start, bounds, zero_sum, own, budget, ranks, path, callback, report)
    settings = check_options(method, options, ["newton"])
    _refuse({"zero_sum": np.size(zero_sum)}, method)
    if isinstance(cost, Objective) and ranks.size > 1:
        # Its value may need every rank, so each runs the whole search, in step with the others.
        given = {"checkpoint": path, "seconds": budget.seconds, "workers": workers > 1}
        _refuse(given | {"seconds_each": budget.seconds_each}, f"{method} on several ranks")
        ranks = Ranks()
    point = numbers("start", start.point if isinstance(start, Solution | NewtonState) else start)
    shape: tuple[int, ...] = (-1,)
    if isinstance(cost, Objective):
        shape, value_of = np.atleast_1d(point).shape, cost.value
        lower, upper = shaped_bounds(bounds, shape)
        point, bounds = point.ravel(), (lower.ravel(), upper.ravel())
        log_scale = one_each("log_scale", log_scale, shape).ravel()
        if guesses is not None and (rows := numbers("guesses", guesses)).shape[1:] == shape:
            guesses = rows.reshape(len(rows), -1)
        cost = Cost(lambda x: value_of(x.reshape(shape)))
    space = SearchSpace(point, bounds, log_scale)
    plan = _Plan(
        cost if isinstance(cost, Cost) else Cost(cost),
        space,
        method,
        settings,
        budget,
        space.free_part(guesses),
        multistart.starting_points(space, starts, seed),
        int(seed),
        path,
        None if callback is None else lambda x, value: callback(x.reshape(shape), value),
    )
    with show_progress(progress) as report:
        found = _search(plan, workers, ranks, report)
    return replace(found, point=found.point.reshape(shape))


def _refuse(given: Mapping[str, Any], method: str) -> None:
    if names := [name for name, value in given.items() if value]:
        raise InputError(f"{', '.join(names)}: not for {method}")


def _search(plan: "_Plan", workers: int, ranks: Ranks, progress: Progress) -> Solution:
    starts = len(plan.starts)
    plan.check()
    with _interrupts_deferred(ranks) as interrupted:
        found: dict[int, Solution] | Exception | None
        with multistart.group_of(ranks, starts) as (group, mine):
            evaluator = Evaluator(plan.cost, group, workers, plan.budget.seconds_each)
            report = progress if ranks.is_root else silent
            try:
                found = evaluator.lead(partial(plan.run, mine, evaluator, interrupted, report))
            except Exception as error:  # raised below on every rank, so that none waits for ever
                found = error
        shares = ranks.gather_all(found)
        signalled = any(ranks.gather_all(interrupted()))
    results: dict[int, Solution] = {}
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
    space: SearchSpace
    method: str
    options: Options
    budget: Budget
    guesses: Floats
    starts: Floats
    seed: int
    checkpoint: Path | None
    callback: Callback | None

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
    ) -> dict[int, Solution]:
        deadline = time.monotonic() + (self.budget.seconds or math.inf)
        results = {}
        for done, index in enumerate(mine):
            now = time.monotonic()
            limits = Allowance(
                len(range(index, self.evaluations, len(self.starts))),
                now + (deadline - now) / (len(mine) - done),
                self.target,
                interrupted,
            )
            first_points = self.starts[index][None]
            if index == 0:
                first_points = np.vstack([first_points, self.guesses])
            stage = self.method + (f", start {index + 1}" if len(self.starts) > 1 else "")
            search = CostSearch(
                self.space,
                evaluator,
                limits,
                first_points,
                np.random.SeedSequence(self.seed, spawn_key=(index,)),
                self._log(index, first_points, evaluator.lanes),
                partial(progress, stage),
                self.callback,
            )
            results[index] = result = search.run(self._method)
            if result.status == Status.INTERRUPTED or result.value <= self.target:
                break
        return results

    def _method(self, search: CostSearch) -> Ending:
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
