"""Finding arrays and regions by the names that people give them, and wording messages."""

import difflib
import re
from collections.abc import Iterable
from typing import SupportsInt


def plain(name: str) -> str:
    """Without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def count_of(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"


def find_name(wanted: str, names: Iterable[str]) -> str | None:
    """The name itself, or the only one that differs from it just in case or punctuation."""
    names = list(names)
    if wanted in names:
        return wanted
    alike = {name for name in names if plain(name) == plain(wanted)}
    return alike.pop() if len(alike) == 1 else None


def choices(wanted: str, names: Iterable[str]) -> str:
    """The end of a message about a name that was not found."""
    names = list(dict.fromkeys(names))
    if near := difflib.get_close_matches(wanted, names, n=1, cutoff=0.7):
        return f"did you mean {near[0]!r}?"
    return f"it has {', '.join(map(repr, names[:30])) or 'none'}"
