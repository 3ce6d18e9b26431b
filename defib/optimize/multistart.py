"""Independent starts: where they begin, who runs them, and their joint result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from defib.base.arrays import Floats
from defib.base.parallel import Ranks
from defib.optimize.result import Solution, Status, in_sequence
from defib.optimize.space import SearchSpace


def starting_points(space: SearchSpace, count: int, seed: int) -> Floats:
    """The caller's start, then points at ¼ or ¾ of each range, then random ones."""
    rng = np.random.default_rng(seed)
    corners: dict[bytes, Floats] = {}
    while len(corners) < min(count - 1, 2**space.size):
        corner = 0.25 + 0.5 * rng.integers(2, size=space.size)
        corners[corner.tobytes()] = corner
    scattered = rng.random((count - 1 - len(corners), space.size))
    fractions = np.vstack([*corners.values(), scattered])
    # Without both bounds the range is taken as one unit either side of the start.
    unit = np.where(space.boxed, fractions, space.reflect(2 * fractions - 1))
    return np.vstack([space.start, space.from_unit(unit)])


@contextmanager
def group_of(ranks: Ranks, starts: int) -> Iterator[tuple[Ranks, range]]:
    """This rank's group, and the starts that the group runs in turn."""
    groups = min(ranks.size, starts)
    if groups == 1:
        yield ranks, range(starts)
        return
    number = ranks.rank * groups // ranks.size
    group = ranks.split(number)
    try:
        yield group, range(number, starts, groups)
    finally:
        group.comm.Free()


def combine(results: dict[int, Solution], target: float) -> Solution:
    """The best of the starts, as if they had run in turn until one reached the target."""
    in_turn = []
    for index in sorted(results):
        in_turn.append((index, results[index]))
        if results[index].value <= target:
            break
    counts, history = in_sequence([result for _, result in in_turn])
    starts = (index + 1 for index, result in in_turn for _ in result.history)
    history = [row | {"start": start} for row, start in zip(history, starts, strict=True)]
    index, best = min(in_turn, key=lambda entry: entry[1].value)
    interrupted = any(result.status == Status.INTERRUPTED for _, result in in_turn)
    return replace(
        best,
        status=Status.INTERRUPTED if interrupted else best.status,
        message="interrupted" if interrupted else f"start {index + 1}: {best.message}",
        counts={**counts, "starts": len(in_turn)},
        history=history,
    )
