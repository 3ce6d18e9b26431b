"""A cell model as straight-line SymPy statements, from which tissue code is generated."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from defib.cells.term import CONDITIONS, STIMULUS, Term, ordered, state

Statement = tuple[sympy.Symbol, sympy.Expr]


class Gate(NamedTuple):
    """A state y with dy/dt = source - decay × y, where neither depends on y and decay > 0.

    With both held for a step h, y moves exactly to s + (y - s) exp(-h decay), s = source / decay.
    """

    source: sympy.Expr
    decay: sympy.Expr


@dataclass(frozen=True, eq=False)
class CellSystem:
    """The equations of a cell, with time in ms:

        d states[0]/dt = rates[0] + stimulus,        d states[i]/dt = rates[i].

    `rates[0]` never depends on the stimulus. Other rates may, where its ions are counted.

    Symbols are named y0, y1, … (states), p0, p1, … (parameters), `stimulus` and x0, x1, …, so
    that no name from a file reaches generated code. Rates and the parts of gates are symbols or
    numbers. Each statement assigns a new symbol from earlier ones, and is short: differentiate
    them one by one, and never inline them. An expression holds only arithmetic, powers, exp, log,
    tanh, sin, cos, asin, acos, atan, floor and `Piecewise` with two branches. Arguments of
    functions, branches and the sides of comparisons are symbols or numbers. A part that depends on
    parameters alone, or on those and the potential, has a statement of its own, to hoist or to
    tabulate.

    There are no 0/0 points. Both branches of a `Piecewise` are computed. Its derivative is that
    of the branch taken; conditions and floor have none.
    """

    #: In the order of `CellModel.states`.
    states: tuple[sympy.Symbol, ...]
    #: By name, in the order of `CellModel.parameters`.
    parameters: Mapping[str, sympy.Symbol]
    #: In units of the potential per ms. It depolarises when positive.
    stimulus: sympy.Symbol
    statements: tuple[Statement, ...]
    rates: tuple[sympy.Expr, ...]
    #: By the index of the state. States of Markov chains are among them; the potential is not.
    gates: Mapping[int, Gate]
    #: The states, parameters and stimulus on which each symbol depends, itself included.
    inputs: Mapping[sympy.Symbol, frozenset[sympy.Symbol]]

    def needed_for(self, results: Iterable[sympy.Expr]) -> list[Statement]:
        """The statements that these results need, in order."""
        wanted = set().union(*(result.free_symbols for result in results))
        kept = []
        for symbol, expression in reversed(self.statements):
            if symbol in wanted:
                wanted |= expression.free_symbols
                kept.append((symbol, expression))
        return kept[::-1]


def build_system(
    rates: Mapping[str, Term], parameters: Sequence[Term], forms: Mapping[str, Sequence[Term]]
) -> CellSystem:
    """`forms` has the source and the decay of each gate."""
    states = [state(name) for name in rates]
    symbols: dict[Term, Any] = {STIMULUS: sympy.Symbol("stimulus")}
    for letter, leaves in (("y", states), ("p", parameters)):
        symbols |= {leaf: sympy.Symbol(f"{letter}{i}") for i, leaf in enumerate(leaves)}
    by_leaf = {(leaf.operation, leaf.value): symbol for leaf, symbol in symbols.items()}
    inputs = {symbol: frozenset([symbol]) for symbol in symbols.values()}
    gates = {index: forms[name] for index, name in enumerate(rates) if name in forms}
    results = [*rates.values(), *(part for gate in gates.values() for part in gate)]
    named = _named(results, states[0])
    statements: list[Statement] = []
    for term in ordered(results):
        if term.is_number():
            whole = term.value.is_integer() and abs(term.value) <= 64
            symbols[term] = sympy.Integer(int(term.value)) if whole else sympy.Float(term.value, 17)
        elif term.operands:
            symbols[term] = _expression(term.operation, *(symbols[x] for x in term.operands))
            if term in named:
                symbol = sympy.Symbol(f"x{len(statements)}")
                statements.append((symbol, symbols[term]))
                symbols[term], inputs[symbol] = symbol, frozenset(map(by_leaf.get, term.leaves))
    return CellSystem(
        states=tuple(symbols[leaf] for leaf in states),
        parameters={leaf.value: symbols[leaf] for leaf in parameters},
        stimulus=symbols[STIMULUS],
        statements=tuple(statements),
        rates=tuple(symbols[rate] for rate in rates.values()),
        gates={index: Gate(symbols[a], symbols[b]) for index, (a, b) in gates.items()},
        inputs=inputs,
    )


def _named(results: Sequence[Term], potential: Term) -> set[Term]:
    """The terms that get a statement. The others are written out where they are used."""

    def level(term: Term) -> int:
        varying = {leaf for leaf in term.leaves if leaf[0] != "parameter"}
        return 0 if not varying else 1 if varying == potential.leaves else 2

    arithmetic = ("add", "subtract", "multiply", "divide", "negative")
    terms = ordered(results)
    uses = Counter(id(operand) for term in terms for operand in term.operands)
    named, size = set(results), {}
    for term in terms:
        size[term] = 1
        for operand in term.operands:
            plain = term.operation in arithmetic and operand.operation in (*arithmetic, "power")
            alone = uses[id(operand)] == 1 and level(operand) == level(term)
            if plain and alone and size[operand] < 8:
                size[term] += size[operand]
            else:
                named.add(operand)
    return {term for term in named if term.operation not in CONDITIONS}


def _expression(operation: str, *x: Any) -> Any:
    match operation:
        case "add":
            return x[0] + x[1]
        case "subtract":
            return x[0] - x[1]
        case "multiply":
            return x[0] * x[1]
        case "divide":
            return x[0] / x[1]
        case "negative":
            return -x[0]
        case "power":
            return x[0] ** x[1]
        case "where":
            return sympy.Piecewise((x[1], x[0]), (x[2], True))
    names = {"less": "Lt", "at_most": "Le", "equal": "Eq", "and": "And", "or": "Or", "not": "Not"}
    return getattr(sympy, names.get(operation, operation))(*x)
