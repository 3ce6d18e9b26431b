"""The variables of a Myokit model as terms, in the file's own units and under their full names."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import myokit

from defib.base.errors import InputError
from defib.cells.files.parsing import ParsedFile
from defib.cells.term import FUNCTIONS, Term, apply, as_term, evaluate, parameter, quantity, state

TIME = Term("input", (), "time")


def _floor(x: Any) -> Term:
    return apply("floor", x)


def _piecewise(*parts: Term) -> Term:
    return parts[0] if len(parts) == 1 else apply("where", *parts[:2], _piecewise(*parts[2:]))


_RULES: dict[str, Callable[..., Term]] = {
    "PrefixPlus": lambda x: x,
    "PrefixMinus": lambda x: -x,
    "Plus": lambda a, b: a + b,
    "Minus": lambda a, b: a - b,
    "Multiply": lambda a, b: a * b,
    "Divide": lambda a, b: a / b,
    "Quotient": lambda a, b: _floor(a / b),
    "Remainder": lambda a, b: a - b * _floor(a / b),
    "Power": lambda a, b: a**b,
    "Tan": lambda x: apply("sin", x) / apply("cos", x),
    "Log": lambda x, base=math.e: apply("log", x) / apply("log", base),
    "Log10": lambda x: apply("log", x) / math.log(10),
    "Ceil": lambda x: -_floor(-x),
    "Abs": abs,
    "If": _piecewise,
    "Piecewise": _piecewise,
    "Not": lambda x: ~x,
    "Equal": lambda a, b: a == b,
    "NotEqual": lambda a, b: a != b,
    "More": lambda a, b: a > b,
    "Less": lambda a, b: a < b,
    "MoreEqual": lambda a, b: a >= b,
    "LessEqual": lambda a, b: a <= b,
    "And": lambda a, b: a & b,
    "Or": lambda a, b: a | b,
}


class Translation:
    """`pinned` gives terms that stand in for some variables, by full name."""

    def __init__(self, parsed: ParsedFile, pinned: Mapping[str, Term] | None = None) -> None:
        self._parsed, self._pinned = parsed, pinned or {}
        self._known: dict[str, Term] = {}
        self._open: list[str] = []
        #: The value of each constant that has been met, and of each state at the start.
        self.values: dict[Term, float] = {TIME: 0.0}
        states = list(parsed.model.states())
        self.rates = {v.qname(): quantity(self._definition(v)) for v in states}
        for variable in states:
            start = self._term(variable.initial_value())
            self.values[state(variable.qname())] = self.value(start)

    def value(self, term: Term) -> float:
        """At the start."""
        return float(evaluate([term], self.values)[0])

    def variable(self, variable: Any) -> Term:
        name = variable.qname()
        if name in self._pinned:
            return self._pinned[name]
        if variable.is_state():
            return state(name)
        if variable.binding() == "time":
            return TIME
        if variable.binding() == "pace":
            return self._pace()
        if not variable.rhs().is_literal() or variable.binding():
            return self._definition(variable)
        self.values[parameter(name)] = self._definition(variable).value
        return parameter(name)

    def _pace(self) -> Term:
        if (event := self._parsed.event) is None:
            return quantity(TIME < 0)
        since = TIME - event.start()
        phase = since - event.period() * _floor(since / event.period()) if event.period() else since
        return apply("where", (since >= 0) & (phase < event.duration()), event.level(), 0)

    def _definition(self, variable: Any) -> Term:
        name = variable.qname()
        if name in self._open:
            loop = " → ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"an algebraic loop cannot be solved: {loop}")
        if name not in self._known:
            self._open.append(name)
            self._known[name] = self._term(variable.rhs())
            self._open.pop()
        return self._known[name]

    def _term(self, expression: Any) -> Term:
        kind = type(expression).__name__
        if isinstance(expression, myokit.Number):
            return as_term(expression.eval())
        if isinstance(expression, myokit.Derivative):
            return self._definition(expression.var())
        if isinstance(expression, myokit.Name):
            return self.variable(expression.var())
        if kind not in _RULES and kind.lower() not in FUNCTIONS:
            raise InputError(f"'{self._open[-1]}' uses {kind}, which is not supported")
        operands = [self._term(operand) for operand in expression]
        return _RULES[kind](*operands) if kind in _RULES else apply(kind.lower(), *operands)
