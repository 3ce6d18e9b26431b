"""One way to evaluate candidates: in this process, in local workers, or over MPI ranks.

The root of a group of ranks runs the method. The others only evaluate what it sends, so that
rounding and clocks cannot make them disagree about what to do next.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from defib.base.arrays import Floats
from defib.base.parallel import Ranks
from defib.optimize.cost import Cost
from defib.optimize.outcome import Evaluation, Job, run_job
from defib.optimize.workers import WorkerPool

T = TypeVar("T")


class Evaluator:
    def __init__(self, cost: Cost, ranks: Ranks, workers: int, seconds_each: float | None) -> None:
        self.cost = cost
        self._ranks = ranks
        isolated = workers > 1 or seconds_each is not None
        self._pool = WorkerPool(cost, workers, seconds_each) if isolated else None
        #: How many candidates can be under way at once.
        self.lanes = ranks.size * workers * max(cost.batch, 1)

    def lead(self, task: Callable[[], T]) -> T | None:
        """Run `task`, which may call `evaluate`, on the root. The other ranks serve it."""
        try:
            if self._ranks.is_root:
                try:
                    return task()
                finally:
                    self._ranks.broadcast(None)
            while (jobs := self._ranks.broadcast(None)) is not None:
                self._share(jobs)
            return None
        finally:
            if self._pool is not None:
                self._pool.close()

    def evaluate(
        self, points: Floats, seeds: list[int], level: int, keep_residuals: bool
    ) -> list[Evaluation]:
        # Batches do not depend on the number of ranks, so neither can a candidate's cost.
        size = max(self.cost.batch, 1)
        jobs = [
            Job(points[first : first + size], seeds[first : first + size], level, keep_residuals)
            for first in range(0, len(points), size)
        ]
        if self._ranks.size == 1 or len(jobs) == 1:
            answers = self._run_here(jobs)
        else:
            answers = self._share(self._ranks.broadcast(jobs))
            if not answers:
                raise KeyboardInterrupt
        return [outcome for answer in answers for outcome in answer]

    def _share(self, jobs: list[Job]) -> list[list[Evaluation]]:
        """Every job's outcomes, or none if a rank was interrupted."""
        rank, size = self._ranks.rank, self._ranks.size
        try:
            mine = self._run_here(jobs[rank::size])
        except KeyboardInterrupt:
            mine = []
        shares = self._ranks.gather_all(mine)
        if sum(map(len, shares)) < len(jobs):
            return []
        return [shares[index % size][index // size] for index in range(len(jobs))]

    def _run_here(self, jobs: list[Job]) -> list[list[Evaluation]]:
        if self._pool is not None:
            answers = self._pool.run(jobs)
        else:
            with np.errstate(all="ignore"):
                answers = [run_job(self.cost, job) for job in jobs]
        return [
            answer if isinstance(answer, list) else self._find_culprits(job, answer)
            for job, answer in zip(jobs, answers, strict=True)
        ]

    def _find_culprits(self, job: Job, failure: Evaluation) -> list[Evaluation]:
        """One bad candidate must not fail the rest of its batch."""
        if len(job.points) == 1:
            return [failure]
        singles = [
            job._replace(points=job.points[row : row + 1], seeds=job.seeds[row : row + 1])
            for row in range(len(job.points))
        ]
        return [answer[0] for answer in self._run_here(singles)]
