"""Conduction inside and outside the cells, each with its own anisotropy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from defib.base.arguments import Positive, checked
from defib.base.arrays import Booleans, Integers
from defib.base.errors import InputError, blame
from defib.cells import CellModel
from defib.geometry.mesh import MM_PER_UNIT, Mesh
from defib.heart.area import Area, Where
from defib.heart.body import Body, warn_of_unit
from defib.heart.conduction import USUAL_CAPACITANCE, USUAL_CHI, Monodomain, diffusivity_per_siemens

#: The ground that is the whole outer surface.
BOUNDARY = "boundary"
#: From rest to peak, for a cell model whose potential has no unit.
_SWING_MV = 100.0
_USUAL = {"intracellular": (0.02, 1.0), "extracellular": (0.05, 1.2)}


@checked
@dataclass(frozen=True, eq=False)
class Bidomain:
    """Conduction by the bidomain equations, which real electrodes need.

    A conductivity is in S/m: one value, or a tuple (along, across) or (along, across, normal).
    Each value is a number, an array by cell, or a function of position.

    Args:
        intracellular: Inside the cells. A `Patch` replaces this one, so scar conducts outside.
        extracellular: Between them.
        chi: Membrane area per volume, in 1/cm.
        capacitance: Of the membrane, in µF/cm².
        thickness: Of a sheet and its bath, in the mesh's unit.
        body: What conducts round the heart. Without it, the heart is insulated.
        ground: Where the potential is zero: "boundary" for the outer surface, or an area as for
            `Stimulus`. It is needed unless each electrode has its own return.
        pacing: "monodomain" runs the pacing before a shock on that quicker model.

    >>> defib.Bidomain((0.17, 0.019), (0.62, 0.24), body=body, ground="boundary")
    """

    intracellular: Any
    extracellular: Any
    _: KW_ONLY
    chi: Positive = USUAL_CHI
    capacitance: Positive = USUAL_CAPACITANCE
    thickness: Positive | None = None
    body: Body | None = None
    ground: Where = None
    pacing: Literal["bidomain", "monodomain"] = "bidomain"

    def __post_init__(self) -> None:
        for name in _USUAL:
            with blame(f"conduction.{name}"):
                vars(self)[name] = by_direction(getattr(self, name))
        if self.ground is not None and not self.grounds_boundary:
            with blame("conduction.ground"):
                vars(self)["ground"] = Area(self.ground)

    @property
    def grounds_boundary(self) -> bool:
        return isinstance(self.ground, str) and self.ground == BOUNDARY

    def on_cells(self, mesh: Mesh) -> Self:
        """The same, as numbers or arrays by cell."""
        return replace(self, **{name: getattr(self, name).on_cells(mesh) for name in _USUAL})

    def varied(self, values: Mapping[str, float]) -> Self:
        """With other intracellular conductivities, by direction."""
        return replace(self, intracellular=self.intracellular.varied(values))

    def membrane(self) -> tuple[float, float]:
        return self.chi, self.capacitance

    def patched(self, cells: Booleans, patch: Monodomain | float, mesh: Mesh) -> Self:
        own = by_direction(patch).on_cells(mesh)
        return replace(self, intracellular=self.intracellular.patched(cells, own))

    def check(self, mesh: Mesh) -> None:
        for name, usual in _USUAL.items():
            with blame(f"conduction.{name}"):
                getattr(self, name).check(mesh)
            warn_of_unit(f"conduction.{name}", getattr(self, name).along, *usual)
        if min(map(np.min, self.extracellular.given().values())) == 0:
            raise InputError("extracellular must be positive everywhere, also in scar")
        if mesh.dimension == 2 and self.thickness is None:
            raise InputError(f"a sheet needs a thickness, in {mesh.unit}, to have a resistance")
        if mesh.dimension == 3 and self.thickness is not None:
            raise InputError("thickness is for sheets, and this mesh is a volume")

    def diffusivities(self, mesh: Mesh) -> Monodomain:
        """Of the harmonic means, with which plane waves along the fibres' axes are the same."""
        inside, outside = self.intracellular.completed(), self.extracellular.completed()
        factor = diffusivity_per_siemens(self.chi, self.capacitance, mesh)
        names = {*self.intracellular.given(), *self.extracellular.given()}
        return Monodomain(
            **{n: factor * inside[n] * outside[n] / (inside[n] + outside[n]) for n in names}
        )

    def siemens(self, mesh: Mesh) -> float:
        """What turns a stiffness matrix of conductivities in S/m into conductances."""
        return 1e-3 * MM_PER_UNIT[mesh.unit] * (self.thickness or 1.0)

    def millifarads(self, mesh: Mesh) -> float:
        """What turns the mass matrix into capacitances."""
        volume = (MM_PER_UNIT[mesh.unit] / 10) ** 3 * (self.thickness or 1.0)
        return 1e-3 * self.chi * self.capacitance * volume

    def fingerprint(self, mesh: Mesh) -> dict[str, Any]:
        """Electrodes and the ground count through their loads."""
        body = self.body and [self.body.mesh.points, self.body.mesh.cells, self.body.by_cell()]
        tensors = [getattr(self, name).tensor(mesh) for name in _USUAL]
        numbers = [self.chi, self.capacitance, self.thickness, self.pacing]
        return {"conductivities": tensors, "keys": numbers, "body": body}

    def carried(self, old: Mesh, new: Mesh, cells: Integers) -> Self:
        """On a mesh whose cells lie in these old ones. The body is refined as the heart was."""
        changes: dict[str, Any] = {}
        for name in _USUAL:
            given = getattr(self, name).given().items()
            changes[name] = Monodomain(**{n: s[cells] if np.ndim(s) else s for n, s in given})
        times = math.log(len(new.cells) / len(old.cells), 2**old.dimension)
        scale = MM_PER_UNIT[old.unit] / MM_PER_UNIT[new.unit]
        body = self.body and self.body.refined(max(round(times), 0))
        return replace(
            self, **changes, body=body, thickness=self.thickness and scale * self.thickness
        )


def by_direction(given: Any) -> Monodomain:
    """Conductivities in S/m, in the class that holds values by direction."""
    if isinstance(given, Monodomain):
        if given.unit == "m/s":
            raise InputError("should be in S/m, not a speed")
        return Monodomain(**given.given())
    values = tuple(given) if isinstance(given, Sequence) else (given,)
    if not 1 <= len(values) <= 3 or isinstance(given, str):
        raise InputError("should be one value in S/m, or (along, across), or those and normal")
    return Monodomain(*values)


def millivolts_per_unit(cell: CellModel) -> float:
    return 1.0 if cell.potential_unit == "mV" else _SWING_MV / (cell.peak - cell.rest[0])
