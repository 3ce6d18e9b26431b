"""What a caller hands to `minimize`: the cost and the budget."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from defib.base.arrays import Floats
from defib.base.errors import InputError, suggestion

#: Called with a point and its cost as the search goes on.
Callback = Callable[[Floats, float], object]


@dataclass(frozen=True)
class Penalty:
    """Returned in place of a cost: ranks behind every real cost, and by `amount` among its kind."""

    amount: float = 0.0


@dataclass(frozen=True)
class Cost:
    """A function to minimise, and how to call it."""

    function: Callable[..., Any]
    #: It returns a vector r, and the cost is the sum of r².
    residuals: bool = False
    #: If positive, it takes up to this many points as rows and returns an answer for each.
    batch: int = 0
    #: It is called as function(x, seed, level); a higher level asks for less noise.
    noisy: bool = False

    def __post_init__(self) -> None:
        require_whole_number("batch", self.batch, 0)


@dataclass(frozen=True)
class Budget:
    """When a search ends, if it has not converged before."""

    #: Default: 1000 for each unknown.
    evaluations: int | None = None
    #: Wall time of this call, checked between rounds of evaluations.
    seconds: float | None = None
    #: A cost that is low enough.
    target: float | None = None
    #: Wall time of one call of the cost function, which then runs in a worker process.
    seconds_each: float | None = None

    def __post_init__(self) -> None:
        if self.evaluations is not None:
            require_whole_number("the budget of evaluations", self.evaluations, 1)
        for name, limit in (("seconds", self.seconds), ("seconds_each", self.seconds_each)):
            if limit is not None and not limit > 0:
                raise InputError(f"the budget's {name} must be positive, not {limit}")
        if self.target is not None and math.isnan(self.target):
            raise InputError("the target cost must be a number, not NaN")


def budget_of(given: Budget | Mapping[str, Any] | None) -> Budget:
    if isinstance(given, Budget):
        return given
    if not isinstance(given, Mapping | None):
        raise InputError(f"budget: should be a mapping like {{'evaluations': 500}}, not {given!r}")
    known = [field.name for field in fields(Budget)]
    for name, value in (given or {}).items():
        if name not in known:
            raise InputError(f"budget.{name}: unknown key; {suggestion(str(name), known)}")
        if not isinstance(value, Real | None):
            raise InputError(f"budget.{name}: should be a number, not {value!r}")
    return Budget(**(given or {}))


def require_whole_number(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
