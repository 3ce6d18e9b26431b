"""What the command prints: warnings on stderr, results on stdout."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from defib.base.errors import DefibWarning
from defib.base.parallel import world
from defib.figures.wording import rows


def print_table(values: Mapping[str, Any]) -> None:
    lines = [("  " * depth + label, text) for depth, label, text in rows(values)]
    width = max((len(label) for label, _ in lines), default=0)
    for label, text in lines:
        print(f"{label:<{width}}  {text}".rstrip())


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
