"""What every method works through: it counts, remembers the best, and stops at the budget."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Floats
from defib.optimize.cost import Callback
from defib.optimize.evaluation_log import EvaluationLog
from defib.optimize.evaluator import Evaluator
from defib.optimize.outcome import PENALTY_FLOOR, Evaluation
from defib.optimize.result import Ending as Ending
from defib.optimize.result import Row, Solution, Status
from defib.optimize.space import SearchSpace
from defib.optimize.workers import TIMED_OUT

BLOCKED: Ending = (Status.STALLED, "the cost fails right beside the best point; try cmaes")

_SECONDS_BETWEEN_REPORTS = 0.2
_TIMEOUTS_BEFORE_GIVING_UP = 20
_ALLOW_MORE_TIME = "If the cost is slow and not stuck, raise the budget's seconds_each"


class Stop(Exception):
    """Unwinds a method, with an `Ending` as its arguments."""


@dataclass(frozen=True)
class Allowance:
    """One start's share of the budget."""

    evaluations: int
    #: On the clock of `time.monotonic`.
    deadline: float
    target: float
    interrupted: Callable[[], bool]


class CostSearch:
    def __init__(
        self,
        space: SearchSpace,
        evaluator: Evaluator,
        limits: Allowance,
        first_points: Floats,
        seed: np.random.SeedSequence,
        log: EvaluationLog | None,
        report: Callable[[str], None],
        callback: Callback | None,
    ) -> None:
        self.space = space
        self.cost = evaluator.cost
        self.lanes = evaluator.lanes if log is None else log.lanes
        #: The start, then the caller's guesses.
        self.first_points = first_points
        self.rng = np.random.default_rng(seed)
        self.evaluations = 0
        self.best_point: Floats = first_points[0]
        self.best = Evaluation(math.inf)
        self.counts = {"failed": 0, "penalised": 0, "replayed": 0}
        #: Methods set these three. Least squares needs the vectors and not only their norms.
        self.keep_residuals = False
        #: Methods that take differences of a noisy cost need the same noise each time.
        self.freeze_noise = False
        self.level = 0
        #: A method's own estimate of a noisy cost's minimum; the lowest cost seen is mostly luck.
        self.estimate: Floats | None = None

        self._evaluator, self._limits, self._log, self._report = evaluator, limits, log, report
        self._callback = callback
        self._keeps_last_word = self.cost.noisy and limits.evaluations > 1
        self._first_seed = int(self.rng.integers(2**31))
        self._history: list[Row] = []
        self._first_failure = ""
        self._timeouts = 0
        self._began = time.monotonic()
        self._seconds_replayed = 0.0
        self._next_report = 0.0

    @property
    def remaining(self) -> int:
        return self._limits.evaluations - self._keeps_last_word - self.evaluations

    @property
    def best_unit(self) -> Floats:
        return self.space.to_unit(self.best_point)

    def whole_batches(self, count: int) -> int:
        size = max(self.cost.batch, 1)
        return -(-count // size) * size

    def scores(self, unit: Floats) -> Floats:
        """The score of each row of unit coordinates."""
        return self.scores_at(self.space.from_unit(unit))

    def scores_at(self, points: Floats) -> Floats:
        return np.array([outcome.score for outcome in self.outcomes_at(points)])

    def outcomes_at(self, points: Floats) -> list[Evaluation]:
        """Evaluate rows of free unknowns. Raises `Stop` when the search must end."""
        self._stop_if_spent()
        allowed = points[: self.remaining]
        outcomes: list[Evaluation] = []
        if self._log is not None and self.evaluations < len(self._log):
            outcomes, seconds = self._log.replay(self.evaluations, allowed)
            self._seconds_replayed = max(self._seconds_replayed, seconds)
            self.counts["replayed"] += len(outcomes)
        if len(fresh := allowed[len(outcomes) :]):
            answers = self._evaluate(fresh, self.evaluations + len(outcomes))
            if self._log is not None:
                self._log.append(fresh, answers, self._seconds())
            outcomes += answers
        for point, outcome in zip(allowed, outcomes, strict=True):
            self._record(point, outcome)
        if time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            self._report(f"{self.evaluations} evaluations, {self._standing()}")
        if self.has_cost and self.best.score <= self._limits.target:
            raise Stop(Status.CONVERGED, f"the cost reached the target {self._limits.target:g}")
        if len(allowed) < len(points):
            self._stop_if_spent()
        return outcomes

    @property
    def has_cost(self) -> bool:
        return self.best.score < PENALTY_FLOOR

    def find_usable_start(self) -> None:
        self.outcomes_at(self.first_points)
        self.look_for_usable_point()

    def look_for_usable_point(self) -> None:
        """Until some point has a real cost, sample round the least penalised one."""
        while not self.has_cost:
            count = self.whole_batches(8)
            spread = 10 ** self.rng.uniform(-2.0, 0.0, (count, 1))
            moves = spread * self.rng.standard_normal((count, self.space.size))
            self.scores(self.space.reflect(self.best_unit + moves))

    def run(self, method: Callable[["CostSearch"], Ending]) -> Solution:
        try:
            try:
                status, message = method(self)
            except Stop as stop:
                status, message = stop.args
            if self._keeps_last_word and self.has_cost:
                self._evaluate_answer_afresh()
        except KeyboardInterrupt:
            status, message = Status.INTERRUPTED, "interrupted"
        finally:
            if self._log is not None:
                self._log.save()
        if not self.has_cost and status != Status.INTERRUPTED:
            status, message = Status.FAILED, self._why_nothing_was_usable()
        return Solution(
            self.space.with_fixed(self.best_point).copy(),
            self.best.score if self.has_cost else math.inf,
            status,
            message,
            {"evaluations": self.evaluations, **self.counts},
            self._history,
        )

    def _evaluate(self, points: Floats, first: int) -> list[Evaluation]:
        numbers = range(first, first + len(points))
        seeds = [(self._first_seed + (0 if self.freeze_noise else n)) % 2**31 for n in numbers]
        full = self.space.with_fixed(points)
        return self._evaluator.evaluate(full, seeds, self.level, self.keep_residuals)

    def _evaluate_answer_afresh(self) -> None:
        point = self.best_point if self.estimate is None else self.estimate
        self.freeze_noise = False
        (outcome,) = self._evaluate(point[None], self.evaluations)
        if outcome.score < PENALTY_FLOOR:
            self.best = Evaluation(math.inf)
        self._record(point, outcome)

    def _record(self, point: Floats, outcome: Evaluation) -> None:
        self.evaluations += 1
        if outcome.failure:
            self.counts["failed"] += 1
            self._timeouts += outcome.failure.startswith(TIMED_OUT)
            self._first_failure = self._first_failure or outcome.failure
        elif outcome.score >= PENALTY_FLOOR:
            self.counts["penalised"] += 1
        if outcome.score < self.best.score:
            self.best_point, self.best = point.copy(), outcome
            if self.has_cost:
                self._history.append(
                    {
                        "evaluation": self.evaluations,
                        "best": outcome.score,
                        "seconds": round(self._seconds(), 3),
                    }
                )
                if self._callback is not None:
                    self._callback(self.space.with_fixed(point).copy(), outcome.score)

    def _seconds(self) -> float:
        return self._seconds_replayed + time.monotonic() - self._began

    def _stop_if_spent(self) -> None:
        if self._limits.interrupted():
            raise KeyboardInterrupt
        if self.remaining <= 0:
            raise Stop(Status.BUDGET, "the budget of evaluations is spent")
        if self._log is not None and self.evaluations < len(self._log):
            return
        if self.evaluations and time.monotonic() >= self._limits.deadline:
            raise Stop(Status.BUDGET, "the budget of time is spent")
        if self.best.score == math.inf and (
            self.evaluations >= 500 + 100 * self.space.size
            or self._timeouts >= _TIMEOUTS_BEFORE_GIVING_UP
        ):
            raise Stop(Status.FAILED, "")

    def _standing(self) -> str:
        if self.has_cost:
            return f"best {self.best.score:.6g}"
        return "no usable point yet" + (f": {self._first_failure}" if self._first_failure else "")

    def _why_nothing_was_usable(self) -> str:
        kinds = [kind for kind in ("failed", "penalised") if self.counts[kind]]
        verdict = " or ".join("were penalised" if kind == "penalised" else kind for kind in kinds)
        first = f"; at the first failure {self._first_failure}" if self._first_failure else ""
        advice = _ALLOW_MORE_TIME if self._timeouts else "Check the start and the bounds"
        return f"all {self.evaluations} candidates {verdict}{first}. {advice}"
