"""What a cell model must state."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from defib.base.errors import InputError, suggestion

#: A right-hand side f(v, w, p). It is called with numbers, arrays and SymPy symbols alike.
Equation = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Parameter:
    """A model constant. `positive` refuses zero too; negative values need `signed`."""

    default: float
    unit: str
    meaning: str
    positive: bool = True
    signed: bool = False


@dataclass(frozen=True, eq=False)
class CellModel:
    """A potential v and a gate w, with time in ms:

        dv/dt + current(v, w, p) = stimulus,      dw/dt + recovery(v, w, p) = 0.

    `rest` is the resting (v, w), and `peak` the potential of fully excited tissue.
    """

    name: str
    current: Equation
    recovery: Equation
    parameters: Mapping[str, Parameter]
    rest: tuple[float, float]
    peak: float
    potential_unit: str = ""

    def __post_init__(self) -> None:
        if np.shape(self.rest) != (2,):
            raise InputError("rest must be a pair: the resting v and w")
        if not self.peak > self.rest[0]:
            raise InputError("peak must lie above the resting potential")
        for name, parameter in self.parameters.items():
            if not isinstance(parameter, Parameter):
                raise InputError(f"'{name}' must be a defib.Parameter(default, unit, meaning)")

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, the potential first."""
        return ("v", "w")

    def equations(self, v: Any, w: Any, values: Mapping[str, Any]) -> tuple[Any, Any]:
        """The current and the recovery term."""
        parameters = SimpleNamespace(**values)
        return self.current(v, w, parameters), self.recovery(v, w, parameters)

    def level(self, fraction: float) -> float:
        """The potential that lies this fraction of the way from rest to peak."""
        return self.rest[0] + fraction * (self.peak - self.rest[0])

    def values(self, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """All parameters: the defaults, replaced by checked numbers or arrays."""
        values: dict[str, Any] = {name: p.default for name, p in self.parameters.items()}
        for name, value in (overrides or {}).items():
            self._check(name, value)
            values[name] = value
        return values

    def cubic_front(self, values: Mapping[str, float]) -> tuple[float, float]:
        """The rate k (1/ms) and threshold a of the cubic k s (s - a)(s - 1) nearest the current.

        s runs from 0 at rest to 1 at the cubic's upper root, with the gate at rest. With
        diffusivity D, the front has speed √(kD/2) (1 - 2a) and length scale √(2D/k).
        Tissue that cannot be excited gives a = 1/2.
        """
        span = self.peak - self.rest[0]
        s = np.linspace(0.0, 1.0, 33)
        with np.errstate(all="ignore"):
            current = self.equations(self.rest[0] + span * s, self.rest[1] + 0 * s, values)[0]
        current = np.broadcast_to(current, s.shape)
        finite = np.isfinite(current)  # a sample may hit a removable singularity
        if finite.sum() < len(s) - 2:
            raise InputError(f"the {self.name} model's current is not finite from rest to peak")
        cubic = np.polyfit(s[finite], current[finite] / span, 3)
        roots = np.roots(cubic)
        if cubic[0] <= 0 or np.abs(roots.imag).max() > 1e-6:
            return abs(float(cubic[0])), 0.5
        low, middle, high = np.sort(roots.real)
        return float(cubic[0] * (high - low) ** 2), float((middle - low) / (high - low))

    def _check(self, name: str, value: Any) -> None:
        if name not in self.parameters:
            hint = suggestion(name, self.parameters)
            raise InputError(f"the {self.name} model has no parameter '{name}'; {hint}")
        parameter = self.parameters[name]
        if not np.all(np.isfinite(value)):
            raise InputError(f"parameter '{name}' must be finite")
        lowest = math.inf if parameter.signed else float(np.min(value))
        if lowest < 0 or (lowest == 0 and parameter.positive):
            rule = "be positive" if parameter.positive else "not be negative"
            raise InputError(f"parameter '{name}' must {rule}, but is {lowest:g}")
