"""What conducts round the heart without being excitable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from defib.base.arguments import Count, NotNegative, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, blame, named, warn
from defib.geometry.mesh import Mesh
from defib.geometry.regions import region_mask
from defib.geometry.shapes import Shape
from defib.heart.area import values_on

Growth = Annotated[float, Field(ge=0.08, le=0.6)]

_GROWTH = 0.25
#: What each unit that is mistaken for S/m is worth in S/m.
_OTHER_UNITS = {"mS/cm": 0.1, "S/cm": 100.0, "mS/m": 1e-3, "S/mm": 1e3}


def warn_of_unit(argument: str, values: Any, low: float, high: float) -> None:
    """If the greatest of these conductivities is outside the range that tissue has, in S/m."""
    if not (most := float(np.max(values))) or low <= most <= high:
        return
    unit = next((u for u, worth in _OTHER_UNITS.items() if low <= most * worth <= high), None)
    cause = f"if it is in {unit}, multiply by {_OTHER_UNITS[unit]:g}" if unit else "check its unit"
    warn(f"{named(argument)}: {most:g} S/m is outside the usual {low:g} to {high:g} S/m; {cause}")


@checked
@dataclass(frozen=True, eq=False)
class Body:
    """Passive regions that touch the heart: a bath, blood, lungs, the trunk.

    Args:
        mesh: With the heart's kind of cells. Where the two touch, their nodes and faces must
            coincide. It may hold the heart's own cells too, which are then left out.
        conductivity: In S/m: one number, numbers by region, an array by cell, or a function of
            position. Zero insulates.

    >>> torso = defib.read_mesh("torso.vtu", "mm")
    >>> defib.Body(torso, {"blood": 0.7, "lungs": 0.05, "trunk": 0.2})
    """

    mesh: Mesh
    conductivity: Any

    def __post_init__(self) -> None:
        values = self.by_cell()
        warn_of_unit("body.conductivity", np.nan_to_num(values), 0.02, 1.9)

    @staticmethod
    @checked
    def around(
        mesh: Mesh,
        margin: Sequence[NotNegative] | NotNegative,
        conductivity: Any,
        *,
        layers: Count | None = None,
        shapes: Sequence[Shape] = (),
        growth: Growth | None = None,
    ) -> "Body":
        """A box round a slab, or round any triangles or tetrahedra, with cells that conform to it.

        Args:
            mesh: The heart's.
            margin: How far the box reaches beyond it, in the mesh's unit: one length, or one for
                each axis.
            conductivity: As for `Body`. The regions are "body" and, within ventricles, "blood".
            layers: The cells across a slab's margin. By default each is 1.3 times the one before.
            shapes: Of electrodes. Except round a slab, the cells are made to follow them.
            growth: Except round a slab, the share of their distance from the heart or a shape by
                which cells grow; by default 0.25. Less is more accurate.

        >>> defib.Body.around(defib.slab((2, 1), (20, 10), unit="cm"), 0.5, 0.6)
        """
        from defib.geometry.bath import bath, grid_lines

        axes = mesh.points.shape[1]
        if np.size(margin) not in (1, axes) or not np.any(margin):
            raise InputError(f"margin: give one length or {axes}, and not all zero")
        margins = np.broadcast_to(margin, axes).tolist()
        if (lines := grid_lines(mesh)) is not None:
            if growth is not None:
                raise InputError("growth is not for slabs; give layers")
            return Body(bath(mesh, lines, margins, layers), conductivity)
        if mesh.cells.shape[1] != axes + 1 or mesh.dimension != axes:
            raise InputError(
                "a body is generated round a slab, flat triangles or tetrahedra; give it a mesh"
            )
        if layers is not None:
            raise InputError("layers is for slabs; round this mesh, give growth")
        from defib.geometry.surroundings import surroundings

        fitting = [shape for shape in shapes if shape.dimension <= axes]
        return Body(surroundings(mesh, margins, fitting, growth or _GROWTH), conductivity)

    def by_cell(self) -> Floats:
        """NaN in the regions that were given none."""
        mesh, values = self.mesh, np.full(len(self.mesh.cells), np.nan)
        with blame("body.conductivity"):
            try:
                if isinstance(self.conductivity, Mapping):
                    for region, value in self.conductivity.items():
                        values[region_mask(mesh, [region])] = values_on(mesh, float(value), "cells")
                else:
                    values[:] = values_on(mesh, self.conductivity, "cells")
            except (TypeError, ValueError) as error:
                if isinstance(error, InputError):
                    raise
                raise InputError("should be a number in S/m, or numbers by region") from None
            if (values < 0).any():
                raise InputError(f"must not be negative, but is {np.nanmin(values):g}")
        return values

    def refined(self, times: int) -> "Body":
        """With every edge halved so many times, to go with the heart's `mesh.refined(times)`."""
        if not times:
            return self
        from defib.geometry.transfer import cell_transfer

        mesh, given = self.mesh.refined(times), self.conductivity
        by_cell = isinstance(given, np.ndarray | list | tuple)
        return Body(mesh, self.by_cell()[cell_transfer(self.mesh, mesh)] if by_cell else given)
