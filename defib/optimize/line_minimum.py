"""A local minimum of a dear function of one whole number. Both searches may leave their bracket."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defib.optimize.result import Row, Solution, Status

#: The value and the slope at a whole number.
Evaluate = Callable[[int], tuple[float, float]]

_MOST_EVALUATIONS = 60


@dataclass(frozen=True)
class _Sample:
    x: int
    value: float
    slope: float
    age: int


class _OutOfEvaluations(Exception):
    pass


class _Samples:
    def __init__(self, evaluate: Evaluate) -> None:
        self._evaluate = evaluate
        self.at: dict[int, _Sample] = {}
        self._history: list[Row] = []

    def value(self, x: int) -> float:
        if x not in self.at:
            if len(self._history) == _MOST_EVALUATIONS:
                raise _OutOfEvaluations
            value, slope = self._evaluate(x)
            self.at[x] = _Sample(x, value, slope, len(self._history))
            self._history.append({"x": x, "value": value, "slope": slope})
        return self.at[x].value

    def best(self) -> _Sample:
        return min(self.at.values(), key=lambda sample: sample.value)

    def result_of(self, search: Callable[[], None]) -> Solution:
        status, message = Status.CONVERGED, ""
        try:
            search()
        except _OutOfEvaluations:
            status, message = Status.BUDGET, f"no minimum within {_MOST_EVALUATIONS} evaluations"
        best, counts = self.best(), {"evaluations": len(self._history)}
        return Solution(
            np.array([float(best.x)]), best.value, status, message, counts, self._history
        )


def bisect_minimum(
    evaluate: Evaluate, bracket: tuple[int, int], limits: tuple[int, int]
) -> Solution:
    """The derivative-free search of Kunisch and Rund (2014, section 5.2), down to neighbours."""
    samples = _Samples(evaluate)

    def search() -> None:
        left, right = bracket
        for x in (right, left, (left + right) // 2):
            samples.value(x)
        while True:
            middle = samples.best().x
            lower = [x for x in samples.at if x < middle]
            higher = [x for x in samples.at if x > middle]
            # With the best at an end there is no bracket yet: reach out, but never too far
            # for the best's solution to be a good start.
            reach = max(min(max(samples.at) - min(samples.at), middle // 4), 1)
            left = (max(lower) + middle + 1) // 2 if lower else max(middle - reach, limits[0])
            right = (min(higher) + middle) // 2 if higher else min(middle + reach, limits[1])
            if left == middle == right:
                return
            first, second = (left, right) if higher or not lower else (right, left)
            if samples.value(first) >= samples.value(middle):
                samples.value(second)

    return samples.result_of(search)


def slope_minimum(
    evaluate: Evaluate,
    start: int,
    first_move: int,
    limits: tuple[int, int],
    tolerance: float,
    curvature: float = 0.0,
    is_loose: Callable[[int], bool] = lambda x: False,
) -> Solution:
    """Walk downhill, then close in by cubics until they promise under `tolerance` · value.

    A guess of the `curvature` can shorten the first move. A value that `is_loose` is an upper
    bound only, which may come out lower when tried again from a better neighbour.
    """
    samples = _Samples(evaluate)

    def promises(best: _Sample, x: int) -> bool:
        return abs(best.slope * (x - best.x)) > tolerance * abs(best.value)

    def approach(best: _Sample, loose: _Sample) -> bool:
        """A cubic through it means nothing, so go half way. Says if there was anything to try."""
        x = loose.x + int((best.x - loose.x) / 2)
        if not promises(best, x) or (x == loose.x and loose.age > best.age):
            return False
        samples.at.pop(x, None)
        samples.value(x)
        return True

    def search() -> None:
        samples.value(start)
        to_root = abs(samples.best().slope) / curvature if curvature > 0 else math.inf
        move = max(round(min(first_move, to_root)), 1)
        while True:
            best = samples.best()
            downhill = -1 if best.slope > 0 else 1
            ahead, behind = (
                _neighbour(samples, best, downhill),
                _neighbour(samples, best, -downhill),
            )
            if ahead is None:
                if behind is not None:
                    move = _secant_move(best, behind)
                x = min(max(best.x + downhill * move, limits[0]), limits[1])
            else:
                x = _cubic_minimum(best, ahead)
            if x not in samples.at and promises(best, x):
                samples.value(x)
            elif ahead is None:
                return
            elif ahead.age < best.age and _on_worse_branch(ahead, best):
                del samples.at[ahead.x]
            elif is_loose(best.x) or not is_loose(ahead.x) or not approach(best, ahead):
                return

    return samples.result_of(search)


def _neighbour(samples: _Samples, best: _Sample, direction: int) -> _Sample | None:
    beyond = [sample for sample in samples.at.values() if (sample.x - best.x) * direction > 0]
    return min(beyond, key=lambda sample: abs(sample.x - best.x), default=None)


def _on_worse_branch(other: _Sample, best: _Sample) -> bool:
    """Whether the slopes cannot explain how much higher a close neighbour lies."""
    steepest = max(abs(other.slope), abs(best.slope))
    return other.value - best.value > 2 * steepest * abs(other.x - best.x)


def _secant_move(best: _Sample, behind: _Sample) -> int:
    curvature = (best.slope - behind.slope) / (best.x - behind.x)
    to_root = abs(best.slope) / curvature if curvature > 0 else math.inf
    return max(round(min(to_root, 3 * abs(best.x - behind.x), 0.3 * best.x)), 1)


def _cubic_minimum(best: _Sample, ahead: _Sample) -> int:
    """The lowest point of Hermite's cubic, kept off the ends where a cliff would pin it."""
    width = ahead.x - best.x
    start, end, rise = best.slope * width, ahead.slope * width, ahead.value - best.value
    t = np.linspace(0, 0.8, 401)
    cubic = t * (start + t * (3 * rise - 2 * start - end + t * (start + end - 2 * rise)))
    share = t[np.argmin(cubic)]
    if rise > abs(start) + abs(end) / 2:
        share = max(share, 0.3)
    return best.x + round(share * width)
