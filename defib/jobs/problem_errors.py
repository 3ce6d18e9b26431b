"""Turning pydantic's findings into lines that name each key, its fault and a remedy."""

import difflib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticCustomError

from defib.base.arguments import cause, is_wrong_form

Finding = Mapping[str, Any]

_MOST_FAULTS = 20


def validate_table(
    section: type[BaseModel],
    table: dict[str, Any],
    validate: Callable[[Any], Any],
    one_of: Sequence[tuple[str, ...]],
) -> Any:
    """`validate` the known keys, and add unknown and missing ones to its findings."""
    fields = {field.alias or name: field for name, field in section.model_fields.items()}
    unknown = [key for key in table if key not in fields and key not in section.model_fields]
    meant = {_nearest(str(key), list(fields)) for key in unknown}
    findings: list[Finding] = [
        _finding("unknown_key", str(key), table[key], known=list(fields), strangers=len(unknown))
        for key in unknown
    ]
    required = [(key,) for key, field in fields.items() if field.is_required()]
    for group in [*required, *one_of]:
        absent = all(table.get(key) is None or table[key] == [] for key in group)
        if absent and not meant & {*group} and not (group in required and group[0] in table):
            remedy = _remedy(section, group, fields[group[0]].annotation)
            findings.append(
                _finding("absent", group[0], table, remedy=remedy, strangers=len(unknown))
            )
    try:
        result = validate({key: value for key, value in table.items() if key not in unknown})
    except ValidationError as error:
        told = [(key,) for key in fields if key not in table]
        findings += (f for f in error.errors() if not (f["type"] == "missing" and f["loc"] in told))
    if not findings:
        return result
    details: list[Any] = [
        {
            "type": PydanticCustomError(f["type"], f["msg"], f.get("ctx")),
            "loc": f["loc"],
            "input": f["input"],
        }
        for f in findings
    ]
    raise ValidationError.from_exception_data(section.__name__, details)


def _finding(kind: str, key: str, given: Any, **context: Any) -> Finding:
    return {"type": kind, "msg": "", "loc": (key,), "input": given, "ctx": context}


def _remedy(section: type[BaseModel], keys: tuple[str, ...], annotation: Any) -> str:
    """What follows the name of a missing key, with lines to paste in where there are any."""
    others = f", unless there is {' or '.join(keys[1:])}" if keys[1:] else ""
    lines = [line for line in _example(section) if line.partition(" =")[0] in keys]
    if not lines and (inner := next(_sections(annotation), None)) and _example(inner):
        several = any(get_origin(part) is tuple for part in (annotation, *get_args(annotation)))
        lines = ["[[{key}]]" if several else "[{key}]", *_example(inner)]
    offer = "; add, for example:" + "".join(f"\n    {line}" for line in lines) if lines else ""
    return f"is required but missing{others}{offer}"


def _example(section: type[BaseModel]) -> list[str]:
    return inspect.cleandoc(getattr(section, "example", "")).strip().splitlines()


def explain(error: ValidationError, table: dict[str, Any], schema: type[BaseModel]) -> list[str]:
    """A text for each fault. A value that fits no form of a union has a finding for each form."""
    findings: list[Finding] = list(error.errors())
    faults: list[str] = []
    while findings and len(faults) < _MOST_FAULTS:
        place = _union_of(findings[0], table) or _keys(findings[0], table)
        rivals = [f for f in findings if _keys(f, table)[: len(place)] == place]
        findings = [f for f in findings if not any(f is rival for rival in rivals)]
        depth = max(len(_keys(finding, table)) for finding in rivals)
        finding = min(
            rivals,
            key=lambda f: (
                len(_keys(f, table)) < depth,
                is_wrong_form(f),
                f.get("ctx", {}).get("strangers", 0),
            ),
        )
        faults.append(_text(finding, _keys(finding, table), schema))
    return faults


def _text(finding: Finding, keys: list[str], schema: type[BaseModel]) -> str:
    if finding["type"] == "unknown_key":
        text = f"unknown key; {_suggestion(keys[-1], finding['ctx']['known'], schema)}"
    elif finding["type"] == "absent":
        heading = ".".join(key for key in keys if not key.isdigit())
        text = finding["ctx"]["remedy"].replace("{key}", heading)
    else:
        text = cause(finding)
    return f"{'.'.join(keys)}: {text}" if keys else text


def _steps(finding: Finding, table: Any) -> Iterator[str | None]:
    """The finding's place in the file, with None for pydantic's labels of union members."""
    absent = finding["type"] in ("missing", "absent")
    for part in finding["loc"][:-1] if absent else finding["loc"]:
        in_list = isinstance(table, list) and isinstance(part, int) and part < len(table)
        if in_list or (isinstance(table, dict) and part in table):
            table = table[part]
            yield str(part)
        else:
            yield None
    if absent:
        yield str(finding["loc"][-1])


def _keys(finding: Finding, table: Any) -> list[str]:
    return [key for key in _steps(finding, table) if key is not None]


def _union_of(finding: Finding, table: Any) -> list[Any]:
    steps = list(_steps(finding, table))
    return steps[: steps.index(None)] if None in steps else []


def _nearest(typed: str, known: list[str]) -> str | None:
    typed = typed.lower().replace("-", "_")[:100]
    by_lower_case = {key.lower(): key for key in known}
    near = difflib.get_close_matches(typed, by_lower_case, n=1)
    near = near or [key for key in by_lower_case if key.startswith(typed + "_")]
    return by_lower_case[near[0]] if near else None


def _suggestion(typed: str, known: list[str], schema: type[BaseModel]) -> str:
    name = typed.lower().replace("-", "_")
    elsewhere = [key for key in _dotted_keys(schema) if key.split(".")[-1] == name]
    if guesses := [*filter(None, [_nearest(typed, known)]), *elsewhere[:2]]:
        return f"did you mean {' or '.join(dict.fromkeys(guesses))}?"
    return f"the keys here are {', '.join(known)}"


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    is_class = isinstance(annotation, type) and get_origin(annotation) is None
    if is_class and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _dotted_keys(annotation: Any, parents: tuple[Any, ...] = ()) -> Iterator[str]:
    for section in _sections(annotation):
        for name, field in section.model_fields.items() if section not in parents else ():
            yield (key := field.alias or name)
            for inner in _dotted_keys(field.annotation, (*parents, section)):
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
