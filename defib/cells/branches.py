"""Keep the branch that a switch does not take from spoiling derivatives."""

from collections.abc import Sequence

from defib.cells.term import Term, apply, ordered, substitute


def keep_branches_finite(terms: Sequence[Term]) -> list[Term]:
    """The same terms, with harmless arguments in a branch that its condition shields.

    In where(x > 0, log(x), 0), the logarithm gets 1 in place of a negative x. Its derivative,
    which a gradient multiplies by 0, would otherwise be NaN.
    """
    new: dict[Term, Term] = {}
    for term in ordered(terms):
        operands = [new[x] for x in term.operands]
        if term.operation == "where":
            condition, then, otherwise = operands
            operands[1:] = _shielded(then, condition), _shielded(otherwise, ~condition)
        new[term] = apply(term.operation, *operands) if operands else term
    return [new[term] for term in terms]


def _shielded(branch: Term, taken: Term) -> Term:
    def states(term: Term) -> set[str]:
        return {name for kind, name in term.leaves if kind == "state"}

    tested, safe = set(ordered([taken])), {}
    for term in ordered([branch]):
        place, last = int(term.operation == "divide"), [term, *term.operands][-1]
        whole = term.operation == "power" and last.is_number() and last.value.is_integer()
        if term.operation in ("log", "sqrt", "power", "divide") and not whole:
            argument = term.operands[place]
            guarded = argument in tested if place else states(argument) == states(taken)
            if guarded and states(argument) and term not in tested:
                operands = list(term.operands)
                operands[place] = apply("where", taken, argument, 1)
                safe[term] = apply(term.operation, *operands)
    return substitute([branch], safe)[0]
