"""From a parsed file to a `CellModel` in ms and mV, with short names."""

from collections import Counter
from dataclasses import replace
from typing import Any

import myokit
import numpy as np

from defib.base.errors import InputError
from defib.cells.assembly import assemble, plain_parameter
from defib.cells.files import roles
from defib.cells.files.parsing import ParsedFile
from defib.cells.files.read import MILLISECONDS, MILLIVOLTS
from defib.cells.files.translation import TIME, Translation
from defib.cells.linear import linear_forms
from defib.cells.model import CellModel, PulseTrain
from defib.cells.term import STIMULUS, Term, parameter, state, substitute

_MOST_STATES = 2000


def convert(
    parsed: ParsedFile,
    name: str,
    potential: str | None,
    stimulus: str | None,
    potential_unit: str | None,
    time_unit: str | None,
) -> tuple[CellModel, dict[str, Any]]:
    """The model, and what was found in the file. Doubts are added to `parsed.cautions`."""
    if parsed.model.count_states() > _MOST_STATES:
        raise InputError(f"has more than {_MOST_STATES} states")
    terms = Translation(parsed)
    _require_values(parsed, terms)
    found = roles.find_potential(parsed, terms, potential)
    ms, mv = (
        _time_factor(parsed, time_unit),
        _potential_factor(parsed, terms, found, potential_unit),
    )
    rates, own = roles.find_stimulus(parsed, terms, found.carrier, stimulus)

    # The new potential is offset + gain × the carrier, and the stimulus adds to its rate.
    carrier, offset, gain = found.carrier, found.offset * (mv or 1), found.gain * (mv or 1)
    form = linear_forms(roles.OWN_STIMULUS)(rates[carrier])
    assert form is not None
    start, pacing = offset + gain * terms.values[state(carrier)], None
    if own is not None:
        pacing = _pacing(parsed, terms, own * form[1] * (gain / ms), ms)
    if mv and pacing is not None and pacing.amplitude < 0 and start > -30:
        offset, gain, start = -offset, -gain, -start + 0.0
        pacing = replace(pacing, amplitude=-pacing.amplitude)
        parsed.cautions.append(
            f"its stimulus lowers '{found.variable.qname()}', so that potential's sign is reversed"
        )
    rates = {carrier: form[0] * gain} | {k: rate for k, rate in rates.items() if k != carrier}
    if own is not None:
        replaced = {roles.OWN_STIMULUS: STIMULUS * (ms / gain) / form[1]}
        rates = dict(zip(rates, substitute(rates.values(), replaced), strict=True))
    _caution_of_time(parsed, terms, rates)

    used = frozenset().union(*(rate.leaves for rate in rates.values()))
    constants = [v for v in parsed.model.variables(deep=True) if ("parameter", v.qname()) in used]
    variables = [found.variable, *map(parsed.model.get, list(rates)[1:])]
    names = _short_names([*variables, *constants])
    state_names, constant_names = names[: len(rates)], names[len(rates) :]
    leaves: dict[Term, Any] = dict(zip(map(state, rates), map(state, state_names), strict=True))
    leaves[state(carrier)] = (state(names[0]) - offset) / gain
    parameters = {}
    for variable, short in zip(constants, constant_names, strict=True):
        full = parameter(variable.qname())
        leaves[full] = parameter(short)
        parameters[short] = plain_parameter(terms.values[full], _unit(variable), variable.qname())
    final = substitute([rate / ms for rate in rates.values()], leaves | {TIME: 0.0})
    rest = (start, *(terms.values[state(full)] for full in list(rates)[1:]))
    by_name = dict(zip(state_names, final, strict=True))
    unit, caution = "mV" if mv else "", parsed.cautions.append
    model = assemble(name, by_name, parameters, rest, None, unit, None, pacing, caution)
    used = frozenset().union(*(rate.leaves for rate in model.terms.values()))
    kept = {short: value for short, value in parameters.items() if ("parameter", short) in used}
    stimuli = [v for v in parsed.model.variables(deep=True) if terms.variable(v) is own]
    facts = {
        "potential": found.variable.qname(),
        "stimulus": stimuli[0].qname() if stimuli else None,
        "units": [model.potential_unit, *map(_unit, variables[1:])],
    }
    return replace(model, parameters=kept), facts


def _require_values(parsed: ParsedFile, terms: Translation) -> None:
    used = {name for rate in terms.rates.values() for _, name in rate.leaves} | {*terms.rates}
    for name in sorted(parsed.undefined & used):
        raise InputError(f"'{name}' has no {'initial ' if name in terms.rates else ''}value")
    for variable in parsed.model.variables(deep=True):
        term = terms.variable(variable)
        if not term.operands and not np.isfinite(terms.value(term)) and variable.qname() in used:
            raise InputError(f"'{variable.qname()}' is {terms.value(term)}")


def _time_factor(parsed: ParsedFile, unit: str | None) -> float:
    factor = MILLISECONDS[unit] if unit else roles.factor_to(parsed.model.time(), myokit.units.ms)
    if factor is None:
        parsed.cautions.append("its time has no unit, and is taken as ms; set `time_unit`")
    return factor or 1.0


def _potential_factor(
    parsed: ParsedFile, terms: Translation, found: roles.Potential, unit: str | None
) -> float | None:
    """To mV; None for a potential without a unit."""
    if unit is not None:
        return MILLIVOLTS[unit]
    factor = roles.factor_to(found.variable, myokit.units.mV)
    start, name = terms.value(terms.variable(found.variable)), found.variable.qname()
    if factor is None and -120 < start < -30:
        parsed.cautions.append(f"'{name}' has no unit, and is taken as mV; set `potential_unit`")
        return 1.0
    if factor is not None and (abs(start * factor) > 200 or -0.12 < start * factor < -0.03):
        raise InputError(
            f"'{name}' starts at {start * factor:g} mV by its declared unit; set `potential_unit`"
        )
    return factor


def _pacing(parsed: ParsedFile, terms: Translation, push: Term, ms: float) -> PulseTrain | None:
    pacing = roles.find_pulses(push, terms.values, ms) if push.uses(TIME) else None
    if pacing is None and terms.value(push):
        parsed.cautions.append("its stimulus never stops, and is left out")
    return pacing


def _caution_of_time(parsed: ParsedFile, terms: Translation, rates: dict[str, Term]) -> None:
    """Only where time matters at the default parameters, unlike in a protocol that is off."""
    defaults = {leaf: x for leaf, x in terms.values.items() if leaf.operation == "parameter"}
    for name, rate in zip(rates, substitute(rates.values(), defaults), strict=True):
        if rate.uses(TIME):
            parsed.cautions.append(
                f"the rate of '{name}' depends on time, which is held at 0; if that is a "
                "stimulus, name it with `stimulus`"
            )
            return


def _short_names(variables: list[Any]) -> list[str]:
    """Each variable's own name if no other has it, else with its component's in front."""
    counts = Counter(variable.name() for variable in variables)
    names = [variables[0].name()]
    for variable in variables[1:]:
        unique = counts[variable.name()] == 1
        name = variable.name() if unique else variable.qname().replace(".", "_")
        while name in names or (not unique and name in counts):
            name += "_"
        names.append(name)
    return names


def _unit(variable: Any) -> str:
    unit = variable.unit()
    return "" if unit in (None, myokit.units.dimensionless) else str(unit).strip("[]")
