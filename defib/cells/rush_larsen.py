"""One time step of a cell in tissue, as recorded arithmetic."""

from functools import lru_cache

from defib.cells.functions import exp, exprel
from defib.cells.model import CellModel
from defib.cells.switches import blend_jumps
from defib.cells.term import STIMULUS, Term, state, substitute

#: The time step, in ms.
STEP = Term("input", (), "step")


@lru_cache(maxsize=16)
def rush_larsen(model: CellModel) -> tuple[Term, ...]:
    """The potential's change by the cell's own currents, and then the other states' new values.

    Gates move first, exactly for rates that are held. The other states take Euler's step with the
    new gates. So gates and potential leapfrog, which removes most of the step's error.

    The stimulus reaches the potential as a load. Like the current from neighbouring cells, it is
    counted in no balance of ions.
    """
    forms, count = model.gate_forms(), len(model.states)
    written = [*model.terms.values(), *(term for form in forms.values() for term in form)]
    terms = blend_jumps(model, substitute(written, {STIMULUS: 0}))
    gates = zip(map(state, forms), terms[count::2], terms[count + 1 :: 2], strict=True)
    moved = {gate: _moved(gate, source, decay) for gate, source, decay in gates}
    current, *rates = substitute(terms[:count], moved)
    others = zip(map(state, model.states[1:]), rates, strict=True)
    return STEP * current, *(moved[y] if y in moved else y + STEP * rate for y, rate in others)


def _moved(gate: Term, source: Term, decay: Term) -> Term:
    slope = -decay
    if source.operation == slope.operation == "divide":
        (steady, time), (sign, same_time) = source.operands, slope.operands
        if time is same_time and sign.is_number(-1):
            return steady + (gate - steady) * exp(-STEP / time)
    # This form stays accurate where the decay is so slow that the steady value is huge.
    return gate + (source - decay * gate) * (STEP * exprel(-STEP * decay))
