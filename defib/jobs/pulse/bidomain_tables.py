"""The tables of a pulse problem that describe the bidomain and the body round it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from defib.base.arguments import Count, Held, NotNegative, Positive
from defib.base.errors import InputError, blame
from defib.geometry.mesh import Mesh
from defib.geometry.shapes import Shape
from defib.heart.bidomain import Bidomain
from defib.heart.body import Body, Growth
from defib.heart.conduction import USUAL_CAPACITANCE, USUAL_CHI
from defib.jobs.mesh_section import MeshSection
from defib.jobs.problem_file import FilePath, Section
from defib.jobs.pulse.tissue_tables import AreaTable, ConductivityTable


class ElectrodeAreaTable(AreaTable):
    def build(self) -> list[object]:
        return self.arguments()["area"]


class BodyTable(Section):
    """Without `file` or `margin`, it is the rest of the heart's own mesh file."""

    conductivity: NotNegative | dict[str, NotNegative]
    file: FilePath | Held | None = None
    margin: Positive | Annotated[tuple[NotNegative, ...], Field(min_length=2)] | None = None
    layers: Count | None = None
    growth: Growth | None = None

    example = """
        margin = 1.0  # a box round the heart, in the mesh's unit
        conductivity = 0.6  # S/m
    """

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.file is not None and self.margin is not None:
            raise ValueError("give file or margin, not both")
        if (self.layers or self.growth) and self.margin is None:
            raise ValueError(f"{'layers' if self.layers else 'growth'} needs margin")
        return self

    def build(self, section: MeshSection, heart: Mesh, shapes: Sequence[Shape]) -> Body:
        if self.margin is not None:
            keys = self.model_dump(include={"layers", "growth"})
            return Body.around(heart, self.margin, self.conductivity, shapes=shapes, **keys)
        if self.file is None and not (section.file and section.regions):
            raise InputError(
                "give file or margin; or name the muscle's regions of one mesh in mesh.regions"
            )
        if isinstance(file := self.file or section.file, Held):
            mesh = file.of(Mesh)
        else:
            from defib.geometry.read import read_mesh

            keys = {} if self.file else section.model_dump(include={"tags", "merge_nodes"})
            mesh = read_mesh(Path(str(file)), section.unit, own_fibres=False, **keys)
        return Body(mesh, self.conductivity).refined(section.refine or 0)


class BidomainTable(Section):
    intracellular: ConductivityTable
    extracellular: ConductivityTable
    chi: Positive = USUAL_CHI
    capacitance: Positive = USUAL_CAPACITANCE
    thickness: Positive | None = None
    ground: Literal["boundary"] | ElectrodeAreaTable | None = None
    pacing: Literal["bidomain", "monodomain"] = "bidomain"
    body: BodyTable | None = None

    example = """
        intracellular = { along = 0.17, across = 0.019 }  # S/m
        extracellular = { along = 0.62, across = 0.24 }
    """

    def build(self, section: MeshSection, mesh: Mesh, areas: Sequence[AreaTable]) -> Bidomain:
        """A generated body follows the shapes of `areas`, and those of the ground."""
        areas = [*areas, self.ground] if isinstance(self.ground, ElectrodeAreaTable) else areas
        shapes = [part for a in areas for part in a.arguments()["area"] if isinstance(part, Shape)]
        with blame("body"):
            body = self.body.build(section, mesh, shapes) if self.body else None
        ground = self.ground.build() if isinstance(self.ground, ElectrodeAreaTable) else self.ground
        keys = self.model_dump(include={"chi", "capacitance", "thickness", "pacing"})
        inside, outside = self.intracellular.build(), self.extracellular.build()
        return Bidomain(inside, outside, body=body, ground=ground, **keys)
