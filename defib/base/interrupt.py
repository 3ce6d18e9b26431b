"""Stopping on Ctrl-C or SIGTERM at a point where the job can still save its best answer."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from defib.base.parallel import Ranks, world

_GRACE_SECONDS = 20.0


class StopRequest:
    """Raises KeyboardInterrupt: at once in a serial run, and on all ranks together under MPI.

    A rank that stopped by itself would leave the others waiting in a collective call, where
    Python runs no signal handler. So ranks only note the first signal and stop at `check`.
    """

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._requested = False
        self._process = os.getpid()
        self._reminder = threading.Timer(_GRACE_SECONDS, os.kill, (self._process, signal.SIGINT))
        self._reminder.daemon = True

    def check(self) -> None:
        """Stop here if any rank had a signal. Every rank must call it."""
        if any(self._ranks.gather_all(self._requested)):
            self._reminder.cancel()
            raise KeyboardInterrupt

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._process:
            # A forked worker has nothing to save, and ends as it would have without this handler.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        repeated, self._requested = self._requested, True
        if repeated or self._ranks.size == 1:
            raise KeyboardInterrupt
        self._reminder.start()


@contextmanager
def stop_on_signal() -> Iterator[StopRequest]:
    """Within the block, SIGINT and SIGTERM raise KeyboardInterrupt; see `StopRequest`."""
    request = StopRequest(world())
    may_handle = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if may_handle else ()
    earlier = {number: signal.signal(number, request._on_signal) for number in numbers}
    try:
        yield request
    finally:
        request._reminder.cancel()
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
