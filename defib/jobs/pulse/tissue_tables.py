"""The tables of a pulse problem that describe tissue and what paces it."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from defib.base.arguments import Held, NotNegative, Positive
from defib.geometry.shapes import Ball, Box, Point, Rod
from defib.heart.conduction import Monodomain
from defib.heart.heart import Patch
from defib.heart.pacing import CurrentUnit, InitialValue, Stimulus
from defib.jobs.cell_section import CellSection
from defib.jobs.mesh_section import NodeValues, RegionOrNodes
from defib.jobs.problem_file import FilePath, HeldArray, Section


class ObjectTable(Section):
    """A table with the arguments of an object, which checks them."""

    def build(self) -> Any:
        raise NotImplementedError

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        self.build()
        return self


class BoxTable(ObjectTable):
    lower: Point
    upper: Point

    def build(self) -> Box:
        return Box(self.lower, self.upper)


class DiscTable(ObjectTable):
    centre: Point
    radius: Positive

    def build(self) -> Ball:
        return Ball(self.centre, self.radius)


class RodTable(ObjectTable):
    path: Annotated[tuple[Point, ...], Field(min_length=2)]
    radius: Positive

    def build(self) -> Rod:
        return Rod(self.path, self.radius)


class AreaTable(ObjectTable):
    """The union of boxes, discs (balls, in 3-D), rods and regions of the mesh."""

    boxes: tuple[BoxTable, ...] = ()
    discs: tuple[DiscTable, ...] = ()
    rods: tuple[RodTable, ...] | None = None
    regions: tuple[RegionOrNodes, ...] = ()

    one_of: ClassVar[tuple[tuple[str, ...], ...]] = (("boxes", "discs", "rods", "regions"),)

    def arguments(self) -> dict[str, Any]:
        shapes = *self.boxes, *self.discs, *(self.rods or ())
        area = [*(shape.build() for shape in shapes), *self.regions]
        return {key: value for key, value in self if key not in AreaTable.model_fields} | {
            "area": area
        }


class ConductivityTable(Section):
    along: NotNegative | None = None
    across: NotNegative | None = None
    normal: NotNegative | None = None

    def given(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)

    def build(self, unit: Literal["S/m"] | None = None) -> Monodomain:
        return Monodomain(**{"unit": unit, **dict(self)})


class TissueConductivityTable(ConductivityTable):
    """Its unit holds for patches, scenarios and scans too."""

    unit: Literal["S/m"] | None = None
    chi: Positive | None = None
    capacitance: Positive | None = None


class PatchTable(AreaTable):
    conductivity: ConductivityTable = ConductivityTable()
    parameters: dict[str, float] = Field(default_factory=dict)

    example = "discs = [{ centre = [0.5, 0.5], radius = 0.2 }]"

    def build(self, unit: Literal["S/m"] | None = None) -> Patch:
        conduction = self.conductivity.build(unit) if self.conductivity.given() else None
        return Patch(self.arguments()["area"], conduction=conduction, parameters=self.parameters)


class TissueTable(Section):
    model: str | Held | None = None
    model_file: FilePath | None = None
    #: The result of an estimate: its scar, and without a model also its cells and conduction.
    estimate: FilePath | Held | None = None
    scar_samples: Annotated[int, Field(ge=0, le=1000)] | None = None
    cell: CellSection | None = None
    conductivity: TissueConductivityTable | None = None
    parameters: dict[str, float | NodeValues] = Field(default_factory=dict)
    patches: tuple[PatchTable, ...] = ()

    model_config = Section.model_config | {"protected_namespaces": ()}
    one_of = (("model", "model_file", "estimate"),)
    example = """
        model = "mitchell-schaeffer"
        conductivity = { along = 0.001 }  # in (mesh unit)²/ms
    """

    @property
    def has_model(self) -> bool:
        return self.model is not None or self.model_file is not None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.scar_samples and self.estimate is None:
            raise ValueError("scar_samples needs estimate, the result folder of `defib estimate`")
        if self.cell is not None and not self.has_model:
            raise ValueError("cell needs model or model_file")
        if self.model is not None and self.model_file is not None:
            raise ValueError("give exactly one of model and model_file")
        if self.conductivity is not None and self.conductivity.along is None:
            raise ValueError("conductivity.along is missing")
        return self


class InitialTable(AreaTable):
    potential: float | None = None
    gate: float | None = None

    one_of = (*AreaTable.one_of, ("potential", "gate"))
    example = """
        boxes = [{ lower = [0.0, 0.0], upper = [0.1, 1.0] }]
        potential = 1.0
    """

    def build(self) -> InitialValue:
        return InitialValue(**self.arguments())


class StimulusTable(AreaTable):
    amplitude: float
    duration: Positive
    start: NotNegative | Annotated[tuple[NotNegative, ...], Field(min_length=1)] = 0.0
    period: Positive | None = None
    count: Annotated[int, Field(ge=1, le=100_000)] = 1
    unit: CurrentUnit | None = None

    example = """
        boxes = [{ lower = [0.0, 0.0], upper = [0.1, 1.0] }]
        amplitude = 0.5  # in the potential's unit per ms
        duration = 2.0
    """

    def build(self) -> Stimulus:
        if self.period is not None and "count" not in self.model_fields_set:
            raise ValueError("period needs count")
        return Stimulus(**self.arguments())


class ProtocolTable(Section):
    duration: NotNegative = 0.0
    step: Positive | None = None
    state: FilePath | HeldArray | None = None
    initial: tuple[InitialTable, ...] = ()
    stimuli: tuple[StimulusTable, ...] = ()
    induce: bool | None = None

    example = """
        induce = true  # start a re-entry unaided; or give a duration and stimuli
    """
