"""Recorded arithmetic: what a cell model's equations are, wherever they were written.

A term is an operation on other terms. Equal terms are one object, so a model's rates form a graph
in which nothing is computed twice. It holds only numbers, names and the operations below, which is
why a model file can put no code into what is generated from it.
"""

import hashlib
import json
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NoReturn
from weakref import WeakValueDictionary

import numpy as np

#: Each is named as in C.
FUNCTIONS = ("exp", "log", "sqrt", "tanh", "sin", "cos", "asin", "acos", "atan", "floor")
CONDITIONS: dict[str, Any] = {
    "less": np.less,
    "at_most": np.less_equal,
    "equal": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
_OPERATIONS: dict[str, Any] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "negative": np.negative,
    "power": np.power,
    "where": np.where,
    **{name: getattr(np, "arc" + name[1:] if name[0] == "a" else name) for name in FUNCTIONS},
    **CONDITIONS,
}
_UFUNCS = {function: name for name, function in _OPERATIONS.items()}
_known: WeakValueDictionary[tuple[Any, ...], "Term"] = WeakValueDictionary()


def _operator(operation: str, reflected: bool = False) -> Callable[["Term", Any], "Term"]:
    return lambda a, b: apply(operation, b, a) if reflected else apply(operation, a, b)


class Term:
    """An `operation` on `operands`; or a leaf, whose `value` is a number or a name."""

    __slots__ = ("__weakref__", "leaves", "operands", "operation", "value")
    operation: str
    operands: tuple["Term", ...]
    value: Any
    #: The names of the states, parameters and inputs that it depends on, each with its kind.
    leaves: frozenset[tuple[str, str]]

    def __new__(cls, operation: str, operands: tuple["Term", ...], value: Any = None) -> "Term":
        key = (operation, value, *map(id, operands))
        if (term := _known.get(key)) is None:
            term = _known[key] = super().__new__(cls)
            term.operation, term.operands, term.value = operation, operands, value
            own = [(operation, value)] if isinstance(value, str) else []
            term.leaves = frozenset(own).union(*(operand.leaves for operand in operands))
        return term

    def uses(self, leaf: "Term") -> bool:
        return (leaf.operation, leaf.value) in self.leaves

    def is_number(self, value: float | None = None) -> bool:
        return self.operation == "number" and value in (None, self.value)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __lt__, __gt__ = _operator("less"), _operator("less", True)
    __le__, __ge__ = _operator("at_most"), _operator("at_most", True)
    __and__, __or__ = _operator("and"), _operator("or")
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> Any:
        return apply("equal", self, other)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __invert__(self) -> "Term":
        return apply("not", self)

    def __neg__(self) -> "Term":
        return apply("negative", self)

    def __pos__(self) -> "Term":
        return self

    def __abs__(self) -> "Term":
        return apply("where", self < 0, -self, self)

    def __bool__(self) -> NoReturn:
        raise TypeError("a state or parameter cannot steer `if`, `and`, `min` or `max`")

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **_: Any) -> Any:
        known = method == "__call__" and function in _UFUNCS
        return apply(_UFUNCS[function], *operands) if known else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return Term, (self.operation, self.operands, self.value)


def state(name: str) -> Term:
    return Term("state", (), name)


def parameter(name: str) -> Term:
    return Term("parameter", (), name)


#: The current from outside, in units of the potential per ms. It depolarises when positive.
STIMULUS = Term("input", (), "stimulus")


def as_term(value: Any) -> Term:
    if isinstance(value, Term):
        return value
    if not isinstance(value, Real | np.bool_):
        raise TypeError(f"expected a number, not {type(value).__name__}")
    return Term("number", (), float(value) + 0.0)


def apply(operation: str, *given: Any) -> Term:
    """The term of an operation, with what is plain from its numbers worked out."""
    conditions = {"where": 1, "and": 2, "or": 2, "not": 1}.get(operation, 0)
    operands = (
        *(_condition(as_term(x)) for x in given[:conditions]),
        *(quantity(x) for x in given[conditions:]),
    )
    if all(operand.is_number() for operand in operands):
        with np.errstate(all="ignore"):
            return as_term(float(_OPERATIONS[operation](*(x.value for x in operands))))
    simpler = _simpler(operation, operands[0], operands[-1], operands)
    return Term(operation, operands) if simpler is None else simpler


def quantity(value: Any) -> Term:
    """The term of a value, in which a condition counts as 1 or 0."""
    term = as_term(value)
    return apply("where", term, 1, 0) if term.operation in CONDITIONS else term


def _condition(term: Term) -> Term:
    return term if term.operation in CONDITIONS or term.is_number() else term != 0


def _simpler(operation: str, a: Term, b: Term, operands: Sequence[Term]) -> Term | None:
    match operation:
        case "where" if a.is_number() or operands[1] is b:
            return operands[1] if a.value else b
        case "and" | "or" if a.is_number() or b.is_number():
            number, other = (a, b) if a.is_number() else (b, a)
            return other if bool(number.value) == (operation == "and") else number
        case "add" | "subtract" if b.is_number(0):
            return a
        case "add" | "subtract" if a.is_number(0):
            return b if operation == "add" else -b
        case "multiply" | "divide" | "power" if b.is_number(1):
            return a
        case "multiply" | "divide" if a.is_number(0):
            return a
        case "multiply" if a.is_number(1) or b.is_number(0):
            return b
        case "multiply" if a.is_number(-1):
            return -b
        case "divide" if b.operation == "divide":
            return a * b.operands[1] / b.operands[0]
        case "negative" if a.operation == "negative":
            return a.operands[0]
        case "power" if b.is_number(0.5):
            return apply("sqrt", a)
    return None


def ordered(terms: Iterable[Term], whole: Container[Term] = ()) -> list[Term]:
    """The terms and all that they are made of, each after its operands. `whole` are not opened."""
    done: dict[Term, None] = {}
    waiting = list(terms)[::-1]
    while waiting:
        missing = [x for x in waiting[-1].operands if x not in done]
        if missing and waiting[-1] not in whole:
            waiting += missing[::-1]
        else:
            done[waiting.pop()] = None
    return list(done)


def substitute(terms: Iterable[Term], replacements: Mapping[Term, Any]) -> list[Term]:
    terms = list(terms)
    new = {old: as_term(value) for old, value in replacements.items()}
    for term in ordered(terms):
        if term not in new:
            operands = [new[x] for x in term.operands]
            new[term] = apply(term.operation, *operands) if operands else term
    return [new[term] for term in terms]


def evaluate(terms: Iterable[Term], leaves: Mapping[Term, Any]) -> list[Any]:
    """The terms' values, from a number or an array for each leaf."""
    terms, values = list(terms), dict(leaves)
    with np.errstate(all="ignore"):
        for term in ordered(terms):
            if term.operands:
                values[term] = _OPERATIONS[term.operation](*(values[x] for x in term.operands))
            elif term.is_number():
                values[term] = term.value
    return [values[term] for term in terms]


def to_rows(terms: Iterable[Term]) -> list[list[Any]]:
    """The terms as plain data for JSON. The last row lists which rows they are."""
    terms = list(terms)
    index = {term: row for row, term in enumerate(ordered(terms))}
    rows = [[t.operation, t.value, *(index[x] for x in t.operands)] for t in index]
    return [*rows, [index[term] for term in terms]]


def from_rows(rows: Sequence[Sequence[Any]]) -> list[Term]:
    terms: list[Term] = []
    for operation, value, *operands in rows[:-1]:
        terms.append(Term(operation, tuple(terms[row] for row in operands), value))
    return [terms[row] for row in rows[-1]]


def digest(terms: Iterable[Term], *data: Any) -> str:
    """A fingerprint of the terms and of further plain data."""
    return hashlib.sha256(json.dumps([to_rows(terms), data]).encode()).hexdigest()[:24]
