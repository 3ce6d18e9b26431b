"""Which parameters are fitted and which are fixed: the model's defaults, then the user's word."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from defib.base.arguments import Unbounded, checked
from defib.base.errors import InputError, blame, check_all
from defib.cells import CellModel
from defib.fitting.data import built, require_known


@dataclass(frozen=True)
class Unknown:
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    log: bool = False


# Each set leaves out the constants that only rescale the unseen gate or repeat another's effect.
_CELL_RANGES = {
    "mitchell-schaeffer": {
        "tau_in": (0.02, 5.0),
        "tau_out": (1.0, 100.0),
        "tau_open": (5.0, 2000.0),
        "tau_close": (5.0, 2000.0),
    },
    "aliev-panfilov": {"k": (1.0, 200.0), "eps0": (1e-4, 1.0), "mu1": (1e-3, 10.0)},
    "rogers-mcculloch": {"eta0": (0.05, 10.0), "eta2": (1e-4, 0.3), "eta3": (0.03, 30.0)},
}


#: By the start of a built-in ionic model's name.
_IONIC_UNKNOWNS = {
    "fenton-karma": ("tau_d", "tau_r", "tau_si", "tau_w_plus", "tau_w_minus"),
    "luo-rudy-1991": ("g_Na", "g_si", "g_K", "g_K1", "g_Kp"),
    "ten-tusscher-2006": ("g_Na", "g_CaL", "g_to", "g_Kr", "g_Ks"),
}


def ionic_unknowns(model: CellModel, stated: Mapping[str, Any]) -> dict[str, Unknown]:
    """Those that the user leaves free, each by default within a factor of ten of its value.

    If none is left free, a built-in model has usual ones. Few of its constants can be determined.
    """
    values = model.values()
    names = [name for name, given in stated.items() if name in values and not _is_fixed(given)]
    if all(map(_is_fixed, stated.values())):
        usual = (v for start, v in _IONIC_UNKNOWNS.items() if model.name.startswith(start))
        names = [name for name in next(usual, ()) if name in values]
    unknowns = {}
    for name in names:
        x = values[name]
        lowest = -math.inf if model.parameters[name].signed else 0.0
        low, high = sorted([x / 10, x * 10])
        unknowns[name] = Unknown(x, low, high, log=x > 0) if x else Unknown(x, lowest)
    return unknowns


def _is_fixed(given: Any) -> bool:
    return "value" in given if isinstance(given, Mapping) else np.ndim(given) == 0


def cell_unknowns(model: CellModel) -> dict[str, Unknown]:
    """What is fitted unless the user says otherwise; for a new model, all that is positive."""
    positive = {name: p.default for name, p in model.parameters.items() if p.default > 0}
    ranges = _CELL_RANGES.get(model.name, {})
    if not ranges or set(ranges) - set(positive):
        ranges = {name: (x / 10, x * 10) for name, x in positive.items()}
    return {
        name: Unknown(min(max(positive[name], low), high), low, high, log=True)
        for name, (low, high) in ranges.items()
    }


@checked
@dataclass(frozen=True)
class _Stated:
    """A fixed `value`, or where to search."""

    value: float | None = None
    start: float | None = None
    lower: Unbounded | None = None
    upper: Unbounded | None = None
    log: bool | None = None


def split_parameters(
    stated: Mapping[str, Any], values: Mapping[str, float], usual: Mapping[str, Unknown]
) -> tuple[dict[str, Unknown], dict[str, float]]:
    """The unknowns and the fixed values. A user's own model has no `values` and no `usual` ones."""
    unknowns, fixed = dict(usual), dict(values)

    def take(name: str, given: Any) -> None:
        if values:
            require_known(name, values, "parameter")
        if isinstance(given, list | tuple | np.ndarray):
            if np.shape(given) != (2,):
                raise InputError("a list should be the two bounds (lower, upper)")
            given = {"lower": given[0], "upper": given[1]}
        keys = given if isinstance(given, Mapping) else {"value": given}
        section = built(_Stated, f"parameters.{name}", keys)
        if section.value is None:
            default = usual.get(name) or Unknown(*((values[name], 0.0) if values else [math.nan]))
            unknowns[name] = _unknown(section, default)
        elif section != _Stated(section.value):
            raise InputError("'value' fixes a parameter, so it takes no start, bounds or scale")
        else:
            unknowns.pop(name, None)
            fixed[name] = section.value

    check_all({f"parameters.{name}": partial(take, name, x) for name, x in stated.items()})
    return unknowns, {name: value for name, value in fixed.items() if name not in unknowns}


def _unknown(section: _Stated, usual: Unknown) -> Unknown:
    lower = usual.lower if section.lower is None else section.lower
    upper = usual.upper if section.upper is None else section.upper
    if not lower < upper:
        raise InputError(f"the lower bound {lower:g} must lie below the upper bound {upper:g}")
    log = lower > 0 if section.log is None else section.log
    start = usual.start if section.start is None else section.start
    if section.start is None and not lower <= start <= upper:
        if math.isinf(upper - lower):
            raise InputError("give a start, or both bounds")
        start = math.sqrt(lower * upper) if lower > 0 and log else (lower + upper) / 2
    if not lower <= start <= upper:
        raise InputError(f"the start {start:g} lies outside the bounds [{lower:g}, {upper:g}]")
    if log and (start <= 0 or -math.inf < lower < 0):
        raise InputError("a log scale needs a positive start and no negative bound")
    return Unknown(start, max(lower, 0.0) if log else lower, upper, log)


def check_cell(model: CellModel, unknowns: dict[str, Unknown], fixed: dict[str, float]) -> None:
    with blame("parameters"):
        model.values(without_sharp_gate(fixed) | {name: u.start for name, u in unknowns.items()})
        for name, unknown in unknowns.items():
            if unknown.lower < 0 and not model.parameters[name].signed:
                raise InputError(f"the lower bound of {name} must not be negative")


def without_sharp_gate(values: Mapping[str, float]) -> dict[str, float]:
    """Only a fit can take a gate of no width."""
    return {name: x for name, x in values.items() if (name, x) != ("gate_width", 0)}
