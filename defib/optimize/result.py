"""The result that every optimiser returns."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from defib.base.arrays import Floats
from defib.optimize.newton_state import NewtonState
from defib.optimize.newton_state import Row as Row


class Status(StrEnum):
    CONVERGED = "converged"
    BUDGET = "budget"  # out of evaluations, iterations or time
    STALLED = "stalled"  # no further progress, though the stopping test is not met
    FAILED = "failed"  # no usable point
    INTERRUPTED = "interrupted"


#: How a method ended, and why.
Ending = tuple[Status, str]


@dataclass(frozen=True)
class Solution:
    """The best point that `minimize` found, and how the search went.

    `point` is shaped like the start, and `value` is its cost. `status` is "converged", "budget",
    "stalled", "failed" or "interrupted", and `message` says why. `counts` has the work by kind,
    such as "evaluations". `history` has a row for each Newton step, or else for each improvement.
    Newton's method also leaves its `state`, from which `minimize` can go on.
    """

    point: Floats
    value: float
    status: Status
    message: str = ""
    counts: dict[str, int] = field(default_factory=dict)
    history: list[Row] = field(default_factory=list, repr=False)
    state: NewtonState | None = field(default=None, repr=False)


def in_sequence(results: Sequence[Solution]) -> tuple[dict[str, int], list[Row]]:
    """The counts and history of searches that ran one after another."""
    counts: Counter[str] = Counter()
    history: list[Row] = []
    lowest = math.inf
    for result in results:
        for row in result.history:
            lowest = min(lowest, float(row["best"]))
            number = counts["evaluations"] + int(row["evaluation"])
            history.append(
                row | {"evaluation": number, "best": lowest, "best_of_start": row["best"]}
            )
        counts.update(result.counts)
    return dict(counts), history
