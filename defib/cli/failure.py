"""Ending on an exception: one message, the right exit status, and no rank left waiting."""

import os
import sys
import time
import traceback
from pathlib import Path

from defib.base.errors import DefibError
from defib.base.parallel import Ranks

INTERRUPTED = 130
_SECONDS_FOR_OTHER_RANKS = 1.0


def describe(error: BaseException) -> tuple[str, int]:
    """The line to print, and the exit status."""
    if isinstance(error, DefibError):
        return f"error: {error}", error.exit_status
    if isinstance(error, KeyboardInterrupt):
        return "interrupted; --resume goes on from the last checkpoint", INTERRUPTED
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return f"error: out of memory{detail}; `defib check` says how much is needed", 1
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        is_input = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError)
        return f"error: {place}{error.strerror or error}", 2 if is_input else 1
    if isinstance(error, ModuleNotFoundError) and not str(error.name).startswith("defib"):
        return f"error: {error.name} is not installed; docs/how-to/install.md says how to get it", 1
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"error: unexpected {type(error).__name__} in {Path(frame.filename).name}, line "
        f"{frame.lineno}: {error}\nSet DEFIB_TRACEBACK=1 for the details to report it with.",
        1,
    )


class Ending:
    """Made by every rank before the work starts, as it needs a communicator of its own."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks.split(0)

    def fail(self, error: BaseException) -> int:
        """Print the failure and return its status; or abort, if other ranks are still at work."""
        message, status = describe(error)
        if os.environ.get("DEFIB_TRACEBACK", "0") not in ("", "0"):
            traceback.print_exception(error)
        together = self._all_ranks_arrive()
        if together:
            # The lowest rank speaks for all, so that they agree on the status too.
            message, status = self._ranks.broadcast((message, status))
        if self._ranks.is_root or not together:
            rank = "" if together else f"rank {self._ranks.rank}: "
            print(rank + message, file=sys.stderr, flush=True)
        if not together:
            time.sleep(0.2)  # The launcher drops output that it has not yet passed on.
            self._ranks.abort(status)
        return status

    def _all_ranks_arrive(self) -> bool:
        if self._ranks.size == 1:
            return True
        barrier = self._ranks.comm.Ibarrier()
        deadline = time.monotonic() + _SECONDS_FOR_OTHER_RANKS
        while not barrier.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True
