"""Compass search and its golden, hybrid and front-track variants (Pearce-Lance 2019, §3.2).

Each polls x ± δ s_i e_i. If no poll is lower than x, δ contracts. Otherwise a variant may try
further points, and x moves to the lowest one seen.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from defib.base.arrays import Floats
from defib.optimize.options import CompassOptions, FrontTrackOptions, GoldenCompassOptions
from defib.optimize.outcome import PENALTY_FLOOR
from defib.optimize.result import Status
from defib.optimize.search import BLOCKED, CostSearch, Ending

_GOLDEN_RATIO = (1 + 5**0.5) / 2
#: A relative step could never leave zero, so it is at least this share of the range.
_SMALLEST_SIZE = 0.01


class _Poll(NamedTuple):
    centre: Floats
    step: float
    moves: Floats
    #: By how much each move lowered the score.
    gains: Floats

    @property
    def best_move(self) -> Floats:
        return self.moves[np.argmax(self.gains)]


def run_plain(search: CostSearch, options: CompassOptions) -> Ending:
    return _run(search, options, lambda poll: None)


def run_golden(search: CostSearch, options: GoldenCompassOptions) -> Ending:
    def shorten(poll: _Poll) -> None:
        def score(fraction: float) -> float:
            return _score(search, poll.centre + fraction * poll.best_move)

        low, high = 0.0, 1.0
        left: float | None = None
        right: float | None = None
        for _ in range(options.sections):
            near, far = low + (high - low) / _GOLDEN_RATIO**2, low + (high - low) / _GOLDEN_RATIO
            left = score(near) if left is None else left
            right = score(far) if right is None else right
            if left < right:
                high, left, right = far, None, left
            else:
                low, left, right = near, right, None
        score((low + high) / 2)

    return _run(search, options, shorten)


def run_hybrid(search: CostSearch, options: CompassOptions) -> Ending:
    def blend(poll: _Poll) -> None:
        weights = np.maximum(poll.gains, 0.0)
        if np.count_nonzero(weights) > 1:
            _score(search, poll.centre + (weights / weights.sum()) @ poll.moves)

    return _run(search, options, blend)


def run_front_track(search: CostSearch, options: FrontTrackOptions) -> Ending:
    def lengthen(poll: _Poll) -> None:
        direction, step = np.sign(poll.best_move), poll.step
        while True:
            step *= options.expansion
            point, lowest = search.best_point, search.best.score
            trial = _inside(search, point + step * direction * _sizes(search, point, options))
            if np.array_equal(trial, point) or not _score(search, trial) < lowest:
                return

    return _run(search, options, lengthen)


def _run(search: CostSearch, options: CompassOptions, follow_up: Callable[[_Poll], None]) -> Ending:
    search.freeze_noise = True
    search.find_usable_start()
    step, blocked = options.step, False
    while step >= options.tolerance:
        centre, lowest = search.best_point, search.best.score
        axes = np.diag(step * _sizes(search, centre, options))
        trials = _inside(search, np.vstack([centre + axes, centre - axes]))
        trials = trials[(trials != centre).any(axis=1)]
        if not len(trials):
            break
        scores = search.scores_at(trials)
        blocked = bool(scores.max() >= PENALTY_FLOOR)
        if scores.min() < lowest:
            follow_up(_Poll(centre, step, trials - centre, lowest - scores))
        else:
            step *= options.contraction
    if blocked:
        return BLOCKED
    return Status.CONVERGED, "the step fell below the tolerance"


def _sizes(search: CostSearch, point: Floats, options: CompassOptions) -> Floats:
    """The lengths s_i that the step is a fraction of."""
    space = search.space
    span = space.upper - space.lower
    width = np.where(np.isfinite(span), span, np.where(space.start != 0, np.abs(space.start), 1.0))
    if not options.relative:
        return width
    reaches_zero = (space.lower <= 0) & (space.upper >= 0) & ~space.logarithmic
    either_sign = (space.lower < 0) & (space.upper > 0) & space.boxed
    least = np.where(either_sign, width, np.where(reaches_zero, _SMALLEST_SIZE * width, 0.0))
    return np.maximum(np.abs(point), least)


def _inside(search: CostSearch, points: Floats) -> Floats:
    space = search.space
    lower = np.where(space.logarithmic, np.maximum(space.lower, 1e-300), space.lower)
    return np.minimum(np.maximum(points, lower), space.upper)


def _score(search: CostSearch, point: Floats) -> float:
    return search.outcomes_at(_inside(search, point)[None])[0].score
