"""The rates of one cell as C."""

import math
from collections.abc import Mapping, Sequence

from defib.cells.term import FUNCTIONS, STIMULUS, Term, ordered, parameter, state

_FORMATS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "power": "pow({}, {})",
    "where": "{} ? {} : {}",
    "less": "{} < {}",
    "at_most": "{} <= {}",
    "equal": "{} == {}",
    "and": "{} && {}",
    "or": "{} || {}",
    "not": "!{}",
    **{name: name + "({})" for name in FUNCTIONS},
}


def rates_source(rates: Mapping[str, Term], parameters: Sequence[str]) -> tuple[str, int]:
    """C for `prepare(c)` and `rates(y, c, out)`, and the length of c.

    c holds the stimulus, then the parameters, and then what `prepare` derives from them.
    """
    code = {state(name): f"y[{i}]" for i, name in enumerate(rates)}
    inputs = [STIMULUS, *map(parameter, parameters)]
    code |= {leaf: f"c[{i}]" for i, leaf in enumerate(inputs)}
    first, *others = rates.values()
    results = [first + STIMULUS, *others]
    prepare: list[str] = []
    body: list[str] = []
    for term in ordered(results):
        if term.is_number():
            code[term] = _number(term.value)
        elif term.operands:
            value = _operation(term, [code[operand] for operand in term.operands])
            if all(kind == "parameter" for kind, _ in term.leaves):
                code[term] = f"c[{len(inputs) + len(prepare)}]"
                prepare.append(f"{code[term]} = {value};")
            else:
                code[term] = f"x{len(body)}"
                body.append(f"const double {code[term]} = {value};")
    lines = [
        "#include <math.h>",
        "void prepare(double *c) {",
        *prepare,
        "}",
        "void rates(const double *y, const double *c, double *restrict out) {",
        *body,
        *(f"out[{i}] = {code[result]};" for i, result in enumerate(results)),
        "}",
    ]
    return "\n".join(lines), len(inputs) + len(prepare)


def _operation(term: Term, operands: list[str]) -> str:
    exponent = term.operands[-1]
    if term.operation == "power" and exponent.is_number() and exponent.value in range(1, 9):
        return " * ".join([operands[0]] * int(exponent.value))
    return _FORMATS[term.operation].format(*operands)


def _number(value: float) -> str:
    if math.isfinite(value):
        return f"({float(value)!r})"
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "(-INFINITY)"
