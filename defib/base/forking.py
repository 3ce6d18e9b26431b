"""Forked worker processes, which inherit compiled code and data that would not pickle."""

import contextlib
import ctypes
import multiprocessing
import signal
import sys
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection

_PR_SET_PDEATHSIG = 1


class ForkedWorker:
    """Runs `serve` on its end of `connection`. Only its parent stops it, not a signal."""

    def __init__(self, serve: Callable[[Connection], None]) -> None:
        context = multiprocessing.get_context("fork")
        self.connection, child_end = context.Pipe()
        self._process = context.Process(target=self._run, args=(serve, child_end))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about a progress bar's thread
            self._process.start()
        child_end.close()

    def _run(self, serve: Callable[[Connection], None], connection: Connection) -> None:
        self.connection.close()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if sys.platform == "linux":  # a busy worker must not outlive a killed parent
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        with contextlib.suppress(EOFError, OSError):
            serve(connection)

    def end(self) -> int | None:
        """Stop it, and return its exit status."""
        self._process.kill()
        self._process.join()
        self.connection.close()
        return self._process.exitcode
