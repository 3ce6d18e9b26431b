"""The one heart that is simulated, shocked and estimated."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from defib.base.arguments import NotNegative, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, blame, check_all
from defib.cells import MODEL_NAMES, CellModel
from defib.geometry.measures import cells_to_nodes, node_volumes
from defib.geometry.mesh import MM_PER_UNIT, Mesh
from defib.geometry.names import choices, find_name
from defib.heart.area import Area, Values, Where, values_on
from defib.heart.bidomain import Bidomain
from defib.heart.conduction import Monodomain
from defib.heart.conductor import Conductor, join
from defib.heart.resolution import Front, diffusivity_for, measure_front


def named_cell(name: str) -> CellModel:
    found = find_name(name, MODEL_NAMES)
    if found is None:
        raise InputError(f"no cell model {name!r}; {choices(name, MODEL_NAMES)}")
    return CellModel.named(found)


@checked
@dataclass(frozen=True, eq=False)
class Patch:
    """A part of a heart with its own conduction or cell parameters, such as a scar.

    Args:
        area: Where; it takes the cells whose centres it holds. See `Stimulus`.
        conduction: In place of the heart's. One number holds for all directions: in S/m if the
            heart's is, and else as a diffusivity. In a bidomain it is the intracellular one.
        parameters: Numbers in place of the heart's, by name.

    >>> defib.Patch(defib.Ball((1.0, 0.4), 0.2), conduction=0.0)
    """

    area: Where
    _: KW_ONLY
    conduction: NotNegative | Monodomain | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self)["area"] = Area(self.area)


@checked
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Heart:
    """A mesh, its cells and its conduction. It never changes; `replace` gives another.

    Args:
        mesh: With its unit and fibres.
        cell: A `CellModel`, or the name of a built-in one.
        conduction: A `Monodomain`, a `Bidomain`, or one diffusivity for all directions, in
            (mesh unit)²/ms. Speeds are turned into diffusivities here, for these cells.
        parameters: Of the cell model, by name: each a number, an array by node, or a function of
            position. The function gets x with a row per coordinate, as in DOLFINx.
        patches: Parts with other values. Later ones lie over earlier ones.

    >>> sheet = defib.slab((2.0, 0.8), (128, 64), unit="cm")
    >>> defib.Heart(sheet, "rogers-mcculloch", 3e-3, {"v_th": lambda x: 13 + x[0]})
    """

    mesh: Mesh
    cell: CellModel
    conduction: Monodomain | Bidomain
    parameters: Mapping[str, Values]
    patches: Sequence[Patch]

    def __init__(
        self,
        mesh: Mesh,
        cell: CellModel | str,
        conduction: Monodomain | Bidomain | NotNegative,
        parameters: Mapping[str, Values] | None = None,
        patches: Sequence[Patch] = (),
    ) -> None:
        with blame("cell"):
            cell = named_cell(cell) if isinstance(cell, str) else cell
        vars(self).update(mesh=mesh, cell=cell, parameters=dict(parameters or {}), patches=patches)
        check_all(
            {f"parameters.{name}": partial(self._parameter, name) for name in self.parameters}
        )
        with blame("conduction"):
            if not isinstance(conduction, Bidomain):
                conduction = self._without_speeds(conduction)
            vars(self)["conduction"] = conduction
            self.conduction.on_cells(mesh).check(mesh)
        check_all({f"patches.{k}": partial(self._check, p) for k, p in enumerate(patches)})

    def __repr__(self) -> str:
        return f"Heart({len(self.mesh.points):,} nodes, {self.cell.name})"

    def replace(self, **changes: Any) -> "Heart":
        """This heart with other arguments. `parameters` are laid over the present ones.

        >>> heart.replace(parameters={"v_th": 15.0})
        """
        if isinstance(changes.get("parameters"), Mapping) and "cell" not in changes:
            changes["parameters"] = {**self.parameters, **changes["parameters"]}
        return replace(self, **changes)

    def on(self, mesh: Mesh) -> "Heart":
        """This heart on another mesh of the same shape, such as a finer one.

        Values are interpolated, and patches become values by node and by cell.

        >>> heart.on(heart.mesh.refined())
        """
        from defib.geometry.transfer import cell_transfer, node_transfer

        if not isinstance(mesh, Mesh):
            raise InputError(f"Heart.on: mesh: should be a defib.Mesh, not {type(mesh).__name__}")
        to_nodes, cells = node_transfer(self.mesh, mesh), cell_transfer(self.mesh, mesh)
        changed = {*self.parameters, *(name for p in self.patches for name in p.parameters)}
        values = {
            n: to_nodes @ v if np.ndim(v) else v for n, v in self.values.items() if n in changed
        }
        if self.bidomain is not None:
            return Heart(mesh, self.cell, self.bidomain.carried(self.mesh, mesh, cells), values)
        scale = (MM_PER_UNIT[self.mesh.unit] / MM_PER_UNIT[mesh.unit]) ** 2
        given = self.diffusivity.given().items()
        carried = {name: scale * (d[cells] if np.ndim(d) else d) for name, d in given}
        return Heart(mesh, self.cell, replace(self.diffusivity, **carried), values)

    @cached_property
    def values(self) -> dict[str, Any]:
        """Every parameter of the cell model, patches included: a number, or an array by node."""
        values = dict(self._unpatched)
        for patch in self.patches:
            share = cells_to_nodes(self.mesh, patch.area.cells(self.mesh))
            for name, value in patch.parameters.items():
                values[name] = (1 - share) * values[name] + share * value
        return values

    @cached_property
    def diffusivity(self) -> Monodomain:
        """The conduction, patches included: numbers or arrays by cell, in (mesh unit)²/ms."""
        if self.bidomain is not None:
            return self.bidomain.diffusivities(self.mesh)
        result = self.conduction.diffusivities(self.mesh)
        for patch in self.patches:
            if patch.conduction is not None:
                result = result.patched(
                    patch.area.cells(self.mesh), self._of_patch(patch.conduction)
                )
        return result

    @cached_property
    def bidomain(self) -> Bidomain | None:
        """The conduction if it is one, patches included: numbers or arrays by cell."""
        if not isinstance(self.conduction, Bidomain):
            return None
        result = self.conduction.on_cells(self.mesh)
        for patch in self.patches:
            if patch.conduction is not None:
                result = result.patched(patch.area.cells(self.mesh), patch.conduction, self.mesh)
        return result

    @cached_property
    def conductor(self) -> Conductor:
        """The heart joined to its body."""
        return join(self.mesh, self.bidomain.body if self.bidomain else None)

    @cached_property
    def _unpatched(self) -> dict[str, Any]:
        return self.cell.values({name: self._parameter(name) for name in self.parameters})

    @cached_property
    def volumes(self) -> Floats:
        """Each node's share of the volume, or of a sheet's area."""
        return node_volumes(self.mesh)

    @cached_property
    def front(self) -> Front:
        """The wave front's `speed` in mesh units per ms, and how many `cells` it rises over."""
        return measure_front(self.mesh, self.cell, self.values, self.diffusivity.tensor(self.mesh))

    def resting_state(self) -> Floats:
        """Shaped (states, nodes)."""
        return np.outer(self.cell.rest, np.ones(len(self.mesh.points)))

    def fingerprint(self) -> dict[str, Any]:
        """All that an answer depends on, for a checkpoint."""
        mesh = self.mesh
        return {
            "mesh": {"nodes": mesh.points, "cells": mesh.cells, "unit": mesh.unit},
            "cell": {"name": self.cell.name, "rest": tuple(self.cell.rest), **self.values},
            "conduction": self.diffusivity.tensor(mesh),
            "bidomain": self.bidomain and self.bidomain.fingerprint(mesh),
        }

    def _parameter(self, name: str) -> Any:
        values = values_on(self.mesh, self.parameters[name], "nodes")
        self.cell.values({name: values})
        return values

    def _without_speeds(self, conduction: Monodomain | float) -> Monodomain:
        if not isinstance(conduction, Monodomain):
            return Monodomain(conduction)
        if conduction.unit != "m/s":
            return conduction
        convert, mm = (
            partial(diffusivity_for, self.cell, self._unpatched),
            MM_PER_UNIT[self.mesh.unit],
        )
        speeds = conduction.on_cells(self.mesh).given()
        return replace(conduction, unit=None, **{n: convert(x, mm) for n, x in speeds.items()})

    def _of_patch(self, conduction: Monodomain | float) -> Monodomain:
        assert isinstance(self.conduction, Monodomain)
        if not isinstance(conduction, Monodomain):
            conduction = Monodomain(conduction, unit=self.conduction.unit)
        return self._without_speeds(conduction).diffusivities(self.mesh, self.conduction)

    def _check(self, patch: Patch) -> None:
        patch.area.check(self.mesh)
        self.cell.values(patch.parameters)
        if not (cells := patch.area.cells(self.mesh)).any():
            raise InputError("holds the centre of no cell")
        if patch.conduction is not None and isinstance(self.conduction, Bidomain):
            whole = self.conduction.on_cells(self.mesh)
            whole.patched(cells, patch.conduction, self.mesh).intracellular.check(self.mesh)
        elif patch.conduction is not None:
            own = self._of_patch(patch.conduction)
            self.conduction.diffusivities(self.mesh).patched(cells, own).check(self.mesh)
