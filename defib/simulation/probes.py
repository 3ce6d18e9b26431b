"""The potential at chosen points, at every step."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, blame
from defib.geometry.mesh import Mesh

if TYPE_CHECKING:
    from defib.simulation.operators import Vectors

Places = Mapping[str, Sequence[float]]


def probe_weights(mesh: Mesh, probes: Places) -> dict[str, Floats]:
    """By name, the weight of each node."""
    from defib.geometry.transfer import point_weights

    weights = {}
    for name, place in probes.items():
        with blame(f"probes.{name}"):
            if name == "time_ms":
                raise InputError("needs another name, as this is the column of times")
            weights[name] = point_weights(mesh, place)
    return weights


class Traces:
    """All ranks must add each step."""

    def __init__(self, weights: Mapping[str, Floats], operators: "Vectors", step: float) -> None:
        self._names, self._step, self._rows = list(weights), step, list[Floats]()
        if weights:
            self._sample = operators.sparse_dot(operators.to_local(np.array([*weights.values()])))

    def add(self, potential: Floats) -> None:
        if self._names:
            self._rows.append(self._sample([potential])[0])

    def columns(self) -> dict[str, Floats]:
        """The times and each probe's potentials; nothing if there are no probes."""
        if not self._names:
            return {}
        times = np.round(self._step * np.arange(len(self._rows)), 9)
        return {"time_ms": times, **dict(zip(self._names, np.transpose(self._rows), strict=True))}
