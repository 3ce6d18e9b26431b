"""One call of a cost function, turned into scores that can always be ranked.

A score is the cost itself, a huge number that grows with a penalty's amount, or infinity
for a failure.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from defib.base.arrays import Floats
from defib.optimize.cost import Cost, Penalty

#: Scores below this are real costs.
PENALTY_FLOOR = 1e290


class Job(NamedTuple):
    """The arguments of one call: a single point, or a batch for a batched cost."""

    points: Floats
    seeds: list[int]
    level: int
    keep_residuals: bool


class Evaluation(NamedTuple):
    score: float
    residuals: Floats | None = None
    #: The cause, if the score is infinite.
    failure: str = ""


def failure(cause: str) -> Evaluation:
    return Evaluation(math.inf, None, cause)


def run_job(cost: Cost, job: Job) -> list[Evaluation] | Evaluation:
    """An outcome for each point, or a single failure if the call as a whole failed."""
    points = job.points.copy()  # the function may write to its argument
    try:
        if not cost.batch:
            noise = (job.seeds[0], job.level) if cost.noisy else ()
            return [_judge(cost, cost.function(points[0], *noise), job.keep_residuals)]
        answers = cost.function(points, *((job.seeds, job.level) if cost.noisy else ()))
        if len(answers) != len(points):
            return failure(f"the cost gave {len(answers)} answers for {len(points)} points")
        return [_judge(cost, answer, job.keep_residuals) for answer in answers]
    except (Exception, SystemExit) as error:
        # Compiled code reports Ctrl-C as the cause of a SystemError.
        cause = error.__cause__
        while cause is not None:
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            cause = cause.__cause__
        return failure(f"the cost raised {type(error).__name__}: {error}")


def _judge(cost: Cost, answer: Any, keep_residuals: bool) -> Evaluation:
    if isinstance(answer, Penalty):
        if not math.isfinite(answer.amount):
            return failure(f"the cost gave a penalty of {answer.amount}")
        return Evaluation(PENALTY_FLOOR * (1.0 + math.log1p(max(answer.amount, 0.0))))
    residuals = None
    if cost.residuals:
        residuals = np.array(answer, dtype=float).ravel()
        if not residuals.size:
            return failure("the cost gave no residuals")
        value = float(np.square(residuals).sum())  # BLAS would round by alignment and threads
    else:
        value = float(answer if isinstance(answer, float) else np.asarray(answer).item())
    if not abs(value) < PENALTY_FLOOR:
        return failure(f"the cost was {value}")
    return Evaluation(value, residuals if keep_residuals else None)
