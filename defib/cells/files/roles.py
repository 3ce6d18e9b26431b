"""Which variables of a file are the potential and the stimulus, and in what units."""

import re
from typing import Any, NamedTuple

import myokit
import numpy as np

from defib.base.errors import InputError, suggestion
from defib.cells.files.parsing import ParsedFile
from defib.cells.files.translation import TIME, Translation
from defib.cells.linear import linear_forms
from defib.cells.model import PulseTrain
from defib.cells.term import Term, evaluate, ordered, state, substitute

#: Stands for the file's stimulus, in the file's own unit and sign.
OWN_STIMULUS = Term("input", (), "own stimulus")
_POTENTIAL_NAME = re.compile(r"(?i)v_?(m|ode|mem\w*)?|e_?m|u|(membrane_?)?(voltage|potential)")
_STIMULUS_NAME = re.compile(r"(?i)[ij]_?(st|stim\w*|app\w*|ext\w*|inj\w*|pulse)|stim(ulus)?")
#: In ms: the spacing of the search for a file's stimuli, and how far it goes.
_FINEST, _LATEST = 0.01, 30_000.0


class Potential(NamedTuple):
    """`variable` = offset + gain × the state of the full name `carrier`."""

    variable: Any
    carrier: str
    offset: float
    gain: float


def find_variable(model: Any, name: str, key: str) -> Any:
    variables = {variable.qname(): variable for variable in model.variables(deep=True)}
    found = [full for full, v in variables.items() if name in (full, v.name())]
    if not found:
        known = [*variables, *(variable.name() for variable in variables.values())]
        raise InputError(f"{key}: there is no variable '{name}'; {suggestion(name, known)}"[:300])
    if len(found) > 1:
        raise InputError(f"{key}: '{name}' may be {' or '.join(found)}; give its full name")
    return variables[found[0]]


def factor_to(variable: Any, unit: Any) -> float | None:
    """What turns the variable's values into this unit; None if its own is of another kind."""
    if variable is None or variable.unit() is None:
        return None
    try:
        return float(myokit.Unit.conversion_factor(variable.unit(), unit))
    except myokit.IncompatibleUnitError:
        return None


def find_potential(parsed: ParsedFile, terms: Translation, name: str | None) -> Potential:
    model, marked = parsed.model, parsed.roles.get("membrane_voltage", "")
    if name is not None or model.has_variable(marked):
        variable = find_variable(model, name or marked, "potential")
        if (found := _as_potential(variable, terms)) is None:
            raise InputError(
                f"the potential '{variable.qname()}' is not a state, nor a linear function of one"
            )
        return found

    def score(variable: Any) -> int:
        volts = factor_to(variable, myokit.units.mV) is not None
        plain = variable.is_state() and variable.unit() in (None, myokit.units.dimensionless)
        named = bool(_POTENTIAL_NAME.fullmatch(variable.name()))
        if not (volts and (named or variable.is_state())) and not (plain and named):
            return 0
        if (found := _as_potential(variable, terms)) is None:
            return 0
        driven = terms.rates[found.carrier].uses(TIME)
        # Gates are called u or v too. Unlike a potential, they are never stimulated.
        gate = linear_forms(state(found.carrier))(terms.rates[found.carrier]) is not None
        home = variable.parent().name().lower() in ("membrane", "cell")
        if plain and gate and not (driven or home or terms.values[state(found.carrier)] < 0):
            return 0
        return 1 + 16 * driven + 8 * volts + 4 * named + 2 * home + variable.is_state()

    scores = {variable: score(variable) for variable in model.variables(deep=True)}
    ranked = sorted(filter(scores.__getitem__, scores), key=scores.__getitem__, reverse=True)
    if not ranked:
        names = ", ".join(list(terms.rates)[:12]) + (", …" if len(terms.rates) > 12 else "")
        raise InputError(
            f"found no membrane potential among the states ({names or 'there are none'}); "
            "name it with `potential`"
        )
    candidates = [found for variable in ranked if (found := _as_potential(variable, terms))]
    best = candidates[0]
    for other in candidates[1:]:
        if other.carrier != best.carrier and scores[other.variable] >= scores[best.variable] - 1:
            parsed.cautions.append(
                f"'{best.variable.qname()}' is taken as the potential, and not "
                f"'{other.variable.qname()}'; choose with `potential`"
            )
    return best


def _as_potential(variable: Any, terms: Translation) -> Potential | None:
    term = terms.variable(variable)
    states = [name for kind, name in term.leaves if kind == "state"]
    if len(states) != 1 or (form := linear_forms(state(states[0]))(term)) is None:
        return None
    offset, gain = map(terms.value, form)
    return Potential(variable, states[0], offset, gain) if gain else None


def find_stimulus(
    parsed: ParsedFile, terms: Translation, carrier: str, name: str | None
) -> tuple[dict[str, Term], Term | None]:
    """The rates with `OWN_STIMULUS` in place of the stimulus, and what it stands for, if any."""
    model, marked = parsed.model, parsed.roles.get("membrane_stimulus_current", "")

    def pinned(variable: Any) -> dict[str, Term]:
        return Translation(parsed, {variable.qname(): OWN_STIMULUS}).rates

    def drives(rates: dict[str, Term]) -> bool:
        """Whether it is a current, and not a factor on one, such as a drug's."""
        form = linear_forms(OWN_STIMULUS)(rates[carrier])
        if form is None or form[1].uses(state(carrier)):
            return False
        return 0 < abs(terms.value(form[1])) < np.inf

    if name is not None:
        variable = find_variable(model, name, "stimulus")
        if not drives(rates := pinned(variable)):
            raise InputError(f"stimulus: '{variable.qname()}' does not add to the potential's rate")
        return rates, terms.variable(variable)

    def rank(variable: Any) -> tuple[bool, bool, bool, int]:
        term = terms.variable(variable)
        timed = term.uses(TIME) and not _uses_states(term)
        named = bool(_STIMULUS_NAME.fullmatch(variable.name())) and not variable.is_state()
        named &= term.uses(TIME) or not _uses_states(term)
        # Of the variables that lead up to the stimulus, the last one is the current.
        return variable.qname() == marked, timed, named, len(ordered([term])) if timed else 0

    ranks = {variable: rank(variable) for variable in model.variables(deep=True)}
    for variable in sorted(ranks, key=ranks.__getitem__, reverse=True):
        if any(ranks[variable]) and variable.binding() != "time" and drives(r := pinned(variable)):
            return r, terms.variable(variable)
    for term in reversed(ordered([terms.rates[carrier]])):  # it may have no variable of its own
        if term.operation == "where" and term.uses(TIME) and not _uses_states(term):
            changed = substitute(terms.rates.values(), {term: OWN_STIMULUS})
            if drives(rates := dict(zip(terms.rates, changed, strict=True))):
                return rates, term
    return terms.rates, None


def _uses_states(term: Term) -> bool:
    return any(kind == "state" for kind, _ in term.leaves)


def find_pulses(push: Term, values: dict[Term, float], ms: float) -> PulseTrain | None:
    """The first pulse of `push` and the time to the next. The file's unit of time is `ms` ms."""

    def at(times: Any) -> Any:
        return evaluate([push], {**values, TIME: times / ms})[0] + 0 * times

    edges: list[float] = [0.0] if at(1e-9) else []
    for start in np.arange(0, _LATEST, 1000):
        times = start + 1e-9 + _FINEST * np.arange(round(1000 / _FINEST) + 1)
        on = at(times) != 0
        for index in np.flatnonzero(on[1:] != on[:-1])[:3]:
            low, high = times[index : index + 2]
            for _ in range(25):
                middle = (low + high) / 2
                low, high = (middle, high) if bool(at(middle)) == on[index] else (low, middle)
            edges.append(round(float(high), 7))
        if len(edges) >= 3:
            break
    if len(edges) < 2:
        return None
    start, duration = edges[0], round(edges[1] - edges[0], 7)
    amplitude = float(f"{at(start + duration * (np.arange(200) + 0.5) / 200).mean():.14g}")
    period = round(edges[2] - start, 7) if len(edges) > 2 else PulseTrain.period
    return PulseTrain(amplitude, duration, start, period)
