"""What the command prints: progress and warnings on stderr, results on stdout."""

import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from defib.base.errors import DefibWarning
from defib.base.parallel import world
from defib.base.progress import Progress, silent
from defib.figures.wording import rows

_SECONDS_BETWEEN_LINES = 5.0


def print_table(values: Mapping[str, Any]) -> None:
    lines = [("  " * depth + label, text) for depth, label, text in rows(values)]
    width = max((len(label) for label, _ in lines), default=0)
    for label, text in lines:
        print(f"{label:<{width}}  {text}".rstrip())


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


def show_progress(quiet: bool) -> AbstractContextManager[Progress]:
    if quiet or not world().is_root:
        return nullcontext(silent)
    return _live_progress() if sys.stderr.isatty() else _plain_progress()


@contextmanager
def one_line_warnings() -> Iterator[None]:
    """Print each DefibWarning once, from the root rank, without Python's file and line."""
    seen: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(category, DefibWarning):
            usual(message, category, *rest, **named)
        elif str(message) not in seen and world().is_root:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DefibWarning)
        warnings.showwarning = show
        yield
