"""The cheapest exact quadrature for each term of an integrand on a grid of Q1 cells.

The scheme prescribes 3 × 3 Gauss points. For polynomials of low degree, rules with points on the
cell's edges give the same integral, and neighbours share those points.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations

import sympy


@dataclass(frozen=True)
class Point:
    """On [0, 1]. One at 0 stands for the point at 1 of the cell before as well."""

    place: float
    weight: float

    @property
    def is_shared(self) -> bool:
        return self.place == 0

    @property
    def scale(self) -> float:
        return max(self.place, 1 - self.place)

    @property
    def basis(self) -> tuple[float, float]:
        """Both basis functions over `scale`. One is then 1, which saves a multiplication."""
        ratio = (1 - self.scale) / self.scale
        return (1.0, ratio) if self.place <= 0.5 else (ratio, 1.0)


Rule = tuple[Point, ...]


def _pair(outer: float, weight: float) -> Rule:
    return Point(1 - outer, weight), Point(outer, weight)


#: Exact up to the degrees 3, 5 and 5.
SIMPSON = (Point(0, 1 / 3), Point(0.5, 2 / 3))
LOBATTO = (Point(0, 1 / 6), *_pair(0.5 + math.sqrt(0.05), 5 / 12))
GAUSS = (Point(0.5, 4 / 9), *_pair(0.5 + math.sqrt(0.15), 5 / 18))


class Splitter:
    """Where two fields appear only as their sum, that sum is interpolated in their place."""

    def __init__(self, fields: Collection[str]) -> None:
        self._fields = set(map(sympy.Symbol, fields))
        #: What each new symbol is the sum of.
        self.sums: dict[sympy.Symbol, sympy.Expr] = {}

    def fields_in(self, expression: sympy.Expr) -> list[sympy.Symbol]:
        return sorted(expression.free_symbols & (self._fields | self.sums.keys()), key=str)

    def split(self, integrand: sympy.Expr, tests: int) -> dict[Rule, sympy.Expr]:
        """For an integrand that is multiplied by so many basis functions."""
        fields = self.fields_in(integrand)
        if not fields:
            return {SIMPSON: integrand}
        if not integrand.is_polynomial(*fields):
            return {GAUSS: integrand}
        terms = _terms(integrand, fields)
        if max(terms.values()) + tests > 5:
            return {GAUSS: integrand}
        high = sympy.Add(*(term for term, degree in terms.items() if degree + tests > 3))
        low = sympy.Add(*(term for term, degree in terms.items() if degree + tests <= 3))
        high = self.merged(high)
        # A low term in the high ones' fields costs less among them.
        known = set(self.fields_in(high))
        for total in sorted(known & self.sums.keys(), key=str):
            first, second = self.sums[total].args
            low = low.xreplace({first: total - second})
        others = set(self.fields_in(low)) - known
        alike = low.xreplace(dict.fromkeys(others, sympy.S.Zero)) if known else sympy.S.Zero
        rest = sympy.expand((low - alike).xreplace(self.sums))
        pieces = {LOBATTO: high + alike, SIMPSON: self.merged(rest)}
        return {rule: piece for rule, piece in pieces.items() if piece != 0}

    def merged(self, polynomial: sympy.Expr) -> sympy.Expr:
        fields = self.fields_in(polynomial)
        slopes = {field: sympy.expand(polynomial.diff(field)) for field in fields}
        for first, second in combinations(fields, 2):
            if {first, second} <= polynomial.free_symbols and slopes[first] == slopes[second]:
                total = sympy.Symbol(f"{first}_plus_{second}")
                self.sums[total] = first + second
                polynomial = polynomial.xreplace({first: total, second: sympy.S.Zero})
        return polynomial


def _terms(polynomial: sympy.Expr, fields: list[sympy.Symbol]) -> dict[sympy.Expr, int]:
    """Each with its degree."""
    terms = sympy.Add.make_args(sympy.expand(polynomial))
    return {term: sum(int(term.as_coeff_exponent(f)[1]) for f in fields) for term in terms}
