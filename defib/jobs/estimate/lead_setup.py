"""The leads of a problem: their names at once, and their transfer matrix when it is needed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.geometry.mesh import Mesh
from defib.geometry.regions import region_mask
from defib.geometry.torso import VEST_NAMES, Torso
from defib.inference import leads
from defib.inference.problem import Leads
from defib.inference.ventricles import epicardial_sites
from defib.jobs.estimate.heart_setup import HeartSetup
from defib.jobs.estimate.schema import LeadsSection, TorsoSection
from defib.signals.array_files import read_matrix
from defib.signals.ecg_names import TWELVE_LEADS, canonical
from defib.signals.table import read_table

_EPICARDIAL_SITES = 350


class LeadSetup:
    def __init__(self, given: LeadsSection, setup: HeartSetup) -> None:
        self._given, self._setup = given, setup
        self._ready: Leads | None = None
        self._electrodes: dict[str, Floats] = {}
        self._torso: tuple[Mesh, Floats] | None = None
        if given.electrodes:
            self._electrodes = read_electrodes(given.electrodes, setup.mesh)
        if given.matrix:
            self._ready = _read_transfer(given.matrix, given.variable, given.names, setup.mesh)
        elif given.model == "epicardium":
            sites = self._electrodes or epicardial_sites(
                setup.mesh,
                setup.ventricles("spreading epicardial sites")[0],
                given.sites or _EPICARDIAL_SITES,
            )
            self._ready = leads.site_leads(setup.heart, sites)
        else:
            self._electrodes = self._electrodes or self._body().electrodes()
            if given.model == "torso":
                self._torso = self._conductor(given.torso or TorsoSection())
        #: Every lead that the model has, and those that the problem asks for.
        self.known = (
            self._ready.names if self._ready else leads.lead_weights(list(self._electrodes))[0]
        )
        self.wanted = leads.choose_leads(self.known, self._asked_for())

    def build(self, names: tuple[str, ...]) -> Leads:
        if self._ready:
            return self._ready.select(names)
        given, points = self._given, self._setup.mesh.points
        weights = leads.lead_weights(list(self._electrodes), names)[1]
        if self._torso:
            from defib.fem.lead_field import torso_lead_fields

            fields = torso_lead_fields(*self._torso, self._electrodes, weights, points)
        else:
            places = np.array(list(self._electrodes.values()))
            fields = weights @ leads.unbounded_lead_fields(places, points, given.conductivity)
        heart = self._setup.heart
        return Leads(names, leads.ecg_transfer(heart, fields, given.intracellular_conductivity))

    def _asked_for(self) -> Sequence[str] | None:
        use = self._given.use
        if use == 120 and VEST_NAMES[-1] not in self.known:
            raise InputError("use = 120 is the generated vest; leave it out to use all your leads")
        return TWELVE_LEADS if use == 12 else VEST_NAMES if use == 120 else use

    def _body(self) -> Torso:
        anatomy, _ = self._setup.ventricles("without estimate.leads.electrodes, placing them")
        return Torso.around(self._setup.mesh, anatomy.axes)

    def _conductor(self, given: TorsoSection) -> tuple[Mesh, Floats]:
        if self._setup.mesh.dimension != 3:
            raise InputError('model = "torso" needs a heart that is a volume mesh')
        if given.file:
            from defib.geometry.read import read_mesh

            torso = read_mesh(given.file, self._setup.mesh.unit, own_fibres=False)
        else:
            torso = self._body().mesh(given.cells_across)
        conductivity = np.full(len(torso.cells), self._given.conductivity)
        for region, value in given.conductivities.items():
            conductivity[region_mask(torso, [region])] = value
        return torso, conductivity


def read_electrodes(path: Path, mesh: Mesh) -> dict[str, Floats]:
    """Named positions from a table; without a column of names, they are numbered from 1."""
    table = read_table(path)
    numeric = [column for column in range(len(table.names)) if table.is_numeric(column)]
    axes = [column for axis in "xyz" if (column := table.find(axis)) is not None] or numeric
    if not mesh.points.shape[1] <= len(axes) <= 3:
        raise InputError(f"{path}: expected the columns name, x, y and z")
    named = table.find("name", "label", "electrode", "lead", "site")
    if named is None:
        named = next((column for column in range(len(table.names)) if column not in numeric), None)
    names = _numbers(len(table)) if named is None else table.labels(named)
    seen = {""}
    for row, name in enumerate(names):
        if canonical(name) in seen:
            cause = f"a second electrode is named '{name}'" if name else "the name is missing"
            raise InputError(f"{path}, line {table.line(row)}: {cause}")
        seen.add(canonical(name))
    places = np.zeros((len(table), 3))
    for axis, column in enumerate(axes):
        places[:, axis] = table.numbers(column) * _to_mesh_unit(table.unit(column), mesh)
    return dict(zip(names, places, strict=True))


def _to_mesh_unit(unit: str, mesh: Mesh) -> float:
    from defib.geometry.mesh import MM_PER_UNIT
    from defib.geometry.units import canonical_unit

    return MM_PER_UNIT[canonical_unit(unit or mesh.unit)] / MM_PER_UNIT[mesh.unit]


def _numbers(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _read_transfer(
    path: Path, variable: str | None, names: Sequence[str] | None, mesh: Mesh
) -> Leads:
    matrix, nodes = read_matrix(path, variable), len(mesh.points)
    in_file = mesh.source_counts[0] if mesh.source_counts else nodes
    if matrix.shape[1] not in (nodes, in_file):
        if matrix.shape[0] not in (nodes, in_file):
            raise InputError(
                f"{path}: the transfer matrix has the shape {matrix.shape}, but needs a row for "
                f"each lead and a column for each of the mesh's {nodes} nodes"
            )
        matrix = matrix.T
    if matrix.shape[1] != nodes:
        matrix = matrix[:, mesh.source_nodes]
    if not np.isfinite(matrix).all() or not matrix.any():
        raise InputError(f"{path}: the transfer matrix holds NaN or infinite values, or only zeros")
    names = names or _numbers(len(matrix))
    if len({canonical(name) for name in names}) != len(matrix) or len(names) != len(matrix):
        raise InputError(
            f"{path}: the transfer matrix has {len(matrix)} leads, so estimate.leads.names needs "
            f"as many different names; it has {len(names)}"
        )
    return Leads(tuple(names), matrix)
