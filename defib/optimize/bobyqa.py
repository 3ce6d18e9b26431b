"""Powell's BOBYQA, from NLopt."""

import contextlib
from collections.abc import Callable

import numpy as np

from defib.base.arrays import Floats
from defib.optimize.options import BobyqaOptions
from defib.optimize.outcome import PENALTY_FLOOR
from defib.optimize.result import Status
from defib.optimize.search import BLOCKED, CostSearch, Ending

#: NLopt refuses a first step above half the range.
_LONGEST_STEP = 0.49
_STEP_AFTER_FAILURES = 0.25


def run(search: CostSearch, options: BobyqaOptions) -> Ending:
    search.freeze_noise = True
    search.find_usable_start()
    step = min(options.step, _LONGEST_STEP)
    # A made-up cost for a failed candidate spoils the quadratic model, and BOBYQA then reports
    # success too early. So it is run again, with shorter steps, until a run meets no failure.
    while not _descend(search, step, options.tolerance):
        step *= _STEP_AFTER_FAILURES
        if step < max(options.tolerance, 1e-6):
            return BLOCKED
    return Status.CONVERGED, "the step fell below the tolerance"


def _descend(search: CostSearch, step: float, tolerance: float) -> bool:
    """One run from the best point. Returns whether all its candidates had a cost."""
    start = np.clip(search.best_unit, search.space.unit_lower, search.space.unit_upper)

    # The first 2n + 1 points do not depend on the costs, so a dry run can list them in advance.
    design: list[Floats] = []

    def note(unit: Floats) -> float:
        design.append(unit)
        return 0.0

    _call_nlopt(search, note, start, step, tolerance, 2 * len(start) + 1)
    known = {unit.tobytes(): search.best.score for unit in design if _same(unit, start)}
    if fresh := [unit for unit in design if unit.tobytes() not in known]:
        scores = search.scores(np.array(fresh))
        known.update(zip((unit.tobytes() for unit in fresh), scores.tolist(), strict=True))
    costs = [score for score in known.values() if score < PENALTY_FLOOR] + [search.best.score]
    lowest = min(costs)
    spread = max(costs) - lowest or abs(lowest) or 1.0
    clean = True

    def cost(unit: Floats) -> float:
        nonlocal clean
        score = known.get(unit.tobytes())
        if score is None:
            score = float(search.scores(unit[None])[0])
        if score >= PENALTY_FLOOR:
            clean = False
            score = lowest + 2 * spread
        return min(score / spread, 1e100)  # BOBYQA squares differences of costs

    _call_nlopt(search, cost, start, step, tolerance, 0)
    return clean


def _same(unit: Floats, other: Floats) -> bool:
    return bool(np.abs(unit - other).max() < 1e-15)


def _call_nlopt(
    search: CostSearch,
    cost: Callable[[Floats], float],
    start: Floats,
    step: float,
    tolerance: float,
    most_evaluations: int,
) -> None:
    """NLopt's own answer is not used: it is lost on round-off, and may lie out of bounds."""
    import nlopt

    lower, upper = search.space.unit_lower, search.space.unit_upper
    optimiser = nlopt.opt(nlopt.LN_BOBYQA, len(start))
    raised: list[BaseException] = []

    def objective(unit: Floats, _gradient: Floats) -> float:
        try:
            if not raised and np.isfinite(unit).all():
                return cost(unit.copy())
        except BaseException as error:  # must not unwind through C
            raised.append(error)
        optimiser.force_stop()
        return 0.0

    optimiser.set_min_objective(objective)
    optimiser.set_lower_bounds(lower)
    optimiser.set_upper_bounds(upper)
    optimiser.set_initial_step(step)
    optimiser.set_xtol_abs(min(tolerance, step / 2))
    optimiser.set_maxeval(most_evaluations)
    try:
        with contextlib.suppress(nlopt.RoundoffLimited, nlopt.ForcedStop):
            optimiser.optimize(start)
    finally:
        optimiser = None  # the callback's reference to it is a cycle that Python cannot see
    if raised:
        raise raised.pop()
