"""What a membrane needs, beyond its ionic model, to bear a strong shock."""

import math
from dataclasses import replace
from typing import Any

from defib.base.errors import InputError
from defib.cells.functions import exp, exprel, maximum, minimum, where
from defib.cells.model import CellModel, Parameter, many_states
from defib.cells.term import Term, apply, ordered, parameter, state, substitute

#: Beyond this, in mV, the pores' own equation is held too, and the model is not to be trusted.
_WIDEST = 1000.0
#: A pore's energy barrier in kT, the share of its length that each entrance takes, and kT/e in mV.
_BARRIER, _ENTRANCE, _THERMAL = 5.25, 0.15, 26.714
#: πhσ/4 in mS, for a membrane 5 nm thick in a solution of 13 mS/cm.
_OPEN_PORE = math.pi * 5e-7 * 13.0 / 4
_PORES = {
    "pore_alpha": Parameter(200.0, "1/cm²/ms", "rate at which pores form at 0 mV", positive=False),
    "pore_beta": Parameter(6.25e-5, "1/mV²", "growth of that rate with the potential"),
    "pore_q": Parameter(2.46, "", "growth of the pores' steady density, over that of the rate"),
    "pore_density": Parameter(1.5e5, "1/cm²", "steady density of pores at 0 mV"),
}


def outward_current(V: Any) -> Any:
    """In µA/µF: exponential up to 160 mV, and its tangent beyond."""
    return exp(0.09 * (minimum(V, 160.0) - 100)) * (1 + 0.09 * maximum(V - 160, 0.0))


def pore_conductance(V: Any) -> Any:
    """Of one pore in mS, after DeBruin and Krassowska (1998), rearranged to have no 0/0."""
    v = V / _THERMAL
    s = _ENTRANCE * v
    inner, outer = exprel(_BARRIER - s), exprel(_BARRIER + s)
    # (outer - inner) / 2s, whose series has the odd derivatives of exprel at the barrier.
    near, series = s * s < 0.1, 0.0
    for n in (11, 9, 7, 5, 3, 1):
        moment = sum(_BARRIER**k / (math.factorial(k) * (n + k + 1)) for k in range(50))
        series = series * (s * s) + moment / math.factorial(n)
    slope = where(near, series, (outer - inner) / where(near, 1.0, 2 * s))
    return _OPEN_PORE / (1 + _BARRIER * (inner - 2 * _ENTRANCE * slope / exprel(v)))


def _steady_pores(V: float) -> float:
    _, beta, q, density = (constant.default for constant in _PORES.values())
    return density * math.exp(q * beta * V**2)


def with_shock_currents(
    model: CellModel, outward: bool, electroporation: bool, held: tuple[float, float] | None
) -> CellModel:
    if model.potential_unit != "mV" or model.rest[0] > -30:
        raise InputError(
            f"shock currents need the membrane's true potential in mV, but the {model.name} "
            f"model rests at {model.rest[0]:g} {model.potential_unit}".rstrip()
        )
    if {"pores"} & {*model.states} or {"outward_scale", *_PORES} & {*model.parameters}:
        raise InputError(f"the {model.name} model has shock currents already")
    low, high = model.valid_range if held is None else held
    if not low < model.rest[0] < model.peak < high:
        raise InputError(f"the range from {low:g} to {high:g} mV must contain rest and peak")
    name, V = model.states[0], state(model.states[0])
    inside = minimum(maximum(V, low), high)
    rates = dict(zip(model.states, substitute(model.terms.values(), {V: inside}), strict=True))
    rates[name] = _ohmic_beyond(model.terms[name], V, inside)
    parameters, rest = dict(model.parameters), model.rest
    if outward:
        parameters["outward_scale"] = Parameter(1.0, "", "scales the outward current", False)
        rates[name] -= parameter("outward_scale") * outward_current(V)
    if electroporation:
        parameters |= _PORES
        alpha, beta, q, density = map(parameter, _PORES)
        bounded, pores = minimum(maximum(V, -_WIDEST), _WIDEST), state("pores")
        energy = beta * bounded**2
        rates["pores"] = alpha * exp(energy) - alpha / density * exp((1 - q) * energy) * pores
        # The model's own leak includes the pores of a healthy membrane. Counted again, they would
        # raise its rest by up to 10 mV.
        healthy = _steady_pores(abs(rest[0]) + 10)
        parameters["pore_baseline"] = Parameter(
            healthy, "1/cm²", "pores that add no current", False
        )
        extra = maximum(pores - parameter("pore_baseline"), 0.0)
        rates[name] -= pore_conductance(bounded) * V * extra
        rest = (*rest, _steady_pores(rest[0]))
    return replace(
        model,
        current=many_states,
        recovery=many_states,
        parameters=parameters,
        rest=rest,
        valid_range=(-_WIDEST, _WIDEST),
        recorded=rates,
    )


def _ohmic_beyond(rate: Term, V: Term, inside: Term) -> Term:
    """The rate with the potential held everywhere but in one linear factor of each current."""
    terms = ordered([rate])
    held = dict(zip(terms, substitute(terms, {V: inside}), strict=True))
    free = {V: V}
    for term in terms:
        places = {"divide": [0], "where": [1, 2]}.get(term.operation, [])
        if term.operation in ("add", "subtract", "negative", "multiply"):
            places = list(range(len(term.operands)))
        places = [place for place in places if term.operands[place] in free]
        if places:
            chosen = places[-1:] if term.operation == "multiply" else places
            parts = [(free if k in chosen else held)[x] for k, x in enumerate(term.operands)]
            free[term] = apply(term.operation, *parts)
    return free.get(rate, held[rate])
