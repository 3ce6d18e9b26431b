"""Recorded arithmetic at every node, as C on vectors."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from string import Template
from typing import Any

from defib.cells.curves import find_curves
from defib.cells.term import CONDITIONS, FUNCTIONS, Term, apply, as_term, ordered, substitute
from defib.kernels.compiler import read_source
from defib.kernels.tables import DEGREE, INTERVALS, Axis

_FORMATS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "where": "where({}, {}, {})",
    "less": "(mask)({} < {})",
    "at_most": "(mask)({} <= {})",
    "equal": "(mask)({} == {})",
    "and": "{} & {}",
    "or": "{} | {}",
    "not": "~{}",
    **{name: f"v{name}({{}})" for name in FUNCTIONS},
}
_HIGHEST_PRODUCT = 32


@dataclass(frozen=True, eq=False)
class NodalMap:
    """The rows of one array from the rows of others. Leaves in no row are alike at all nodes."""

    inputs: tuple[tuple[Term, ...], ...]
    outputs: tuple[Term, ...]
    #: Of the table in which the curves of the potential are looked up.
    axis: Axis | None = None

    @cached_property
    def _by_node(self) -> frozenset[tuple[str, str]]:
        return frozenset().union(*(leaf.leaves for rows in self.inputs for leaf in rows))

    def is_uniform(self, term: Term) -> bool:
        return self._by_node.isdisjoint(term.leaves)

    @cached_property
    def choices(self) -> list[Term]:
        """The uniform conditions and exponents. Code is written for the values that they have."""
        found = (
            x
            for term in ordered(self.outputs)
            for place, x in enumerate(term.operands)
            if not self.is_uniform(term)
            and (x.operation in CONDITIONS or (term.operation, place) == ("power", 1))
        )
        return list(dict.fromkeys(x for x in found if self.is_uniform(x) and not x.is_number()))


def is_product(exponent: float) -> bool:
    """Whether such a power is multiplied out, which also suits a negative base."""
    return float(exponent).is_integer() and abs(exponent) <= _HIGHEST_PRODUCT


@lru_cache(maxsize=64)
def nodal_source(
    nodal: NodalMap, chosen: tuple[float | None, ...]
) -> tuple[str, list[Term], list[Term]]:
    """A kernel for these values of the choices, the uniform terms that it takes, and its curves.

    Its numbers are the count of nodes, two that cut them into pieces, and those terms' values.
    """
    settled = {
        x: value for x, value in zip(nodal.choices, chosen, strict=True) if value is not None
    }
    outputs = _cheapened(substitute(nodal.outputs, settled), nodal.is_uniform)
    places = {
        leaf: f"*streamed(a{k} + {row} * nodes)"
        for k, rows in enumerate(nodal.inputs)
        for row, leaf in enumerate(rows)
    }
    lines = [f"const double *a{k} = (double *)a[{k}] + i;" for k in range(len(nodal.inputs))]
    lines.append(f"double *out = (double *)a[{len(nodal.inputs)}] + i;")
    source, writer, axis = read_source("vectors.h"), _Writer(nodal), nodal.axis
    curves = find_curves(outputs, axis.potential, nodal.is_uniform) if axis else []
    if axis and curves:
        formulas = writer.statements(curves, {axis.potential: "potential"}, "values[{}]")
        sizes = {"curves": len(curves), "degree": DEGREE, "intervals": INTERVALS}
        table = Template(read_source("table.h"))
        source += table.substitute(vars(axis) | sizes, statements="\n  ".join(formulas))
        potential, last = places[axis.potential], len(nodal.inputs) + 1
        lines.append(f"Curves curves; look_up((double *)&{potential}, a[{last}], c, &curves);")
        places |= {curve: f"CURVE({k})" for k, curve in enumerate(curves)}
    lines += writer.statements(outputs, places, "*streamed(out + {} * nodes)")
    loop = read_source("nodal_loop.c").replace("$statements", "\n    ".join(lines))
    return source + loop, list(writer.uniform), curves


class _Writer:
    """Of statements. It numbers the uniform terms that they take."""

    def __init__(self, nodal: NodalMap) -> None:
        self._is_uniform = nodal.is_uniform
        self.uniform: dict[Term, int] = {}

    def statements(self, outputs: Sequence[Term], given: Mapping[Any, str], to: str) -> list[str]:
        """`given` has the code of terms that need no computing, and `to` that of a row's place."""
        lines, names = [], dict[Term, str]()

        def name(term: Term) -> str:
            if term.is_number() and math.isfinite(term.value):
                return f"ALL({term.value!r})"
            if self._is_uniform(term):
                return f"ALL(c[{self.uniform.setdefault(term, 3 + len(self.uniform))}])"
            return names[term]

        for row, output in enumerate(outputs):
            for term in ordered([output], given):
                if term not in names and not self._is_uniform(term):
                    kind = "mask" if term.operation in CONDITIONS else "vector"
                    value = given.get(term) or _FORMATS[term.operation].format(
                        *map(name, term.operands)
                    )
                    names[term] = f"x{len(names)}"
                    lines.append(f"const {kind} {names[term]} = {value};")
            lines.append(f"{to.format(row)} = {name(output)};")
        return lines


def _cheapened(terms: Sequence[Term], is_uniform: Callable[[Term], bool]) -> list[Term]:
    """The same with no powers, and with one division for each divisor."""
    every = ordered(terms)
    divisors = Counter(id(x.operands[1]) for x in every if x.operation == "divide")
    new: dict[Term, Term] = {}
    for term in every:
        operands = [new[x] for x in term.operands]
        if not operands or is_uniform(term):
            new[term] = term
        elif term.operation == "power":
            new[term] = _power(*operands)
        elif term.operation == "divide" and (
            is_uniform(operands[1]) or divisors[id(term.operands[1])] > 1
        ):
            new[term] = operands[0] * (1 / operands[1])
        else:
            new[term] = apply(term.operation, *operands)
    return [new[term] for term in terms]


def _power(base: Term, exponent: Term) -> Term:
    if not (exponent.is_number() and is_product(exponent.value)):
        return apply("exp", exponent * apply("log", base))
    result, left = as_term(1), abs(int(exponent.value))
    while left:
        result = result * base if left % 2 else result
        base, left = base * base, left // 2
    return result if exponent.value >= 0 else 1 / result
