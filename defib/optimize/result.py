"""The result that every optimiser returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from defib.arrays import Floats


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
    history: list[dict[str, float | int | str]] = field(default_factory=list)
