"""Turning pydantic's findings into one line that names the key and the cause."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

_EXPECTED = {
    "model_type": "should be a table",
    "model_attributes_type": "should be a table",
    "dict_type": "should be a table",
    "list_type": "should be a list",
    "tuple_type": "should be a list",
    "path_type": "should be a path in quotes",
    "string_type": "should be text in quotes",
    "float_type": "should be a number",
    "float_parsing": "should be a number",
    "int_type": "should be a whole number",
    "int_parsing": "should be a whole number",
    "int_from_float": "should be a whole number",
    "bool_type": "should be true or false",
    "bool_parsing": "should be true or false",
}


class UnknownKeys(ValueError):
    def __init__(self, unknown: list[str], known: list[str]) -> None:
        super().__init__(f"unknown key {unknown[0]}")
        self.unknown = unknown
        self.known = known


def explain(error: ValidationError, table: dict[str, Any], schema: type[BaseModel]) -> str:
    """The most telling of the findings: a value that fits no form of a union has one per form."""

    def vagueness(finding: Mapping[str, Any]) -> tuple[bool, int, int]:
        cause = finding.get("ctx", {}).get("error")
        unknown = len(cause.unknown) if isinstance(cause, UnknownKeys) else 0
        wrong_form = finding["type"].endswith(("_type", "_parsing"))
        return len(_keys(finding, table)) < depth, wrong_form, unknown

    findings = error.errors()
    first = _keys(findings[0], table)
    rivals = [finding for finding in findings if _keys(finding, table)[: len(first)] == first]
    depth = max(len(_keys(finding, table)) for finding in rivals)
    finding = min(rivals, key=vagueness)
    keys = _keys(finding, table)
    cause = finding.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKeys):
        key = ".".join([*keys, cause.unknown[0]])
        return f"{key}: unknown key; {_suggestion(cause, schema)}"
    return f"{'.'.join(keys)}: {_cause(finding)}" if keys else _cause(finding)


def _keys(finding: Mapping[str, Any], table: Any) -> list[str]:
    """The finding's place in the file, without the labels that pydantic gives to union members."""
    missing = finding["type"] == "missing"
    keys = []
    for part in finding["loc"][:-1] if missing else finding["loc"]:
        in_list = isinstance(table, list) and isinstance(part, int) and part < len(table)
        if in_list or (isinstance(table, dict) and part in table):
            table = table[part]
            keys.append(str(part))
    return [*keys, str(finding["loc"][-1])] if missing else keys


def _cause(finding: Mapping[str, Any]) -> str:
    kind = finding["type"]
    if kind == "missing":
        return "is required but missing"
    if kind in ("value_error", "assertion_error"):
        return str(finding["ctx"]["error"])
    cause = _EXPECTED.get(kind) or finding["msg"].removeprefix("Input ")
    cause = cause.replace("Tuple ", "").replace("List ", "").replace(" after validation", "")
    given = finding["input"]
    return cause if isinstance(given, dict | list) else f"{cause}, not {repr(given)[:60]}"


def _suggestion(cause: UnknownKeys, schema: type[BaseModel]) -> str:
    typed = cause.unknown[0].lower().replace("-", "_")[:100]
    by_lower_case = {key.lower(): key for key in cause.known}
    near = difflib.get_close_matches(typed, by_lower_case, n=1)
    near = near or [key for key in by_lower_case if key.startswith(typed + "_")]
    elsewhere = [key for key in _dotted_keys(schema) if key.split(".")[-1] == typed]
    if guesses := [by_lower_case[key] for key in near[:1]] + elsewhere[:2]:
        return f"did you mean {' or '.join(dict.fromkeys(guesses))}?"
    return f"the keys here are {', '.join(cause.known)}"


def _dotted_keys(annotation: Any, parents: tuple[Any, ...] = ()) -> Iterator[str]:
    is_class = isinstance(annotation, type) and get_origin(annotation) is None
    if not (is_class and issubclass(annotation, BaseModel)):
        for argument in get_args(annotation):
            yield from _dotted_keys(argument, parents)
    elif annotation not in parents:
        for name, field in annotation.model_fields.items():
            yield (key := field.alias or name)
            for inner in _dotted_keys(field.annotation, (*parents, annotation)):
                yield f"{key}.{inner}"


def misplaced_boolean(typed: Any, read: Any, key: str = "") -> str | None:
    """The key of a `true` or `false` that pydantic took for 1 or 0."""
    if isinstance(typed, bool):
        return key if type(read) in (int, float) else None
    pairs: list[tuple[Any, Any, Any]] = []
    if isinstance(typed, dict) and isinstance(read, dict):
        pairs = [(name, item, read.get(name)) for name, item in typed.items()]
    elif isinstance(typed, list) and isinstance(read, list | tuple):
        pairs = list(zip(range(len(typed)), typed, read, strict=False))
    found = (misplaced_boolean(a, b, f"{key}.{name}".lstrip(".")) for name, a, b in pairs)
    return next(filter(None, found), None)
