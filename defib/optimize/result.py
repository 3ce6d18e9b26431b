"""The result that every optimiser returns."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from defib.base.arrays import Floats

Row = dict[str, float | int | str]


class Status(StrEnum):
    CONVERGED = "converged"
    BUDGET = "budget"  # out of evaluations, iterations or time
    STALLED = "stalled"  # no further progress, though the stopping test is not met
    FAILED = "failed"  # no usable point
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Result:
    """The best point found, and how the search went."""

    point: Floats
    value: float
    status: Status
    #: Why it stopped, and what to try if that was a failure.
    message: str = ""
    #: Work done, by kind; always has "evaluations".
    counts: dict[str, int] = field(default_factory=dict)
    #: One row per iteration or evaluation, ready for a CSV file.
    history: list[Row] = field(default_factory=list)


def in_sequence(results: Sequence[Result]) -> tuple[dict[str, int], list[Row]]:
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
