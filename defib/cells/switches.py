"""Spread the jumps that rates make at some potential over a narrow band.

With a sharp jump, a time step's result leaps whenever a node changes sides. A cost is then a
staircase of thousands of steps, whose derivatives miss its trend, and a search stalls.
"""

from collections.abc import Sequence

import numpy as np

from defib.cells.model import CellModel
from defib.cells.term import Term, apply, evaluate, ordered, state, substitute

#: Half of the band: in mV, or for another unit as a share of the way from rest to peak.
_HALF_WIDTH_MV, _HALF_WIDTH_SHARE = 2.0, 1 / 64
#: A smaller relative jump is a kink, and a branch that grows more across the band has a pole.
_LEAST_JUMP, _MOST_GROWTH = 1e-4, 10.0


def blend_jumps(model: CellModel, terms: Sequence[Term]) -> list[Term]:
    """The same terms outside the bands. Within one, they have three continuous derivatives.

    Whether a switch jumps, and whether both branches hold across its band, is judged at the
    model's own constants. Any other switch stays sharp.
    """
    potential = ("state", model.states[0])
    sides: dict[frozenset[Term], list[Term]] = {}
    for term in ordered(terms):
        varying = {leaf for leaf in term.leaves if leaf[0] != "parameter"}
        if term.operation in ("less", "at_most") and varying == {potential}:
            sides.setdefault(frozenset(term.operands), []).append(term)
    for conditions in sides.values():
        terms = _blended(model, terms, conditions)
    return list(terms)


def _blended(model: CellModel, terms: Sequence[Term], conditions: list[Term]) -> Sequence[Term]:
    """The conditions all compare the same two terms, in either order."""

    def at(potentials: np.ndarray, *wanted: Term) -> np.ndarray:
        values = evaluate(wanted, model.leaves(model.rest) | {state(model.states[0]): potentials})
        return np.array(np.broadcast_arrays(potentials, *values)[1:])

    left, right = conditions[0].operands
    rest, height = model.rest[0], model.peak - model.rest[0]
    potentials = np.linspace(rest - height / 4, rest + 1.25 * height, 4001)
    (gap,) = at(potentials, left - right)
    if len(crossings := np.flatnonzero(np.diff(gap < 0))) != 1 or not np.isfinite(gap).all():
        return terms
    k = crossings[0]
    slope = float(f"{(gap[k + 1] - gap[k]) / (potentials[k + 1] - potentials[k]):.9g}")
    middle = potentials[k] - gap[k] / slope
    half = _HALF_WIDTH_MV if model.potential_unit == "mV" else _HALF_WIDTH_SHARE * height
    if (half := min(half, abs(middle - rest) / 2)) == 0:  # rest must stay as it is
        return terms
    z = (left - right) * (1 / (abs(slope) * half))
    weight = 0.5 + z * (35 + z**2 * (-35 + z**2 * (21 - 5 * z**2))) / 32
    band = middle + np.sign(slope) * half * np.linspace(-1, 1, 401)

    # A switch's own branches hold the same conditions again, settled.
    below, above = ({c: (c.operands[0] is left) == side for c in conditions} for side in (1, 0))
    switches = {*conditions, *(~condition for condition in conditions)}
    new: dict[Term, Term] = {}
    for term in ordered(terms):
        if term.operation == "where" and term.operands[0] in switches:
            (low,), (high,) = substitute([term], below), substitute([term], above)
            mixed = apply("where", z < 1, low + (high - low) * weight, high)
            jumps = _jumps(*at(band, low, high))
            new[term] = apply("where", z < -1, low, mixed) if jumps else term
        else:
            operands = [new[x] for x in term.operands]
            new[term] = apply(term.operation, *operands) if operands else term
    return [new[term] for term in terms]


def _jumps(low: np.ndarray, high: np.ndarray) -> bool:
    """From both branches across the band, each of which holds in its own half."""
    middle = len(low) // 2
    size = max(np.abs(low[:middle]).max(), np.abs(high[middle + 1 :]).max())
    bounded = np.all(np.abs([low, high]) <= _MOST_GROWTH * size) and np.isfinite(size)
    return bool(bounded and abs(high[middle] - low[middle]) > _LEAST_JUMP * size)
