"""Which parameters are fitted and which are fixed: the model's defaults, then the user's word."""

import math
from collections.abc import Iterable, Mapping

from defib.base.errors import InputError, suggestion
from defib.fitting.unknowns import Unknown
from defib.jobs.fit.schema import ParameterSection


def require_known(key: str, name: str, known: Iterable[str], kind: str) -> None:
    if name not in (known := list(known)):
        raise InputError(f"{key}: no {kind} '{name}'; {suggestion(name, known)}")


def split_parameters(
    stated: Mapping[str, ParameterSection],
    values: Mapping[str, float],
    usual: Mapping[str, Unknown],
) -> tuple[dict[str, Unknown], dict[str, float]]:
    """The unknowns and the fixed values. A user's own model has no `values` and no `usual` ones."""
    unknowns, fixed = dict(usual), dict(values)
    for name, section in stated.items():
        if values:
            require_known("fit.parameters", name, values, "parameter")
        if section.value is not None:
            unknowns.pop(name, None)
            fixed[name] = section.value
            continue
        default = usual.get(name) or (Unknown(values[name], 0.0) if values else None)
        try:
            unknowns[name] = _unknown(section, default)
        except ValueError as error:
            raise InputError(f"fit.parameters.{name}: {error}") from None
    return unknowns, {name: value for name, value in fixed.items() if name not in unknowns}


def _unknown(section: ParameterSection, default: Unknown | None) -> Unknown:
    usual = default or Unknown(math.nan)
    lower = usual.lower if section.lower is None else section.lower
    upper = usual.upper if section.upper is None else section.upper
    if not lower < upper:
        raise ValueError(f"the lower bound {lower:g} must lie below the upper bound {upper:g}")
    log = lower > 0 if section.log is None else section.log
    start = usual.start if section.start is None else section.start
    if section.start is None and not lower <= start <= upper:
        if math.isinf(upper - lower):
            raise ValueError("give a start, or both bounds")
        start = math.sqrt(lower * upper) if lower > 0 and log else (lower + upper) / 2
    if not lower <= start <= upper:
        raise ValueError(f"the start {start:g} lies outside the bounds [{lower:g}, {upper:g}]")
    if log and (start <= 0 or -math.inf < lower < 0):
        raise ValueError("a log scale needs a positive start and no negative bound")
    return Unknown(start, max(lower, 0.0) if log else lower, upper, log)
