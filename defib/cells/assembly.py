"""From a model's rates to a checked `CellModel`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from defib.base.errors import InputError, suggestion, warn
from defib.cells.branches import keep_branches_finite
from defib.cells.model import USUAL_RANGE, CellModel, Parameter, PulseTrain, many_states
from defib.cells.singularities import remaining_points, remove_singularities
from defib.cells.term import STIMULUS, Term, parameter, quantity, state


class _Names:
    def __init__(self, kind: str, terms: Mapping[str, Term]) -> None:
        self.__kind, self.__terms = kind, terms

    def __getitem__(self, name: str) -> Term:
        if name not in self.__terms:
            raise InputError(f"no {self.__kind} '{name}'; {suggestion(name, self.__terms)}")
        return self.__terms[name]

    __getattr__ = __getitem__


def plain_parameter(value: float, unit: str = "", meaning: str = "") -> Parameter:
    """A constant of which only the value is known. It may have either sign."""
    return Parameter(float(value), unit, meaning, positive=False, signed=True)


def record(
    rates: Callable[[Any, Any], Mapping[str, Any]],
    states: Mapping[str, float],
    parameters: Mapping[str, Parameter | float],
) -> tuple[dict[str, Parameter], dict[str, Term]]:
    """The parameters, and each state's rate as a term."""
    if not isinstance(states, Mapping) or not states:
        raise InputError("states must map each name to its resting value, the potential first")
    if "stimulus" in parameters:
        raise InputError("a parameter cannot be named 'stimulus'")
    y = _Names("state", {name: state(name) for name in states})
    p = _Names("parameter", {name: parameter(name) for name in parameters} | {"stimulus": STIMULUS})
    try:
        given = rates(y, p)
        if not isinstance(given, Mapping):
            raise InputError("rates must return a dict with each state's rate by name")
        for name in {*states} ^ {*given}:
            fault = "no rate for the state" if name in states else "a rate but no resting value for"
            raise InputError(f"there is {fault} '{name}'")
        terms = {name: quantity(given[name]) for name in states}
    except TypeError as error:
        hint = "use arithmetic and defib.cells.functions, with `where` for a switch"
        raise InputError(f"{error}; {hint}").with_traceback(error.__traceback__) from None
    if next(iter(terms.values())).uses(STIMULUS):
        raise InputError("leave p.stimulus out of the potential's rate: it is added for you")
    constants = {
        name: value if isinstance(value, Parameter) else plain_parameter(value)
        for name, value in parameters.items()
    }
    return constants, terms


def assemble(
    name: str,
    rates: Mapping[str, Term],
    parameters: Mapping[str, Parameter],
    rest: tuple[float, ...],
    peak: float | None,
    potential_unit: str,
    valid_range: tuple[float, float] | None,
    pacing: PulseTrain | None,
    caution: Callable[[str], None] = warn,
) -> CellModel:
    in_mv = potential_unit == "mV"
    span = 100.0 if in_mv else 1.0
    model = CellModel(
        name,
        many_states,
        many_states,
        parameters,
        rest,
        rest[0] + span if peak is None else peak,
        potential_unit,
        valid_range=valid_range or (USUAL_RANGE if in_mv else (-math.inf, math.inf)),
        pacing=pacing,
        recorded=rates,
    )
    potential = state(model.states[0])
    mended = remove_singularities(list(rates.values()), potential, model.leaves(rest), span)
    model = replace(model, recorded=dict(zip(rates, keep_branches_finite(mended), strict=True)))
    for variable, rate in zip(rates, model.rates(rest), strict=True):
        if not np.isfinite(rate):
            raise InputError(f"the rate of '{variable}' is {rate} at the starting values")
    points = remaining_points(model.terms, potential, model.leaves(rest), span)
    for variable, point in points.items():
        caution(
            f"the rate of '{variable}' divides by 0 at a potential of {point:.6g}, where its "
            "value and derivatives are unreliable; write it with one root above and below"
        )
    return model if peak is not None else replace(model, peak=_peak(model))


def _peak(model: CellModel) -> float:
    peak = model.measure().peak
    return peak if peak > model.level(0.1) else model.peak
