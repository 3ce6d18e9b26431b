"""What is measured of a heart, as its user states it, and those leads on one heart."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from defib.base.arguments import Positive, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, blame
from defib.geometry.mesh import Mesh
from defib.geometry.regions import region_mask
from defib.geometry.torso import VEST_NAMES, Torso
from defib.heart.heart import Heart
from defib.inference import lead_fields
from defib.inference.forward import LeadMatrix
from defib.inference.placement import check_electrodes, check_sites, in_space
from defib.inference.ventricles import Landmarks
from defib.signals.ecg_names import TWELVE_LEADS, canonical

LeadModel = Literal["unbounded", "torso", "matrix", "epicardium"]
CellsAcross = Annotated[int, Field(ge=8, le=100)]
SiteCount = Annotated[int, Field(ge=1, le=10_000)]

_EPICARDIAL_SITES = 350
_OWNERS: dict[str, LeadModel] = {
    **dict.fromkeys(["matrix", "variable", "names"], "matrix"),
    **dict.fromkeys(["torso", "conductivities"], "torso"),
    "sites": "epicardium",
}


@checked
@dataclass(frozen=True, eq=False)
class Leads:
    """Electrodes, and the conductor through which they see a heart.

    RA, LA and LL make the six limb leads, and each other electrode is a lead against Wilson's
    terminal. Without those three, each electrode is a lead against the mean of all.

    Args:
        electrodes: Positions in the mesh's unit: by name, as an array shaped (electrodes, 3), or
            in a table with the columns name, x, y and z. By default the standard ones and a vest
            of 120 are placed on a generated torso.
        use: 12 for the standard leads, 120 for that vest, or names. By default all.
        model: "unbounded" for an endless conductor, "torso" for a finite-element one, "matrix",
            or "epicardium" for the potential at the node nearest each electrode. By default it
            follows from the other arguments.
        conductivity: Of the body, in S/m.
        intracellular_conductivity: Along the fibres, in S/m.
        torso: Tetrahedra in the heart's unit and coordinates. By default it is generated.
        cells_across: The fineness of a generated torso.
        conductivities: In S/m, by region of the torso. A generated one has "body" and "lungs".
        matrix: Your own, shaped (leads, nodes), or its file. It meets a potential from 0 to 1.
        variable: The matrix's name in a MATLAB or NPZ file.
        names: Of the matrix's rows; by default 1, 2, ….
        sites: How many sites to spread over the epicardium, without `electrodes`; by default 350.

    >>> defib.Leads(use=12)
    >>> defib.Leads("electrodes.csv", conductivities={"lungs": 0.05})
    """

    electrodes: Mapping[str, Any] | Floats | Path | None = None
    _: KW_ONLY
    use: Literal[12, 120] | Annotated[Sequence[str], Field(min_length=1)] | None = None
    model: LeadModel | None = None
    conductivity: Positive = lead_fields.BODY_CONDUCTIVITY
    intracellular_conductivity: Positive = lead_fields.INTRACELLULAR_CONDUCTIVITY
    torso: Mesh | None = None
    cells_across: CellsAcross = 22
    conductivities: Mapping[str, Positive] | None = None
    matrix: Floats | Path | None = None
    variable: str | None = None
    names: Sequence[str] | None = None
    sites: SiteCount | None = None

    def __post_init__(self) -> None:
        given = {name for name, value in vars(self).items() if value is not None}
        implied = next((model for name, model in _OWNERS.items() if name in given), "unbounded")
        vars(self)["model"] = self.model or implied
        check_lead_arguments(str(self.model), given, own_torso="torso" in given)


def check_lead_arguments(model: str, given: set[str], own_torso: bool) -> None:
    for name, owner in _OWNERS.items():
        if name in given and model != owner:
            raise InputError(f'{name} needs model = "{owner}"')
    if model == "matrix" and ("matrix" not in given or "electrodes" in given):
        raise InputError('model = "matrix" takes a matrix, and no electrodes')
    if own_torso and "electrodes" not in given:
        raise InputError("a torso of your own needs electrodes")
    if {"sites", "electrodes"} <= given:
        raise InputError("give either sites or electrodes")


class PlacedLeads:
    """Leads on one heart: their names at once, and their matrix when it is needed."""

    def __init__(self, leads: Leads, heart: Heart, landmarks: Landmarks) -> None:
        self._given, self._heart, self._landmarks = leads, heart, landmarks
        self._ready: LeadMatrix | None = None
        self._torso: tuple[Mesh, Floats] | None = None
        mesh, on_heart = heart.mesh, leads.model == "epicardium"
        with blame("electrodes"):
            self._electrodes = _positions(leads.electrodes, mesh)
            if self._electrodes:
                (check_sites if on_heart else check_electrodes)(mesh, self._electrodes)
        with blame("leads"):
            if leads.matrix is not None:
                self._ready = _own_matrix(leads, mesh)
            elif on_heart:
                count = leads.sites or _EPICARDIAL_SITES
                sites = self._electrodes or landmarks.epicardial_sites(count)
                self._ready = lead_fields.site_leads(heart, sites)
            else:
                self._electrodes = self._electrodes or self._body().electrodes()
                self._torso = self._conductor() if leads.model == "torso" else None
                self._weights = dict(
                    zip(*lead_fields.lead_weights(list(self._electrodes)), strict=True)
                )
            #: Every lead that the model has, and those that are asked for.
            self.known = self._ready.names if self._ready else tuple(self._weights)
            self.wanted = lead_fields.choose_leads(self.known, self._asked_for())

    def matrix(self, names: tuple[str, ...]) -> LeadMatrix:
        if self._ready:
            return self._ready.select(names)
        intracellular = self._given.intracellular_conductivity
        transfer = lead_fields.ecg_transfer(self._heart, self.fields(names), intracellular)
        return LeadMatrix(names, transfer)

    def fields(self, names: tuple[str, ...]) -> Floats:
        """(leads, nodes): the potential that a unit current through each lead would make."""
        if self._ready:
            return lead_fields.fields_behind(self._heart, self._ready.select(names).transfer)
        given, points = self._given, self._heart.mesh.points
        weights = np.array([self._weights[name] for name in names])
        with blame("leads"):
            if self._torso:
                from defib.fem.lead_field import torso_lead_fields

                return torso_lead_fields(*self._torso, self._electrodes, weights, points)
            places = np.array(list(self._electrodes.values()))
            return weights @ lead_fields.unbounded_lead_fields(places, points, given.conductivity)

    def _asked_for(self) -> Sequence[str] | None:
        use = self._given.use
        if use == 120 and VEST_NAMES[-1] not in self.known:
            raise InputError("use = 120 is the generated vest; leave it out to use all your leads")
        return TWELVE_LEADS if use == 12 else VEST_NAMES if use == 120 else use

    def _body(self) -> Torso:
        anatomy, _ = self._landmarks.require("generating a torso or its electrodes")
        return Torso.around(self._heart.mesh, anatomy.axes)

    def _conductor(self) -> tuple[Mesh, Floats]:
        given, mesh = self._given, self._heart.mesh
        if mesh.dimension != 3:
            raise InputError('model = "torso" needs a heart that is a volume mesh')
        torso = given.torso or self._body().mesh(given.cells_across)
        if torso.unit != mesh.unit:
            raise InputError(f"the torso is in {torso.unit}, and the heart in {mesh.unit}")
        conductivity = np.full(len(torso.cells), given.conductivity)
        for region, value in (given.conductivities or {}).items():
            conductivity[region_mask(torso, [region])] = value
        return torso, conductivity


def _numbers(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _positions(given: Any, mesh: Mesh) -> dict[str, Floats]:
    """By name, with three coordinates each."""
    if given is None:
        return {}
    if isinstance(given, Path):
        from defib.signals.electrode_table import read_electrodes

        return read_electrodes(given, mesh.unit, mesh.points.shape[1])
    try:
        places = np.array(list(given.values()) if isinstance(given, Mapping) else given, float)
    except (TypeError, ValueError):
        places = np.empty(0)
    width = places.shape[1] if places.ndim == 2 and places.size else 0
    if not (mesh.points.shape[1] <= width <= 3 and np.isfinite(places).all()):
        raise InputError("each electrode needs finite coordinates x, y and z")
    names = given if isinstance(given, Mapping) else _numbers(len(places))
    return dict(zip(names, in_space(places), strict=True))


def _own_matrix(leads: Leads, mesh: Mesh) -> LeadMatrix:
    matrix: Any = leads.matrix
    title, nodes = "the transfer matrix", len(mesh.points)
    if isinstance(matrix, Path):
        from defib.signals.array_files import read_matrix

        title, matrix = f"{matrix}: {title}", read_matrix(matrix, leads.variable)
    sizes = {nodes, mesh.source_counts[0] if mesh.source_counts else nodes}
    if matrix.ndim != 2 or not sizes & set(matrix.shape):
        raise InputError(
            f"{title} has the shape {matrix.shape}, but needs a row for each lead and a column "
            f"for each of the mesh's {nodes} nodes"
        )
    matrix = matrix if matrix.shape[1] in sizes else matrix.T
    matrix = matrix if matrix.shape[1] == nodes else matrix[:, mesh.source_nodes]
    if matrix.dtype.kind not in "biuf" or not np.isfinite(matrix).all() or not matrix.any():
        raise InputError(f"{title} holds NaN or infinite values, or only zeros")
    names = leads.names or _numbers(len(matrix))
    if len({canonical(name) for name in names}) != len(matrix) or len(names) != len(matrix):
        raise InputError(
            f"{title} has {len(matrix)} leads, so `names` needs as many different names; it has "
            f"{len(names)}"
        )
    return LeadMatrix(tuple(names), np.asarray(matrix, float))
