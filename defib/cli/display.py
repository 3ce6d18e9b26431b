"""What the command prints: progress and warnings on stderr, results on stdout."""

import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from defib.errors import DefibWarning
from defib.parallel import world
from defib.progress import Progress, silent
from defib.report.wording import rows

_SECONDS_BETWEEN_LINES = 5.0


def print_table(values: Mapping[str, Any]) -> None:
    lines = [("  " * depth + label, text) for depth, label, text in rows(values)]
    width = max((len(label) for label, _ in lines), default=0)
    for label, text in lines:
        print(f"{label:<{width}}  {text}".rstrip())


class PlainProgress:
    """For logs: a line when a stage is first seen, and then one every few seconds."""

    def __init__(self) -> None:
        self._started = self._printed = time.monotonic()
        self._stages: set[str] = set()

    def __call__(self, stage: str, detail: str) -> None:
        now = time.monotonic()
        if stage not in self._stages or now - self._printed >= _SECONDS_BETWEEN_LINES:
            self._stages.add(stage)
            self._printed = now
            print(_line(now - self._started, stage, detail), file=sys.stderr, flush=True)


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


@contextmanager
def show_progress(quiet: bool) -> Iterator[Progress]:
    if quiet or not world().is_root:
        yield silent
    elif sys.stderr.isatty():
        with _live_progress() as progress:
            yield progress
    else:
        yield PlainProgress()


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
