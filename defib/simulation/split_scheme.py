"""The split scheme and its exact derivatives, as nodal maps derived from a cell model.

Step m takes the cells' own step N at each node, and then diffuses by Crank–Nicolson:

    (δ, w) = N(v₀, w₀),      (M + τ/2 K) x = M (v₀ + δ/2) + τ/2 load,      v = 2 x - v₀.

w stands for all states but the potential, and a suffix 0 for step m - 1. The adjoint (p, q) has
the same form, backwards, with the transpose of N's derivative at step m's state:

    (b, q) = N′ᵀ (M p₁, q₁),      (M + τ/2 K) x = M p₁ + (b + source)/2,      p = 2 x - p₁.

Each map gives in its first row what the solve needs, and the new frame's other rows after it.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from defib.cells import CellModel
from defib.cells.curves import find_curves
from defib.cells.derivatives import Slopes, adjoints, slopes_of, tangents
from defib.cells.rush_larsen import rush_larsen
from defib.cells.term import Term, parameter, state
from defib.kernels.nodal_code import NodalMap
from defib.kernels.tables import Axis

Names = tuple[str, ...]


def _rows(kind: str, names: Iterable[str]) -> tuple[Term, ...]:
    return tuple(Term(kind, (), name) for name in names)


@lru_cache(maxsize=64)
def nodal_map(
    model: CellModel,
    fields: Names,
    backward: bool = False,
    changed: Names | None = None,
    gradient_in: str | None = None,
) -> NodalMap:
    """One of the maps. Its inputs are the parameters in `fields` and the state, followed by:

    - if `backward`, M p₁ and the frame (p₁, q₁);
    - with `changed`, the changes of those parameters and of each input but the first. The map
      then gives the change of its result.

    With `gradient_in`, a backward map gives the step's part of the derivative in that parameter.
    """
    states, step = tuple(map(state, model.states)), rush_larsen(model)
    inputs, outputs = [states], [states[0] + step[0] / 2, *step[1:]]
    varying = {("parameter", name) for name in (*fields, *(changed or ()), gradient_in)}

    def is_uniform(term: Term) -> bool:
        return all(x[0] in ("parameter", "input") and x not in varying for x in term.leaves)

    def slopes(terms: Sequence[Term]) -> Slopes:
        """So that the derivative of a curve is one more curve to look up."""
        return slopes_of(find_curves(terms, states[0], is_uniform), states[0])

    if backward:
        inputs += [_rows("weight", ["mass"]), _rows("adjoint", model.states)]
        weights = [*inputs[1], *inputs[2][1:]]
        wanted = [parameter(gradient_in)] if gradient_in else states
        outputs = adjoints(step, weights, wanted, slopes(step))
    if changed is not None:
        varied = [tuple(map(parameter, changed)), *inputs]
        changes = [tuple(Term(f"{x.operation} change", (), x.value) for x in r) for r in varied]
        seeds = dict(zip(sum(varied, ()), sum(changes, ()), strict=True))
        inputs, outputs = inputs + changes, tangents(outputs, seeds, slopes(outputs))
    axis = Axis.around(states[0], model.rest[0], model.peak)
    return NodalMap((tuple(map(parameter, fields)), *inputs), tuple(outputs), axis)
