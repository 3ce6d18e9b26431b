"""Remove the 0/0 points of rates such as (V + 47) / (1 - exp(-(V + 47) / 10)).

Where a product has a zero and a pole at the same potential, whatever the parameters and the other
states, the common factor u is cancelled, and exp(u) - 1 becomes exprel(u). Nothing is approximated.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from defib.cells.functions import exprel
from defib.cells.linear import linear_forms
from defib.cells.term import Term, apply, evaluate, ordered

_PRODUCTS = ("multiply", "divide", "negative")
_SUMS = ("add", "subtract")


def remove_singularities(
    terms: Sequence[Term], potential: Term, usual: Mapping[Term, float], span: float
) -> list[Term]:
    """The same terms without 0/0 points, and without the branches that guarded those points.

    `usual` has a value for each leaf, and `span` is about the height of a beat.
    """
    mender = _Mender(potential, usual, span)
    new: dict[Term, Term] = {}
    for term in ordered(terms):
        operands = [new[x] for x in term.operands]
        new[term] = mender.mend(apply(term.operation, *operands)) if operands else term
    return [new[term] for term in terms]


def remaining_points(
    rates: Mapping[str, Term], potential: Term, usual: Mapping[Term, float], span: float
) -> dict[str, float]:
    """For each rate that still has one, a potential near the usual ones where it divides by 0."""
    mender, points = _Mender(potential, usual, span), {}
    divisors = [term.operands[1] for term in ordered(rates.values()) if term.operation == "divide"]
    roots = {mender.root(u) for divisor in divisors for u in mender.candidates(divisor)}
    for root in sorted(x for x in roots if abs(x - usual[potential]) < 2 * span):
        around = root + span * np.array([-1e-5, 0, 1e-5])
        values = evaluate(rates.values(), {**usual, potential: around})
        for name, value in zip(rates, values, strict=True):
            below, at, above = np.broadcast_to(value, 3)
            if not abs(below - 2 * at + above) <= 1e-3 * (abs(below) + abs(above)):
                points[name] = root
    return points


class _Mender:
    def __init__(self, potential: Term, usual: Mapping[Term, float], span: float) -> None:
        self._potential, self._usual, self._span = potential, usual, span
        self._linear = linear_forms(potential)
        random = np.random.default_rng(0)
        self._trials = {
            leaf: (value or 0.01) * random.uniform(0.9, 1.1, 3) for leaf, value in usual.items()
        }
        self._exponents: dict[Term, list[Term]] = {}
        #: Each mended term, with the u that was cancelled in it.
        self._mended: dict[Term, Term] = {}

    def mend(self, term: Term) -> Term:
        if not term.uses(self._potential):
            return term
        if term.operation == "where":
            return self._unguarded(term)
        if term.operation not in ("multiply", "divide"):
            return term
        a, b = term.operands
        for u in self.candidates(term):
            for power in (-1, 1):
                other = power if term.operation == "divide" else -power
                left = self._times(a, u, power, {})
                if left is not None and (right := self._times(b, u, other, {})) is not None:
                    mended = apply(term.operation, left, right)
                    self._mended[mended] = u
                    return self.mend(mended)
        return term

    def root(self, u: Term) -> float:
        """The potential at which u is 0, for the usual values."""
        form = self._linear(u)
        return math.nan if form is None else float(evaluate([-form[0] / form[1]], self._usual)[0])

    def candidates(self, term: Term) -> list[Term]:
        """The u of each factor exp(u) - 1."""
        if term not in self._exponents:
            found: list[Term] = []
            if (difference := self._difference(term)) is not None:
                found = [difference[1]]
            elif term.operation in (*_PRODUCTS, *_SUMS, "power"):
                found = [u for operand in term.operands for u in self.candidates(operand)]
            self._exponents[term] = list(dict.fromkeys(found))
        return self._exponents[term]

    def _difference(self, term: Term) -> tuple[Term, Term] | None:
        """The k and u of a term k (exp(u) - 1), where u is linear in the potential."""
        if term.operation not in _SUMS or not term.uses(self._potential):
            return None
        (a, x), (b, y) = map(_exponential, term.operands)
        b = -b if term.operation == "subtract" else b
        if x is None:
            a, x, b, y = b, y, a, x
        if x is None or not -math.inf < a * b < 0:
            return None
        u = (x if y is None else x - y) + math.log(-a / b)
        if self._linear(u) is None or not u.uses(self._potential):
            return None
        return -b * apply("exp", 0 if y is None else y), u

    def _ratio(self, term: Term, u: Term) -> Term | None:
        """term / u, if the term is linear in the potential and has the root of u."""
        top, bottom = self._linear(term), self._linear(u)
        if top is None or bottom is None:
            return None
        a, b, c, d = evaluate([*top, *bottom], self._trials)
        same = np.abs(a * d - b * c) <= 1e-13 * self._span * np.abs(b * d)
        return top[1] / bottom[1] if np.all(same) else None

    def _times(self, term: Term, u: Term, power: int, seen: dict[Any, Term | None]) -> Term | None:
        """term × u ** power, if that cancels a pole (1) or a zero (-1) of the term."""
        if not term.uses(self._potential):
            return term if term.is_number(0) else None
        if (key := (id(term), power)) not in seen:
            seen[key] = self._cancelled(term, u, power, seen)
        return seen[key]

    def _cancelled(self, term: Term, u: Term, power: int, seen: dict[Any, Any]) -> Term | None:
        if power < 0:
            if (ratio := self._ratio(term, u)) is not None:
                return ratio
            if (difference := self._difference(term)) is not None:
                factor, exponent = difference
                ratio = self._ratio(exponent, u)
                return None if ratio is None else factor * ratio * exprel(exponent)
        operation, operands = term.operation, list(term.operands)
        if operation in _PRODUCTS:
            for place, operand in enumerate(operands):
                own = -power if (operation, place) == ("divide", 1) else power
                if (part := self._times(operand, u, own, seen)) is not None:
                    return apply(operation, *operands[:place], part, *operands[place + 1 :])
        elif operation in (*_SUMS, "where"):
            parts = [self._times(operand, u, power, seen) for operand in operands[-2:]]
            if all(part is not None for part in parts):
                return apply(operation, *operands[:-2], *parts)
        elif operation == "power" and operands[1].value in (-1, 2, 3):
            base, n = operands[0], operands[1].value
            if (part := self._times(base, u, power if n > 0 else -power, seen)) is not None:
                return 1 / part if n < 0 else part * base ** (n - 1)
        return None

    def _unguarded(self, term: Term) -> Term:
        """The mended branch alone, if the other is taken only at its former 0/0 point."""
        condition, *branches = term.operands
        if not condition.uses(self._potential):
            return term
        exact = any(part.operation == "equal" for part in ordered([condition]))
        for taken, branch in zip((True, False), branches, strict=True):
            for part in ordered([branch]):
                if part not in self._mended:
                    continue
                root = self.root(self._mended[part])
                offsets = self._span * np.array([0, -0.005, 0.005, -0.31, 0.31, -1.1, 1.1])
                holds = evaluate([condition], {**self._usual, self._potential: root + offsets})[0]
                if np.all(holds[1:] == taken) and (exact or holds[0] != taken):
                    return branch
        return term


def _exponential(term: Term) -> tuple[float, Term | None]:
    """The k and x of k exp(x), with no x for a number. k is NaN for any other term."""
    if term.is_number():
        return term.value, None
    if term.operation == "exp":
        return 1.0, term.operands[0]
    if term.operation == "negative":
        factor, exponent = _exponential(term.operands[0])
        return -factor, exponent
    if term.operation in ("multiply", "divide"):
        (a, x), (b, y) = map(_exponential, term.operands)
        if term.operation == "divide":
            b, y = 1 / b if b else math.nan, None if y is None else -y
        if x is None or y is None:
            return a * b, (y if x is None else x)
    return math.nan, None
