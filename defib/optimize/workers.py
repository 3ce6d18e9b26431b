"""Forked processes that call the cost function, and are replaced if it hangs or crashes."""

import math
import signal
import time
from collections import deque
from functools import partial
from multiprocessing.connection import Connection, wait

import numpy as np

from defib.base.forking import ForkedWorker
from defib.optimize.cost import Cost
from defib.optimize.outcome import Evaluation, Job, failure, run_job

TIMED_OUT = "the cost ran too long"


def _serve(cost: Cost, connection: Connection) -> None:
    np.seterr(all="ignore")
    while True:
        for job in connection.recv():
            connection.send(run_job(cost, job))


class _Worker(ForkedWorker):
    def __init__(self, cost: Cost) -> None:
        super().__init__(partial(_serve, cost))
        #: Indices of the jobs that it has yet to answer, in order.
        self.pending: deque[int] = deque()
        self.busy_since = 0.0


class WorkerPool:
    def __init__(self, cost: Cost, size: int, seconds_each: float | None) -> None:
        self._cost = cost
        self._size = size
        self._seconds_each = math.inf if seconds_each is None else seconds_each
        self._workers: list[_Worker] = []

    def run(self, jobs: list[Job]) -> list[list[Evaluation] | Evaluation]:
        """What `run_job` gives for each job."""
        answers: dict[int, list[Evaluation] | Evaluation] = {}
        waiting = deque(range(len(jobs)))
        while len(answers) < len(jobs):
            self._deal(jobs, waiting)
            busy = [worker for worker in self._workers if worker.pending]
            deadline = min(worker.busy_since for worker in busy) + self._seconds_each
            patience = min(max(deadline - time.monotonic(), 0.0), 60.0)
            ready = wait([worker.connection for worker in busy], patience)
            for worker in busy:
                if worker.connection in ready:
                    try:
                        answer = worker.connection.recv()
                    except (EOFError, OSError):
                        index, status = self._dismiss(worker, waiting)
                        answers[index] = failure(f"the cost ended its process ({_cause(status)})")
                    else:
                        answers[worker.pending.popleft()] = answer
                        worker.busy_since = time.monotonic()
                elif time.monotonic() - worker.busy_since >= self._seconds_each:
                    index, _ = self._dismiss(worker, waiting)
                    answers[index] = failure(f"{TIMED_OUT} (over {self._seconds_each:g} s)")
        return [answers[index] for index in range(len(jobs))]

    def _deal(self, jobs: list[Job], waiting: deque[int]) -> None:
        """Give idle workers shrinking shares: few messages, yet they finish together."""
        while waiting:
            worker = next((each for each in self._workers if not each.pending), None)
            if worker is None:
                if len(self._workers) == self._size:
                    return
                worker = _Worker(self._cost)
                self._workers.append(worker)
            share = [waiting.popleft() for _ in range(-(-len(waiting) // (2 * self._size - 1)))]
            worker.pending.extend(share)
            try:
                worker.connection.send([jobs[index] for index in share])
            except OSError:  # killed while idle, which is no candidate's fault
                waiting.appendleft(self._dismiss(worker, waiting)[0])
            worker.busy_since = time.monotonic()

    def _dismiss(self, worker: _Worker, waiting: deque[int]) -> tuple[int, int | None]:
        """End a worker and requeue its later jobs. Returns its present job and exit status."""
        self._workers.remove(worker)
        status = worker.end()
        present = worker.pending.popleft()
        waiting.extendleft(reversed(worker.pending))
        return present, status

    def close(self) -> None:
        while self._workers:
            self._workers.pop().end()


def _cause(status: int | None) -> str:
    if status is not None and status < 0:
        return signal.strsignal(-status) or f"signal {-status}"
    return f"exit status {status}"
