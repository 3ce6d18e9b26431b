"""Named values on a mesh, fixed or changing in time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Fields:
    """The content of a fields file. A series has one row for each of `times`."""

    mesh: Mesh
    node_fields: dict[str, NDArray[Any]] = field(default_factory=dict)
    cell_fields: dict[str, NDArray[Any]] = field(default_factory=dict)
    times: Floats = field(default_factory=lambda: np.empty(0))
    node_series: dict[str, NDArray[Any]] = field(default_factory=dict)
    cell_series: dict[str, NDArray[Any]] = field(default_factory=dict)

    def to_pyvista(self, time: float | None = None) -> Any:
        """The mesh with its fields, and each series as it is nearest to `time`, or at its end."""
        grid, row = self.mesh.to_pyvista(), -1
        if time is not None:
            if not (len(self.times) and self.times[0] <= time <= self.times[-1]):
                span = f"0 to {self.times[-1]:g} ms" if len(self.times) else "no time"
                raise InputError(f"time: {time:g} ms is outside the result, which covers {span}")
            row = int(np.abs(self.times - time).argmin())
        for data, fields, series in (
            (grid.point_data, self.node_fields, self.node_series),
            (grid.cell_data, self.cell_fields, self.cell_series),
        ):
            for name, values in (
                fields | {name: rows[row] for name, rows in series.items()}
            ).items():
                data[name] = np.array(values)
        return grid
