"""How current spreads through the muscle."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from defib.base.arguments import Positive, checked
from defib.base.arrays import Booleans, Floats
from defib.base.errors import InputError, blame
from defib.geometry.mesh import MM_PER_UNIT, Mesh
from defib.heart.area import Values, values_on

DIRECTIONS = ("along", "across", "normal")
#: The membrane's area per volume in 1/cm, and its capacitance in µF/cm², unless they are given.
USUAL_CHI, USUAL_CAPACITANCE = 1400.0, 1.0


def diffusivity_per_siemens(chi: float, capacitance: float, mesh: Mesh) -> float:
    """The diffusivity σ / (χ Cm) of 1 S/m, in (mesh unit)²/ms."""
    return 10 / (chi * capacitance) * (MM_PER_UNIT["cm"] / MM_PER_UNIT[mesh.unit]) ** 2


@checked
@dataclass(frozen=True, eq=False)
class Monodomain:
    """Conduction by the monodomain equation, with an insulated boundary.

    Each value is a number, an array by cell, or a function of position. A direction that is left
    out equals the one before it.

    Args:
        along: Along the fibres.
        across: Across the fibres, within their sheet.
        normal: At right angles to fibres and sheets.
        unit: None for diffusivities in (mesh unit)²/ms, "S/m" for conductivities, or "m/s" for
            the speeds of a plane wave.
        chi: The membrane's area per volume of tissue, in 1/cm; by default 1400.
        capacitance: The membrane's, in µF/cm²; by default 1. The two convert conductivities, and
            stimuli in µA. A patch has the heart's unless it gives its own.

    >>> defib.Monodomain(3e-3, 3e-4)
    >>> defib.Monodomain(0.6, 0.25, unit="m/s")
    >>> defib.Monodomain(0.133, 0.0176, unit="S/m", chi=1400.0, capacitance=1.0)
    """

    along: Values | None = None
    across: Values | None = None
    normal: Values | None = None
    _: KW_ONLY
    unit: Literal["m/s", "S/m"] | None = None
    chi: Positive | None = None
    capacitance: Positive | None = None

    def membrane(self, otherwise: "Monodomain | None" = None) -> tuple[float, float]:
        """χ and Cm: its own, or else the other's, or else the usual ones."""
        chi, capacitance = otherwise.membrane() if otherwise else (USUAL_CHI, USUAL_CAPACITANCE)
        return self.chi or chi, self.capacitance or capacitance

    def diffusivities(self, mesh: Mesh, around: "Monodomain | None" = None) -> Self:
        """`on_cells`, with S/m converted. `around` is the heart's, if this is a patch's."""
        on_cells = self.on_cells(mesh)
        if self.unit != "S/m":
            return on_cells
        factor = diffusivity_per_siemens(*self.membrane(around), mesh)
        return replace(on_cells, unit=None, **{n: factor * x for n, x in on_cells.given().items()})

    def given(self) -> dict[str, Any]:
        return {name: value for name in DIRECTIONS if (value := getattr(self, name)) is not None}

    def completed(self) -> dict[str, Any]:
        """`given`, and the directions that follow those."""
        result, last = {}, None
        for name in DIRECTIONS:
            if (last := self.given().get(name, last)) is not None:
                result[name] = last
        return result

    def on_cells(self, mesh: Mesh) -> Self:
        """The same, as numbers or arrays by cell."""
        values = {}
        for name, given in self.given().items():
            with blame(f"conduction.{name}"):
                values[name] = values_on(mesh, given, "cells")
                if np.min(values[name]) < 0:
                    raise InputError(f"must not be negative, but is {np.min(values[name]):g}")
        return replace(self, **values)

    def varied(self, values: Mapping[str, Any]) -> Self:
        return replace(self, **values)

    def patched(self, cells: Booleans, patch: "Monodomain") -> Self:
        here, outside = patch.completed(), self.completed()
        names = here.keys() & {*patch.given(), *self.given(), "across"}
        return replace(self, **{name: np.where(cells, here[name], outside[name]) for name in names})

    def check(self, mesh: Mesh) -> None:
        """Refuse directions that the mesh does not have."""
        if self.along is None:
            raise InputError("along is missing")
        if self.normal is not None and mesh.sheets is None:
            raise InputError("normal needs sheet directions, and the mesh has none")
        if mesh.fibres is None and np.any(self.along != self.completed()["across"]):
            raise InputError(
                "differs along and across fibres, but the mesh has no fibres; "
                "give it some, as in [mesh.fibres], or leave out 'across'"
            )

    def tensor(self, mesh: Mesh) -> Floats:
        """A (d, d) array where all cells agree, else (cells, d, d)."""
        along, across, normal = self.completed().values()
        tensor = np.multiply.outer(normal, np.eye(mesh.points.shape[1]))
        for directions, value in ((mesh.fibres, along), (mesh.sheets, across)):
            excess = np.subtract(value, normal)
            if directions is not None and np.any(excess):
                axes = directions[0] if np.all(directions == directions[0]) else directions
                tensor = tensor + excess[..., None, None] * axes[..., :, None] * axes[..., None, :]
        return tensor
