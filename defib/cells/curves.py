"""The parts of a step that are curves of the potential alone, such as a gate's steady value."""

from collections.abc import Callable, Sequence

from defib.cells.term import CONDITIONS, FUNCTIONS, Term, ordered


def find_curves(
    terms: Sequence[Term], potential: Term, is_uniform: Callable[[Term], bool]
) -> list[Term]:
    """The largest such parts that take a function or a division. Uniform terms may enter them."""
    every, alone, costly = ordered(terms), {potential}, set[Term]()
    for term in every:
        varying = [x for x in term.operands if not is_uniform(x)]
        if varying and alone.issuperset(varying):
            alone.add(term)
            divides = term.operation == "divide" and not is_uniform(term.operands[1])
            if divides or term.operation in FUNCTIONS or not costly.isdisjoint(varying):
                costly.add(term)
    curves, needed = [], set(terms)
    for term in reversed(every):
        if term in needed and term in costly and term.operation not in CONDITIONS:
            curves.append(term)
        elif term in needed:
            needed.update(term.operands)
    return curves[::-1]
