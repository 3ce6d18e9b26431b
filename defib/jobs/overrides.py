"""Changing values of a problem file by dotted key, as `--set` does."""

import numbers
import os
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from defib.base.errors import InputError

#: New values by dotted key, such as `{"electrodes.0.upper": 20}`. None removes a key.
Overrides = Mapping[str, Any] | None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Overrides from `KEY=VALUE` texts. A value is TOML, or else plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set {assignment[:80]}: expected KEY=VALUE")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"] if text else None
        except (ValueError, RecursionError):
            if text[0] in "[{":
                raise InputError(f"--set {key}: {text[:80]} is not a TOML list or table") from None
            overrides[key] = text
    return overrides


def apply_overrides(table: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    if not (isinstance(overrides, Mapping) and all(isinstance(key, str) for key in overrides)):
        raise InputError('overrides: should map dotted keys to values, as {"time.step": 0.1} does')
    for key, value in overrides.items():
        *parents, last = key.replace("[", ".").replace("]", "").split(".")
        holder: Any = table
        for depth, part in enumerate(parents):
            slot = _slot(holder, part, key, parents[:depth])
            holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
        slot = _slot(holder, last, key, parents)
        holder[slot] = plain(value)
        if value is None:
            del holder[slot]


def _slot(holder: Any, part: str, key: str, parents: list[str]) -> Any:
    name = ".".join(parents)
    if not part:
        raise InputError(f"cannot set {key}: part of the key is empty")
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"cannot set {key}: {name} is a single value, not a table")
    if part not in map(str, range(len(holder))):
        raise InputError(
            f"cannot set {key}: {name} is a list of {len(holder)}, numbered from 0, "
            f"so it has no entry {part!r}"
        )
    return int(part)


def plain(value: Any) -> Any:
    """A copy in TOML's own types, so that the caller's stay as they are. Objects become `Held`."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, str | numbers.Number | set | frozenset | None):
        return value
    from defib.base.arguments import Held

    return value if isinstance(value, Held) else Held(value)
