"""Summaries as short lines of text, for the terminal and the HTML report."""

from collections.abc import Iterator, Mapping
from typing import Any

#: Keys of a summary that say how it was computed, not what was found.
BOOKKEEPING = ("format_version", "job", "command", "seed", "ranks", "counts", "timings", "versions")


def show(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {show(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        if value and all(isinstance(item, str) for item in value):
            return ("; " if any(" " in item for item in value) else ", ").join(value)
        more = [f"... ({len(value)} in all)"] if len(value) > 24 else []
        return f"[{', '.join([*map(show, value[:24]), *more])}]" if value else "none"
    return str(value)


def rows(values: Mapping[str, Any], depth: int = 0) -> Iterator[tuple[int, str, str]]:
    """Depth, label and text of each entry; a nested table is a label with no text."""
    for key, value in values.items():
        if isinstance(value, list) and value and all(isinstance(v, Mapping) for v in value):
            yield depth, str(key), ""
            yield from ((depth + 1, str(index), show(item)) for index, item in enumerate(value))
        elif isinstance(value, Mapping) and value:
            yield depth, str(key), ""
            yield from rows(value, depth + 1)
        else:
            yield depth, str(key), show(value)
