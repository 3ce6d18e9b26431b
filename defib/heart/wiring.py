"""Which nodes of a conductor are metal, and what each electrode's current runs between."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Booleans, Integers
from defib.base.errors import InputError, blame, named
from defib.geometry.shapes import near_cells
from defib.heart.area import Area
from defib.heart.conductor import Conductor, point, span
from defib.heart.electrode import Electrode
from defib.heart.heart import Heart

GROUND = 0


@dataclass(frozen=True, eq=False)
class Wiring:
    """Pieces of metal are numbered, with the ground as 0, even where there is none."""

    #: Each node's piece of metal, or -1.
    metal: Integers
    #: By the position of each real electrode: its metal or else its area, and its return's metal.
    ends: dict[int, tuple[int | Area, int]]


def wire(heart: Heart, electrodes: Sequence[Electrode]) -> Wiring:
    """Refuses electrodes whose current has nowhere to go, or goes round the tissue."""
    real = {k: each for k, each in enumerate(electrodes) if each.drive != "membrane"}
    if (bidomain := heart.bidomain) is None:
        with blame(f"electrodes.{min(real, default=0)}.drive"):
            raise InputError(f"a real electrode needs the bidomain; see {named('Bidomain')}")
    conductor, ends = heart.conductor, dict[int, tuple[int | Area, int]]()
    metal, names = np.full(len(conductor.mesh.points), -1), ["the ground"]
    if bidomain.grounds_boundary:
        metal[conductor.outer_nodes()] = GROUND
    elif bidomain.ground is not None:
        with blame("conduction.ground"):
            metal[_nodes(conductor, bidomain.ground)] = GROUND

    def piece(area: Area, name: str) -> int:
        """The same nodes as an earlier piece's are that piece: several coils may share a can."""
        nodes = _nodes(conductor, area)
        if (other := int(metal[nodes].max())) < 0:
            metal[nodes] = other = len(names)
            names.append(name)
        elif not np.array_equal(nodes, metal == other):
            at = point(conductor.mesh.points[nodes & (metal == other)][0])
            raise InputError(f"is shorted: its metal touches {names[other]} at {at}")
        return other

    for k, electrode in real.items():
        name = named(f"electrodes.{k}")
        with blame(f"electrodes.{k}.against"):
            back = (
                GROUND
                if electrode.against is None
                else piece(electrode.against, f"{name}'s return")
            )
        with blame(f"electrodes.{k}"):
            if back == GROUND and bidomain.ground is None:
                raise InputError(
                    "its current has no way back, as there is no ground; give "
                    f"{named('conduction.ground')}, or the electrode's own return as `against`"
                )
            own = piece(electrode.area, name) if electrode.metal else conductor.area(electrode.area)
            if own == back:
                raise InputError(f"is shorted: it is the same metal as {names[back]}")
            if isinstance(own, Area):
                _check_spread(conductor, own, metal == back)
        ends[k] = own, back
    _refuse_voltage_loops({k: ends[k] for k in real if real[k].drive == "voltage"}, len(names))
    return Wiring(metal, ends)


def touches_nothing(conductor: Conductor) -> InputError:
    mesh, what = conductor.mesh, "heart or body" if len(conductor.passive) else "heart"
    return InputError(
        f"touches nothing: it holds no node of the {what}. It is thinner than the cells there, "
        f"or lies in a hole or outside {span(mesh.points)} {mesh.unit}"
    )


def _nodes(conductor: Conductor, area: Area) -> Booleans:
    _check_dimension(conductor, area)
    if not (nodes := conductor.area(area).nodes(conductor.mesh)).any():
        raise touches_nothing(conductor)
    return nodes


def _check_dimension(conductor: Conductor, area: Area) -> None:
    if any(shape.dimension > conductor.mesh.points.shape[1] for shape in area.shapes):
        raise InputError("has three coordinates, but the mesh is a flat sheet with two")


def _check_spread(conductor: Conductor, area: Area, back: Booleans) -> None:
    _check_dimension(conductor, area)
    mesh = conductor.mesh
    if (nodes := area.nodes(mesh)).any():
        if back[nodes].all():
            raise InputError("is shorted: it lies wholly on the metal that its current returns to")
    elif not area.resolved(mesh)[1].any() and not any(
        near_cells(shape, mesh.points, mesh.cells) for shape in area.shapes
    ):
        raise touches_nothing(conductor)


def _refuse_voltage_loops(ends: dict[int, tuple[int | Area, int]], pieces: int) -> None:
    group = np.arange(pieces)
    for k, (own, back) in ends.items():
        assert isinstance(own, int)
        if group[own] == group[back]:
            with blame(f"electrodes.{k}"):
                raise InputError("is shorted: other voltage electrodes already fix its voltage")
        group[group == group[own]] = group[back]
