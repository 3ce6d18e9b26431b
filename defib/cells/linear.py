"""Which terms are linear in a variable."""

from collections.abc import Callable

from defib.cells.term import Term, apply, as_term

#: The a and b of a + b x. Neither depends on x.
LinearForm = tuple[Term, Term]


def linear_forms(variable: Term) -> Callable[[Term], LinearForm | None]:
    """A function that gives a term's form in this leaf, or None if the term is not linear in it."""
    known: dict[Term, LinearForm | None] = {variable: (as_term(0), as_term(1))}

    def form(term: Term) -> LinearForm | None:
        if not term.uses(variable):
            return term, as_term(0)
        if term not in known:
            known[term] = combine(term.operation, term.operands)
        return known[term]

    def combine(operation: str, operands: tuple[Term, ...]) -> LinearForm | None:
        free = [not operand.uses(variable) for operand in operands]
        if operation in ("add", "subtract", "negative"):
            linear = [True] * len(operands)
        elif operation == "multiply" and any(free):
            linear = [not f for f in free]
        elif operation == "divide" and free[1]:
            linear = [True, False]
        elif operation == "where" and free[0]:
            linear = [False, True, True]
        else:
            return None
        parts = []
        for operand, split in zip(operands, linear, strict=True):
            if (part := form(operand) if split else (operand, operand)) is None:
                return None
            parts.append(part)
        constants, slopes = zip(*parts, strict=True)
        return apply(operation, *constants), apply(operation, *slopes)

    return form
