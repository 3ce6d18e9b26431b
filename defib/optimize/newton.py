"""Newton's method as `minimize` offers it: its start, bounds, budget and checkpoint."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from defib.base.arrays import Floats
from defib.base.checkpoint import CheckpointStore
from defib.base.errors import InputError
from defib.base.parallel import Ranks
from defib.base.progress import Progress
from defib.optimize.cost import Budget, Callback
from defib.optimize.feasible import FeasibleSet
from defib.optimize.newton_state import NewtonOptions, NewtonState
from defib.optimize.objective import Objective
from defib.optimize.result import Solution, Status
from defib.optimize.search import Stop
from defib.optimize.space import numbers, shaped_bounds
from defib.optimize.trust_region import solution_of, trust_region_newton

_SCALARS = ("radius", "value", "trusted", "counts", "history")
_PAIRS = ("pairs", "edges")


def newton(
    objective: Objective,
    start: ArrayLike | Solution | NewtonState,
    bounds: tuple[ArrayLike, ArrayLike] | None,
    zero_sum: Sequence[int],
    options: Mapping[str, Any],
    budget: Budget,
    ranks: Ranks,
    checkpoint: Path | None,
    callback: Callback | None,
    progress: Progress,
) -> Solution:
    """Every rank runs the method, as the objective may need them all."""
    state, settings = _state(start), _options(options)
    feasible = _feasible(state.point.shape, bounds, zero_sum)
    store = None
    if checkpoint is not None:
        identity = {"start": state.point, "bounds": (feasible.lower, feasible.upper)}
        resume = ranks.broadcast(checkpoint.exists())
        store = CheckpointStore(checkpoint, identity | {"zero_sum": feasible.zero_sum}, resume)
        state = _restored(*saved) if (saved := store.load()) else state
    deadline = time.monotonic() + (budget.seconds or math.inf)

    def before_value() -> None:
        if state.counts["evaluations"] >= (budget.evaluations or math.inf):
            raise Stop(Status.BUDGET, "the budget of evaluations is spent")

    def on_iteration(_: NewtonState) -> None:
        if store is not None:
            arrays = {name: np.array(getattr(state, name)) for name in ("point", *_PAIRS)}
            store.save({name: getattr(state, name) for name in _SCALARS}, arrays)
        if ranks.is_root:
            progress("newton", f"step {len(state.history) - 1}, j = {state.value:.6g}")
        if callback is not None:
            callback(state.point.copy(), state.value)
        if budget.target is not None and state.value <= budget.target:
            raise Stop(Status.CONVERGED, f"the cost reached the target {budget.target:g}")
        if budget.seconds and ranks.broadcast(time.monotonic() >= deadline):
            raise Stop(Status.BUDGET, "the budget of time is spent")

    try:
        return trust_region_newton(objective, feasible, state, settings, on_iteration, before_value)
    except Stop as stop:
        return solution_of(state, *stop.args)
    except KeyboardInterrupt:
        return solution_of(state, Status.INTERRUPTED, "interrupted")


def _options(options: Mapping[str, Any]) -> NewtonOptions:
    try:
        return NewtonOptions(**options)
    except InputError as error:
        text = str(error).replace("NewtonOptions: ", "options.")
        raise InputError(text.replace("unknown argument", "newton has no such option")) from None


def _state(start: ArrayLike | Solution | NewtonState) -> NewtonState:
    if isinstance(start, NewtonState):
        return start
    if isinstance(start, Solution) and (earlier := start.state) is not None:
        # A finished search's radius may have shrunk to nothing, and suits no other objective.
        return NewtonState(start.point, trusted=earlier.trusted, pairs=list(earlier.pairs))
    point = np.atleast_1d(numbers("start", start.point if isinstance(start, Solution) else start))
    if not point.size or not np.isfinite(point).all():
        raise InputError("start: should be one or more finite numbers")
    return NewtonState(point)


def _feasible(
    shape: tuple[int, ...], bounds: tuple[ArrayLike, ArrayLike] | None, zero_sum: Sequence[int]
) -> FeasibleSet:
    lower, upper = shaped_bounds(bounds, shape)
    if (crossed := ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)).any():
        at = tuple(np.argwhere(crossed)[0].tolist())
        raise InputError(f"bounds: [{lower[at]}, {upper[at]}] at {list(at)} are not in order")
    least, most = (bound.sum(axis=0).ravel() for bound in (lower, upper))
    columns = np.atleast_1d(np.array(zero_sum, object)).tolist()
    for k in columns:
        if isinstance(k, bool) or not isinstance(k, Integral) or not 0 <= int(k) < len(least):
            raise InputError(f"zero_sum: should list columns from 0 to {len(least) - 1}, not {k!r}")
        if not least[int(k)] <= 0 <= most[int(k)]:
            raise InputError(f"zero_sum: column {k} cannot sum to zero within its bounds")
    return FeasibleSet(lower, upper, tuple(map(int, columns)))


def _restored(scalars: Mapping[str, Any], arrays: Mapping[str, Floats]) -> NewtonState:
    state = NewtonState(arrays["point"], **scalars)
    state.counts = Counter(state.counts)
    state.pairs, state.edges = ([(a, b) for a, b in arrays[name]] for name in _PAIRS)
    return state
