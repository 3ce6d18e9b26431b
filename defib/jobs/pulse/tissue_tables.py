"""The tables of a pulse problem that describe tissue and what paces it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from defib.geometry.shapes import Ball, Box, Shape
from defib.jobs.mesh_section import NodeValues
from defib.jobs.problem_file import FilePath, Section

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
_Point = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]


class BoxTable(Section):
    lower: _Point
    upper: _Point

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if len(self.lower) != len(self.upper):
            raise ValueError("lower and upper must have the same number of coordinates")
        if any(low > high for low, high in zip(self.lower, self.upper, strict=True)):
            raise ValueError(f"the corner lower = {list(self.lower)} lies above upper")
        return self


class DiscTable(Section):
    centre: _Point
    radius: Positive


class Area(Section):
    """The union of boxes, discs (balls, in 3-D) and regions of the mesh."""

    boxes: tuple[BoxTable, ...] = ()
    discs: tuple[DiscTable, ...] = ()
    regions: tuple[int | str, ...] = ()

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if not (self.boxes or self.discs or self.regions):
            raise ValueError("say where, with boxes, discs or regions")
        return self

    def shapes(self) -> list[Shape]:
        boxes: list[Shape] = [Box(box.lower, box.upper) for box in self.boxes]
        return boxes + [Ball(disc.centre, disc.radius) for disc in self.discs]


class ConductivityTable(Section):
    along: NotNegative | None = None
    across: NotNegative | None = None
    normal: NotNegative | None = None


class Patch(Area):
    conductivity: ConductivityTable = ConductivityTable()
    parameters: dict[str, float] = Field(default_factory=dict)


class TissueTable(Section):
    model: str | None = None
    model_file: FilePath | None = None
    conductivity: ConductivityTable
    parameters: dict[str, float | NodeValues] = Field(default_factory=dict)
    patches: tuple[Patch, ...] = ()

    model_config = Section.model_config | {"protected_namespaces": ()}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.model is None) == (self.model_file is None):
            raise ValueError("give exactly one of model and model_file")
        if self.conductivity.along is None:
            raise ValueError("conductivity.along is missing")
        return self


class InitialTable(Area):
    potential: float | None = None
    gate: float | None = None

    @model_validator(mode="after")
    def _sets_something(self) -> Self:
        if self.potential is None and self.gate is None:
            raise ValueError("give potential, gate or both")
        return self


class StimulusTable(Area):
    amplitude: float
    duration: Positive
    start: NotNegative | Annotated[tuple[NotNegative, ...], Field(min_length=1)] = 0.0
    period: Positive | None = None
    count: Annotated[int, Field(ge=1, le=100_000)] = 1

    @model_validator(mode="after")
    def _repeats_are_spaced(self) -> Self:
        if (self.count > 1) and self.period is None:
            raise ValueError("count needs period")
        if self.period is not None and "count" not in self.model_fields_set:
            raise ValueError("period needs count")
        return self

    def starts(self) -> list[float]:
        firsts = self.start if isinstance(self.start, tuple) else (self.start,)
        return [first + k * (self.period or 0) for first in firsts for k in range(self.count)]


class ProtocolTable(Section):
    duration: NotNegative = 0.0
    step: Positive | None = None
    state: FilePath | None = None
    initial: tuple[InitialTable, ...] = ()
    stimuli: tuple[StimulusTable, ...] = ()

    @model_validator(mode="after")
    def _stimuli_fit(self) -> Self:
        for k, stimulus in enumerate(self.stimuli):
            if (last := max(stimulus.starts())) >= self.duration:
                raise ValueError(
                    f"stimuli.{k} starts at {last:g} ms, but the protocol's duration is "
                    f"{self.duration:g} ms"
                )
        return self
