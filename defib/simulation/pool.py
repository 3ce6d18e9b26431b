"""Objects that stay with their worker, called all at once on local cores or MPI ranks."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, Generic, Self, TypeVar

from defib.base.errors import DefibError
from defib.base.forking import ForkedWorker
from defib.base.parallel import Ranks

Member = TypeVar("Member")
Answer = TypeVar("Answer")
Limit = Callable[[], AbstractContextManager[None]]


class Pool(Generic[Member]):
    """`count` members, made by `build` and dealt to the ranks, or without those to `workers`.

    They work within `limit`, which holds each process to its share of the threads.
    """

    def __init__(
        self,
        count: int,
        build: Callable[[int], Member],
        workers: int,
        ranks: Ranks,
        limit: Limit = nullcontext,
    ) -> None:
        self._ranks, self._limit = ranks, limit
        self._workers: list[ForkedWorker] = []
        # All are built before forking, as DOLFINx is not safe in a forked process.
        members = [(index, build(index)) for index in range(ranks.rank, count, ranks.size)]
        shares = 1 if ranks.size > 1 else min(workers, count)
        self._own = dict(members[::shares])
        for share in range(1, shares):
            self._workers.append(ForkedWorker(partial(_serve, limit, dict(members[share::shares]))))

    def call(self, function: Callable[..., Answer], *arguments: Any) -> list[Answer]:
        """`function(member, *arguments)` in member order, or the first error, on every rank."""
        try:
            for worker in self._workers:
                worker.connection.send((function, arguments))
            with self._limit():
                answers = _answers(self._own, function, arguments)
            for worker in self._workers:
                answers |= worker.connection.recv()
        except (EOFError, ConnectionError):
            raise DefibError(
                "a worker process was killed, perhaps for lack of memory; "
                "lower solver.memory_gb, then --resume"
            ) from None
        for share in self._ranks.gather_all(answers):
            answers |= share
        ordered = [answers[index] for index in sorted(answers)]
        for answer in ordered:
            if isinstance(answer, DefibError):
                raise answer
        return ordered

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._own = {}
        while self._workers:
            self._workers.pop().end()


def _answers(
    members: Mapping[int, Any], function: Callable[..., Any], arguments: tuple[Any, ...]
) -> dict[int, Any]:
    answers = {}
    for index, member in members.items():
        try:
            answers[index] = function(member, *arguments)
        except DefibError as error:
            answers[index] = error.with_traceback(None)  # its frames would hold whole trajectories
    return answers


def _serve(limit: Limit, members: Mapping[int, Any], connection: Connection) -> None:
    with limit():
        while True:
            connection.send(_answers(members, *connection.recv()))
