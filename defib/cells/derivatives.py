"""Derivatives of recorded arithmetic, one operation at a time.

A switch has the derivative of the branch taken. The other branch may hold anything, even NaN.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Any

from defib.cells.term import CONDITIONS, Term, apply, as_term, ordered

_FLAT = ("floor", *CONDITIONS)
#: Terms to differentiate in one piece: for each, the one leaf that varies in it, and its slope.
Slopes = Mapping[Term, tuple[Term, Term]]


def slopes_of(curves: Sequence[Term], leaf: Term) -> Slopes:
    slopes = tangents(curves, {leaf: as_term(1)})
    return {curve: (leaf, slope) for curve, slope in zip(curves, slopes, strict=True)}


def tangents(
    terms: Sequence[Term], changes: Mapping[Term, Term], slopes: Slopes | None = None
) -> list[Term]:
    """The terms' changes, to first order, when these leaves change so."""
    zero, change, slopes = as_term(0), dict(changes), slopes or {}
    for term in ordered(terms, slopes):
        if term in slopes:
            leaf, slope = slopes[term]
            change[term] = slope * change.get(leaf, zero)
        elif term.operation == "where":
            branches = (change.get(x, zero) for x in term.operands[1:])
            change[term] = apply("where", term.operands[0], *branches)
        elif term.operands and term.operation not in _FLAT:
            given = enumerate(change.get(x, zero) for x in term.operands)
            parts = (_through(term, place, x) for place, x in given if x is not zero)
            change[term] = sum(parts, zero)
    return [change.get(term, zero) for term in terms]


def adjoints(
    terms: Sequence[Term],
    weights: Sequence[Term],
    leaves: Sequence[Term],
    slopes: Slopes | None = None,
) -> list[Term]:
    """The derivative of Σ weight × term in each of the leaves, with the weights held fixed."""
    wanted = {(leaf.operation, leaf.value) for leaf in leaves}
    # What each use hands back to a term, and the condition under which that use counts.
    uses: dict[Term, list[tuple[Term, Term | None]]] = {}
    for term, weight in zip(terms, weights, strict=True):
        uses.setdefault(term, []).append((weight, None))
    for term in reversed(ordered(terms)):
        if term not in uses or not term.operands or term.operation in _FLAT:
            continue
        counts = _any_of(condition for _, condition in uses[term])
        weight = _total(uses[term], counts)
        if slopes and term in slopes:
            leaf, slope = slopes[term]
            uses.setdefault(leaf, []).append((weight * slope, counts))
            continue
        for place, operand in enumerate(term.operands):
            if wanted.isdisjoint(operand.leaves) or (term.operation, place) == ("where", 0):
                continue
            use = weight, counts
            if term.operation == "where":
                taken = term.operands[0] if place == 1 else ~term.operands[0]
                use = weight, taken if counts is None else counts & taken
            else:
                use = _through(term, place, weight), counts
            uses.setdefault(operand, []).append(use)
    return [_total(uses.get(leaf, []), None) for leaf in leaves]


def _any_of(conditions: Iterable[Term | None]) -> Term | None:
    distinct = dict.fromkeys(conditions)
    return None if None in distinct else reduce(or_, distinct)  # type: ignore[arg-type]


def _total(uses: Iterable[tuple[Term, Term | None]], counts: Term | None) -> Term:
    """Their sum, which is right wherever `counts` holds."""
    parts = (x if own is counts else apply("where", own, x, 0) for x, own in uses)
    return sum(parts, as_term(0))


def _through(term: Term, place: int, factor: Term) -> Term:
    """`factor` times the term's derivative in one operand."""
    a, b = term.operands[0], term.operands[-1]
    slope: Any
    match term.operation, place:
        case ("add", _) | ("subtract", 0):
            return factor
        case ("negative", _) | ("subtract", 1):
            return -factor
        case "multiply", _:
            slope = a if place else b
        case "divide", _:
            return -(factor * (1 / b) * term) if place else factor * (1 / b)
        case "power", 0:
            slope = b * a ** (b - 1)
        case "power", 1:
            slope = term * apply("log", apply("where", a > 0, a, 1))
        case "exp", _:
            slope = term
        case "log", _:
            slope = 1 / a
        case "sqrt", _:
            slope = 0.5 / term
        case "tanh", _:
            slope = 1 - term * term
        case "sin", _:
            slope = apply("cos", a)
        case "cos", _:
            slope = -apply("sin", a)
        case "asin" | "acos", _:
            slope = (1 if term.operation == "asin" else -1) / apply("sqrt", 1 - a * a)
        case "atan", _:
            slope = 1 / (1 + a * a)
        case _:
            raise NotImplementedError(term.operation)
    return factor * slope
