"""Checking Python arguments against their annotations, in the words used for a file's keys."""

import inspect
import operator
import reprlib
import types
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce, wraps
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
)
from pydantic_core import core_schema

from defib.base.errors import InputError, suggestion

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Unbounded = Annotated[float, Field(allow_inf_nan=True)]
Count = Annotated[int, Field(ge=1)]

Kind = TypeVar("Kind")
Target = TypeVar("Target", bound=Callable[..., Any])

_CONFIG = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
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


def checked(target: Target) -> Target:
    """Make a function or a class check and convert its arguments, and raise InputError.

    A `Sequence[X]` becomes a tuple, and one X alone will do for it. `Any` is left unchecked.
    """
    function = target.__init__ if isinstance(target, type) else target  # type: ignore[misc]
    signature, title = inspect.signature(function), target.__qualname__

    @cache
    def hints() -> dict[str, Any]:
        return get_type_hints(function, include_extras=True)

    @cache
    def adapter(name: str) -> TypeAdapter[Any]:
        return TypeAdapter(_validating(hints()[name]), config=_CONFIG)

    @wraps(function)
    def call(*values: Any, **named: Any) -> Any:
        bound, faults = _bind(title, signature, values, named), []
        for name, value in bound.arguments.items():
            if name in hints() and value is not signature.parameters[name].default:
                try:
                    bound.arguments[name] = _convert(adapter(name), value)
                except InputError as error:
                    faults.append(f"{title}: {name}{error}")
        if faults:
            raise InputError("\n".join(faults))
        return function(*bound.args, **bound.kwargs)

    if not isinstance(target, type):
        return call  # type: ignore[return-value]
    target.__init__ = call  # type: ignore[misc]
    return target


def _bind(
    title: str, signature: inspect.Signature, values: tuple[Any, ...], named: dict[str, Any]
) -> inspect.BoundArguments:
    try:
        return signature.bind(*values, **named)
    except TypeError as error:
        known = [name for name in signature.parameters if name != "self"]
        typed = next((name for name in named if name not in known), None)
        fault = f"{typed}: unknown argument; {suggestion(typed, known)}" if typed else error
        raise InputError(f"{title}: {fault}") from None


def _convert(adapter: TypeAdapter[Any], value: Any) -> Any:
    """An error's text goes on from the argument's name."""
    value = value.item() if isinstance(value, np.generic) else value
    try:
        converted = adapter.validate_python(value)
    except ValidationError as error:
        findings = error.errors()
        finding = min(findings, key=lambda f: (is_wrong_form(f), -len(_positions(f))))
        raise InputError(
            "".join(f".{k}" for k in _positions(finding)) + f": {cause(finding)}"
        ) from None
    if isinstance(value, bool) and not isinstance(converted, bool):
        raise InputError(": should be a number, not true or false")
    return converted


def _positions(finding: Mapping[str, Any]) -> list[int]:
    return [part for part in finding["loc"] if isinstance(part, int)]


def is_wrong_form(finding: Mapping[str, Any]) -> bool:
    return finding["type"].endswith(("_type", "_parsing", "is_instance_of")) or isinstance(
        finding.get("ctx", {}).get("error"), _WrongClass
    )


def cause(finding: Mapping[str, Any]) -> str:
    """One of pydantic's findings, as the end of a message."""
    kind = finding["type"]
    if kind == "missing":
        return "is required but missing"
    if kind in ("value_error", "assertion_error"):
        return str(finding["ctx"]["error"])
    text = _EXPECTED.get(kind) or finding["msg"].removeprefix("Input ")
    text = text.replace("Tuple ", "").replace("List ", "").replace(" after validation", "")
    given = finding["input"]
    return text if isinstance(given, dict | list) else f"{text}, not {repr(given)[:60]}"


class Held:
    """An object given from Python, where a problem file would name a file or a model."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __repr__(self) -> str:
        return f"a {type(self.value).__name__}"

    def of(self, kind: type[Kind]) -> Kind:
        try:
            return _instance(kind, self.value)
        except _WrongClass as error:
            raise InputError(str(error)) from None

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        return core_schema.is_instance_schema(cls)


class _WrongClass(ValueError):
    pass


def instance_of(kind: type) -> PlainValidator:
    """Takes such objects as they are, without looking inside."""
    return PlainValidator(partial(_instance, kind))


def _instance(kind: type, value: Any) -> Any:
    if isinstance(value, kind):
        return value
    if kind is np.ndarray and isinstance(value, list | tuple):
        try:
            return np.array(value, float)
        except (TypeError, ValueError):
            pass
    name = "an array" if kind is np.ndarray else f"a defib.{kind.__name__}"
    given = type(value).__name__ if hasattr(value, "__dict__") else reprlib.repr(value)
    raise _WrongClass(f"should be {name}, not {given}")


def _several(kind: Any) -> Any:
    def listed(value: Any) -> Any:
        return value if isinstance(value, list | tuple | range | np.ndarray) else [value]

    return Annotated[tuple[kind, ...], BeforeValidator(listed)]


def _validating(hint: Any) -> Any:
    """The annotation, with this package's classes and arrays to be taken as they are."""
    hint = getattr(hint, "__value__", hint)  # an alias, as NumPy's NDArray may be
    origin, parts = get_origin(hint), get_args(hint)
    kind = origin or hint
    if origin in (Union, types.UnionType):
        return reduce(operator.or_, map(_validating, parts))
    if origin is Sequence:
        return _several(_validating(parts[0]))
    if origin in (Mapping, dict):
        return dict[parts[0], _validating(parts[1])]  # type: ignore[misc, valid-type]
    if origin is Callable:
        return Annotated[Callable, None]
    if origin is Annotated and get_origin(parts[0]) is Sequence:
        return Annotated[_validating(parts[0]), *parts[1:]]
    if origin in (Annotated, Literal) or hint is Any or not isinstance(kind, type):
        return hint
    if kind is np.ndarray or kind.__module__.startswith("defib"):
        return Annotated[Any, instance_of(kind)]
    return hint
