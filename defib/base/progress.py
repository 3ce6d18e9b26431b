"""How long-running code tells its caller where it is, and how that is shown."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from defib.base.errors import InputError
from defib.base.parallel import world

#: Called with a stage ("initial wave", "T = 17.6 ms") and a short line about its present state.
Progress = Callable[[str, str], None]
#: A function to call; True to show progress, False not to; None to show it in a notebook only.
ShowProgress = Progress | bool | None

_SECONDS_BETWEEN_LINES = 5.0


def silent(stage: str, detail: str) -> None:
    """Report nothing."""


def show_progress(choice: ShowProgress) -> AbstractContextManager[Progress]:
    if callable(choice):
        return nullcontext(choice)
    if choice not in (None, True, False):
        raise InputError(f"progress: should be True, False or a function, not {choice!r}")
    if choice is False or not world().is_root:
        return nullcontext(silent)
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        return _notebook_progress()
    if choice is None:
        return nullcontext(silent)
    return _live_progress() if sys.stderr.isatty() else _plain_progress()


@contextmanager
def _notebook_progress() -> Iterator[Progress]:
    """One line of the cell's output, which updates."""
    started = drawn = time.monotonic()
    output = sys.modules["IPython"].display.display({"text/plain": ""}, raw=True, display_id=True)
    line = ""

    def update(stage: str, detail: str) -> None:
        nonlocal drawn, line
        now = time.monotonic()
        line = _line(now - started, stage, detail)
        if now - drawn > 0.2:
            drawn = now
            output.update({"text/plain": line}, raw=True)

    yield update
    output.update({"text/plain": line}, raw=True)


@contextmanager
def _plain_progress() -> Iterator[Progress]:
    """For logs: the first and last line of a new stage, and one every few seconds between."""
    started = printed = time.monotonic()
    stages: set[str] = set()
    held_back = ""

    def update(stage: str, detail: str) -> None:
        nonlocal printed, held_back
        now = time.monotonic()
        line = _line(now - started, stage, detail)
        if stage in stages and now - printed < _SECONDS_BETWEEN_LINES:
            held_back = line
            return
        if stage not in stages and held_back:
            print(held_back, file=sys.stderr)
        print(line, file=sys.stderr, flush=True)
        stages.add(stage)
        printed, held_back = now, ""

    yield update
    if held_back:
        print(held_back, file=sys.stderr)


def _line(seconds: float, stage: str, detail: str) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return f"[{minutes:2}:{rest:02}] {stage}" + (f": {detail}" if detail else "")


@contextmanager
def _live_progress() -> Iterator[Progress]:
    """For terminals: one line that updates, under the last line of each finished stage."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    started = drawn = time.monotonic()
    finished: set[str] = set()
    current, line = "", Text()
    # No refresh thread: workers are forked, and would inherit any lock that it held.
    live = Live(console=Console(stderr=True), auto_refresh=False, redirect_stdout=False)

    def update(stage: str, detail: str) -> None:
        nonlocal current, line, drawn
        now, is_new = time.monotonic(), stage != current
        if is_new and current and current not in finished:
            finished.add(current)
            live.console.print(line, style="dim")
        current = stage
        line = Text(_line(now - started, stage, detail), no_wrap=True, overflow="ellipsis")
        due = is_new or now - drawn > 0.1
        drawn = now if due else drawn
        live.update(line, refresh=due)

    with live:
        yield update
