"""A pulse problem, read and checked as far as that is possible without DOLFINx."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.base.errors import InputError
from defib.base.memory import require_memory
from defib.base.parallel import world
from defib.cells import CellModel
from defib.control.limits import bound_at
from defib.control.pulse import Pulse
from defib.geometry.limits import BYTES_PER_CORNER
from defib.geometry.measures import cell_centres, cells_to_nodes
from defib.geometry.mesh import Mesh
from defib.geometry.regions import region_mask
from defib.geometry.shapes import contains, near_cells
from defib.jobs.mesh_section import NodeValues
from defib.jobs.problem_file import Overrides, read_problem
from defib.jobs.pulse.model_file import load_model, named_model
from defib.jobs.pulse.pulse_file import read_pulse
from defib.jobs.pulse.schema import DesignTable, PulseSettings, ScenarioTable, TimeTable
from defib.jobs.pulse.state_file import read_state, state_path
from defib.jobs.pulse.tissue_tables import Area
from defib.simulation.resolution import Front, measure_front, warn_if_unresolved
from defib.simulation.tissue import Conductivity, Tissue


@dataclass(eq=False)
class PulseProblem:
    path: Path
    settings: PulseSettings

    @classmethod
    def read(
        cls, path: str | Path, overrides: Overrides, needs: tuple[str, ...] = ()
    ) -> "PulseProblem":
        """`needs` names the tables that the job cannot do without."""
        problem = cls(Path(path), read_problem(path, PulseSettings, overrides))
        problem.require(*needs)
        problem._check()
        return problem

    def require(self, *tables: str) -> None:
        for table in tables:
            if not getattr(self.settings, table):
                heading = "[[electrodes]]" if table == "electrodes" else f"[{table}]"
                raise InputError(f"{self.path}: this command needs the table {heading}")

    @contextmanager
    def blame(self, key: str) -> Iterator[None]:
        """Put the file and the key before any InputError of the block."""
        try:
            yield
        except InputError as error:
            known = str(error).startswith(f"{self.path}: ")
            raise (error if known else InputError(f"{self.path}: {key}: {error}")) from None

    def _check(self) -> None:
        settings = self.settings
        areas = {
            "electrodes": settings.electrodes,
            "protocol.stimuli": settings.protocol.stimuli,
            "protocol.initial": settings.protocol.initial,
            "tissue.patches": settings.tissue.patches,
        }
        for key, tables in areas.items():
            for k, area in enumerate(tables):
                with self.blame(f"{key}.{k}"):
                    self._check_area(area)
        steps = {
            "protocol.step": settings.protocol.step,
            "time.step": settings.time and self.time.step,
        }
        warn_if_unresolved(self.front, {key: step for key, step in steps.items() if step})
        changes = {f"scenarios.{k}": scenario for k, scenario in enumerate(settings.scenarios)}
        if settings.scan is not None:
            changes["scan"] = settings.scan.scenario(settings.scan.points()[0])
        for key, scenario in changes.items():
            with self.blame(key):
                self.model.values(scenario.parameters)
                if scenario.conductivity.model_dump(exclude_none=True):
                    self.tissue_in(scenario).conductivity.check(self.mesh)
        self.initial_state  # noqa: B018 (reading it checks it)

    def _check_area(self, area: Area) -> None:
        mesh = self.mesh
        self.region_cells(area)
        for shape in area.shapes():
            if shape.dimension > mesh.points.shape[1]:
                raise InputError("has three coordinates, but the mesh is a flat sheet with two")
            if not near_cells(shape, mesh.points, mesh.cells):
                raise self.off_mesh()

    def off_mesh(self) -> InputError:
        spans = zip(self.mesh.points.min(axis=0), self.mesh.points.max(axis=0), strict=True)
        extent = " × ".join(f"[{low:g}, {high:g}]" for low, high in spans)
        return InputError(
            "covers no tissue: it is too thin, or off the mesh, "
            f"which spans {extent} {self.mesh.unit}"
        )

    def region_cells(self, area: Area) -> Booleans:
        return region_mask(self.mesh, area.regions)

    @property
    def time(self) -> TimeTable:
        assert self.settings.time is not None
        return self.settings.time

    @property
    def design(self) -> DesignTable:
        assert self.settings.design is not None
        return self.settings.design

    @cached_property
    def mesh(self) -> Mesh:
        with self.blame("mesh"):
            if (slab := self.settings.mesh.slab) is not None:  # before it fills the memory itself
                corners = math.prod(2.0 * cells for cells in slab.cells) / world().size
                require_memory(BYTES_PER_CORNER * corners, "this slab", "use fewer cells")
            return self.settings.mesh.build()

    @cached_property
    def model(self) -> CellModel:
        table = self.settings.tissue
        with self.blame("tissue.model_file" if table.model_file else "tissue.model"):
            return (
                load_model(table.model_file) if table.model_file else named_model(str(table.model))
            )

    @cached_property
    def tissue(self) -> Tissue:
        return self.tissue_in(ScenarioTable())

    @cached_property
    def front(self) -> Front:
        with self.blame("tissue"):
            return measure_front(self.tissue)

    def tissue_in(self, scenario: ScenarioTable) -> Tissue:
        """A scenario replaces the tissue's own values; patches keep theirs."""
        table, mesh = self.settings.tissue, self.mesh
        conductivity = table.conductivity.model_dump(exclude_none=True)
        conductivity |= scenario.conductivity.model_dump(exclude_none=True)
        parameters = self._parameters | scenario.parameters
        for k, patch in enumerate(table.patches):
            with self.blame(f"tissue.patches.{k}"):
                self.model.values(patch.parameters)
                cells = self.region_cells(patch) | contains(patch.shapes(), cell_centres(mesh))
                if not cells.any():
                    raise InputError("holds the centre of no cell")
            share = cells_to_nodes(mesh, cells)
            for name, value in patch.parameters.items():
                parameters[name] = (1 - share) * parameters[name] + share * value
            own = patch.conductivity.model_dump(exclude_none=True)
            here, outside = _completed(own), _completed(conductivity)
            for name in here.keys() & {*own, *conductivity, "across"}:
                conductivity[name] = np.where(cells, here[name], outside[name])
        conductivity.setdefault("across", conductivity["along"])
        return Tissue(mesh, self.model, Conductivity(**conductivity), parameters)

    @cached_property
    def _parameters(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name, value in self.settings.tissue.parameters.items():
            with self.blame(f"tissue.parameters.{name}"):
                values[name] = value.read(self.mesh) if isinstance(value, NodeValues) else value
                self.model.values(values)
        return self.model.values(values)

    @cached_property
    def initial_state(self) -> tuple[Floats, Floats]:
        """(v, w) at the start of the protocol."""
        protocol, mesh = self.settings.protocol, self.mesh
        v, w = self.tissue.resting_state()
        if protocol.state is not None:
            with self.blame("protocol.state"):
                v, w = read_state(protocol.state, self.tissue)
        for k, area in enumerate(protocol.initial):
            nodes = contains(area.shapes(), mesh.points)
            nodes[mesh.cells[self.region_cells(area)]] = True
            if not nodes.any():
                raise InputError(f"{self.path}: protocol.initial.{k}: holds no node of the mesh")
            for field, value in ((v, area.potential), (w, area.gate)):
                if value is not None:
                    field[nodes] = value
        return v, w

    def read_pulse(self, path: str | Path) -> Pulse:
        self.require("time", "electrodes")
        return read_pulse(path, len(self.settings.electrodes), self.time.end)

    def first_guess(self) -> Pulse:
        if self.design.start is not None:
            with self.blame("design.start"):
                return self.read_pulse(self.design.start)
        step = self.time.step
        middles = step * (np.arange(max(round(self.design.durations()[1] / step), 1)) + 0.5)
        guesses = [bound_at(each.first_guess(), middles) for each in self.settings.electrodes]
        return Pulse.on_steps(np.column_stack(guesses), step)

    def fingerprint(self, *tables: str) -> dict[str, Any]:
        """All that an answer depends on: the physics, and the job's own `tables`."""
        settings, mesh = self.settings, self.mesh
        own = {
            name: getattr(settings, name)
            for name in ("mesh", "tissue", "protocol", "time", *tables)
        }
        if (state := settings.protocol.state) is not None:  # a folder counts by its name alone
            own["protocol"] = settings.protocol.model_copy(update={"state": state_path(state)})
        electrodes = [electrode.model_dump(exclude={"name"}) for electrode in settings.electrodes]
        # A mesh may lie in more files than the one that the problem names.
        content = {
            "nodes": mesh.points,
            "cells": mesh.cells,
            "tags": mesh.tags,
            "fibres": mesh.fibres,
            "sheets": mesh.sheets,
        }
        return own | {
            "electrodes": electrodes,
            "solver.mass": settings.solver.mass,
            "mesh's": content,
        }

    def description(self) -> dict[str, Any]:
        """What every summary says of the problem."""
        model, settings = self.model, self.settings
        return {
            "title": settings.title,
            "mesh_unit": self.mesh.unit,
            "final_time_ms": settings.time and settings.time.end,
            "electrodes": [
                e.name or f"electrode {k}" for k, e in enumerate(settings.electrodes, 1)
            ],
            "potential": {"rest": model.rest[0], "peak": model.peak, "unit": model.potential_unit},
        }


def _completed(given: dict[str, Any]) -> dict[str, Any]:
    """Conductivities in which each direction that is left out equals the one before it."""
    result: dict[str, Any] = {}
    for name, before in (("along", ""), ("across", "along"), ("normal", "across")):
        if name in given or before in result:
            result[name] = given[name] if name in given else result[before]
    return result
