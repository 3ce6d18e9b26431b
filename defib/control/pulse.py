"""Pulses that are constant on intervals."""

from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Pulse:
    """`values[m, k]` drives electrode k between `edges[m]` and `edges[m + 1]` ms, from time 0."""

    edges: Floats
    values: Floats

    @classmethod
    def on_steps(cls, values: Floats, step: float) -> "Pulse":
        return cls(np.arange(len(values) + 1, dtype=float) * step, values)

    @property
    def duration(self) -> float:
        return float(self.edges[-1])

    @property
    def energy(self) -> float:
        """Σₖ ∫ uₖ² dt."""
        return float(np.sum(np.diff(self.edges)[:, None] * self.values**2))

    @property
    def charges(self) -> Floats:
        """∫ uₖ dt."""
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
