"""Pulses that are constant on intervals."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, named


@dataclass(frozen=True, eq=False, repr=False)
class Pulse:
    """A current for each electrode, constant on intervals and zero after them.

    Args:
        edges: The intervals' ends in ms, rising from 0.
        values: Shaped (intervals, electrodes); for one electrode, (intervals,) will do.

    >>> defib.Pulse([0, 4, 8], [50, -25]).energy
    12500.0
    """

    edges: Floats
    values: Floats

    def __post_init__(self) -> None:
        try:
            edges, values = np.asarray(self.edges, float), np.asarray(self.values, float)
        except (TypeError, ValueError):
            raise InputError("Pulse: edges and values should be arrays of numbers") from None
        values = values[:, None] if values.ndim == 1 else values
        if edges.ndim != 1 or values.ndim != 2 or len(edges) != len(values) + 1:
            raise InputError(
                f"Pulse: needs one more edge than rows of values, but their shapes are "
                f"{edges.shape} and {values.shape}"
            )
        if edges[0] != 0 or not np.all(np.diff(edges) > 0):
            raise InputError("Pulse: edges: should rise from 0")
        vars(self).update(edges=edges, values=values)

    def __repr__(self) -> str:
        return f"Pulse({self.duration:g} ms, values shaped {self.values.shape})"

    @classmethod
    def on_steps(cls, values: Floats, step: float) -> "Pulse":
        """With a row of `values` for each interval of `step` ms."""
        return cls(np.arange(len(values) + 1, dtype=float) * step, values)

    @property
    def duration(self) -> float:
        """In ms."""
        return float(self.edges[-1])

    @property
    def energy(self) -> float:
        """Σₖ ∫ uₖ² dt."""
        return float(np.sum(np.diff(self.edges)[:, None] * self.values**2))

    @property
    def charges(self) -> Floats:
        """∫ uₖ dt, by electrode."""
        return np.sum(np.diff(self.edges)[:, None] * self.values, axis=0)

    def stretched(self, duration: float) -> "Pulse":
        return Pulse(self.edges * (duration / self.duration), self.values)

    def averaged(self, step: float, steps: int | None = None) -> Floats:
        """Its means over so many steps (by default, all it touches), which keeps its charge."""
        steps = max(int(np.ceil(self.duration / step - 1e-6)), 1) if steps is None else steps
        edges = step * np.arange(steps + 1)
        shared = min(steps, len(self.values))
        if np.allclose(edges[: shared + 1], self.edges[: shared + 1], rtol=0, atol=1e-6 * step):
            return np.pad(self.values[:shared], ((0, steps - shared), (0, 0)))
        charge = np.cumsum(np.diff(self.edges)[:, None] * self.values, axis=0)
        at_edges = [np.interp(edges, self.edges, np.append(0, column)) for column in charge.T]
        return np.ascontiguousarray(np.diff(at_edges).T / step)

    def check(self, electrodes: int, end: float) -> None:
        if (columns := self.values.shape[1]) != electrodes:
            raise InputError(f"has {columns} columns of currents, for {electrodes} electrodes")
        if not (len(self.values) and np.isfinite(self.values).all()):
            raise InputError("needs values, all finite")
        if self.duration > end * (1 + 1e-9):
            raise InputError(f"ends at {self.duration:g} ms, past {named('end')} = {end:g}")

    def columns(self, prefix: str = "u") -> dict[str, Floats]:
        """As a pulse file has them."""
        edges = np.array([float(f"{edge:.12g}") for edge in self.edges])
        currents = {f"{prefix}{k}": column for k, column in enumerate(self.values.T, 1)}
        return {"start_ms": edges[:-1], "end_ms": edges[1:], **currents}

    def scores(self) -> dict[str, Any]:
        """As a summary has them."""
        return {
            "duration_ms": round(self.duration, 9),
            "pulse_norm": math.sqrt(self.energy),
            "energy": self.energy,
            "net_charge": self.charges.tolist(),
        }
