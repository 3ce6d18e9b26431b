"""Print SymPy expressions as C that vectorises."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import sympy
from sympy.printing.c import C99CodePrinter


class _Printer(C99CodePrinter):
    def __init__(self, names: Mapping[str, str], real: str) -> None:
        super().__init__({"user_functions": {"exp": "inline_exp", "tanh": "inline_tanh"}})
        self._names = names
        self._real = real

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return self._names.get(symbol.name, symbol.name)

    def _print_Float(self, number: sympy.Number) -> str:
        return f"({self._real}){float(number)!r}"

    _print_Rational = _print_Float

    def _print_Pow(self, power: sympy.Pow) -> str:
        if not power.exp.is_Integer:
            return super()._print_Pow(power)
        product = "*".join([f"({self._print(power.base)})"] * abs(int(power.exp)))
        return f"({product})" if power.exp > 0 else f"(1/({product}))"


def c_statements(
    assignments: Mapping[str, sympy.Expr], names: Mapping[str, str], real: str = "real"
) -> str:
    """A C block that assigns each expression to its target and shares common terms.

    `names` gives the C text of symbols; the others print as they are called.
    """
    printer = _Printer(names, real)
    shared, values = sympy.cse(list(assignments.values()), sympy.numbered_symbols("shared"))
    lines = [f"const __auto_type {name} = {printer.doprint(value)};" for name, value in shared]
    lines += [f"{t} = {printer.doprint(v)};" for t, v in zip(assignments, values, strict=True)]
    return "{ " + "\n".join(lines) + " }"


class Hoister:
    """Rewrites expressions for a loop, moving all that depends on numbers alone out of it."""

    def __init__(self, numbers: Collection[str]) -> None:
        self._numbers = numbers
        #: What to compute before the loop, and the symbol that stands for it inside.
        self.hoisted: dict[sympy.Expr, sympy.Symbol] = {}

    def __call__(self, expression: sympy.Expr) -> sympy.Expr:
        fields = [s for s in expression.free_symbols if s.name not in self._numbers]
        if not fields or not expression.is_polynomial(*fields):
            return self._hoist_parts(expression)
        polynomial = sympy.Poly(expression, *sorted(fields, key=str))
        terms = [(powers, self._symbol_for(factor)) for powers, factor in polynomial.terms()]
        nested = _nest(terms, polynomial.gens)
        plain = self._hoist_parts(expression)
        return min(nested, plain, key=sympy.count_ops)

    def _symbol_for(self, constant: sympy.Expr) -> sympy.Expr:
        if constant.is_Number:
            return constant
        return self.hoisted.setdefault(constant, sympy.Symbol(f"k{len(self.hoisted)}"))

    def _is_constant(self, expression: sympy.Expr) -> bool:
        return all(symbol.name in self._numbers for symbol in expression.free_symbols)

    def _hoist_parts(self, expression: sympy.Expr) -> sympy.Expr:
        if self._is_constant(expression):
            return self._symbol_for(expression)
        if expression.is_Symbol:
            return expression
        parts = expression.args
        if expression.is_Add or expression.is_Mul:
            constant, varying = sympy.sift(parts, self._is_constant, binary=True)
            parts = (expression.func(*constant), *varying)
        return expression.func(*map(self._hoist_parts, parts))


def _nest(
    terms: Sequence[tuple[tuple[int, ...], sympy.Expr]], fields: Sequence[sympy.Symbol]
) -> sympy.Expr:
    """Horner's rule in many variables: keep factoring out the one that most terms share."""
    counts = [sum(powers[i] > 0 for powers, _ in terms) for i in range(len(fields))]
    if max(counts) == 0:
        return sympy.Add(*(factor for _, factor in terms))
    i = counts.index(max(counts))
    inside = [((*p[:i], p[i] - 1, *p[i + 1 :]), factor) for p, factor in terms if p[i] > 0]
    outside = [(p, factor) for p, factor in terms if p[i] == 0]
    return _gather(fields[i] * _nest(inside, fields) + _nest(outside, fields))


def _gather(expression: sympy.Expr) -> sympy.Expr:
    """a b + a c + d as a (b + c) + d, for the factor a that most terms share, again and again."""
    terms = [set(sympy.Mul.make_args(term)) for term in sympy.Add.make_args(expression)]
    counts = Counter(factor for term in terms for factor in term if not factor.is_Number)
    common = max(sorted(counts, key=str), key=counts.__getitem__, default=None)
    if common is None or counts[common] == 1:
        return expression
    inside = sympy.Add(*(sympy.Mul(*term - {common}) for term in terms if common in term))
    outside = sympy.Add(*(sympy.Mul(*term) for term in terms if common not in term))
    return common * _gather(inside) + _gather(outside)
