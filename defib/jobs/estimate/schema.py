"""The keys of a problem file with an [estimate] table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from defib.cells import ALIEV_PANFILOV
from defib.inference.methods import DEFAULT_METHOD, METHODS, method_options
from defib.jobs.mesh_section import MeshSection, NodeValues
from defib.jobs.problem_file import FilePath, Section

MOST_SAMPLES = 20_000

_Positive = Annotated[float, Field(gt=0)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Point = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]
_Vector = Annotated[tuple[float, ...], Field(min_length=3, max_length=3)]
_Names = Annotated[tuple[str, ...], Field(min_length=1)]
_Files = Annotated[
    tuple[FilePath, ...],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
]


class HeartSection(Section):
    #: In mm/ms, whatever the mesh's unit. Across the fibres, the default is half as fast.
    velocity: Annotated[float, Field(gt=0, le=10)] = 0.8
    velocity_across: Annotated[float, Field(gt=0, le=10)] | None = None
    cell: dict[str, float] = Field(default_factory=dict)
    apex_to_base: _Vector | None = None
    left_to_right: _Vector | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.apex_to_base is None) != (self.left_to_right is None):
            raise ValueError("give both apex_to_base and left_to_right, or neither")
        if "a" in self.cell:
            raise ValueError("a is what is estimated; set it in [estimate.truth] to simulate")
        ALIEV_PANFILOV.values(self.cell)
        return self


class TimeSection(Section):
    duration_ms: _Positive = 448.0
    sample_ms: _Positive = 4.0
    step_ms: _Positive = 0.5

    @model_validator(mode="after")
    def _has_enough_samples(self) -> Self:
        if not 8 <= self.duration_ms / self.sample_ms <= MOST_SAMPLES:
            raise ValueError(f"duration_ms must be 8 to {MOST_SAMPLES:,} times sample_ms")
        return self


class Place(Section):
    centre: _Point | None = None
    #: The name or number of one of the 26 segments.
    segment: Annotated[int, Field(ge=1, le=26)] | str | None = None

    @model_validator(mode="after")
    def _is_given_once(self) -> Self:
        if (self.centre is None) == (self.segment is None):
            raise ValueError("give either centre or segment")
        return self


class PacingSection(Place):
    radius: _Positive | None = None
    start_ms: Annotated[float, Field(ge=0)] = 0.0
    duration_ms: _Positive = 4.0
    strength: _Positive = 0.25
    #: Sites with the same number pace the same beat.
    beat: Annotated[int, Field(ge=1)] = 1


class TorsoSection(Section):
    #: In the heart's unit and coordinates. Default: a generated torso.
    file: FilePath | None = None
    cells_across: Annotated[int, Field(ge=8, le=100)] = 22
    #: In S/m, by region.
    conductivities: dict[str, _Positive] = Field(default_factory=dict)


class LeadsSection(Section):
    model: Literal["unbounded", "torso", "matrix", "epicardium"] = "unbounded"
    #: A table with the columns name, x, y and z; for "epicardium", of the sites.
    electrodes: FilePath | None = None
    use: Literal[12, 120] | _Names | None = None
    conductivity: _Positive = 0.2
    intracellular_conductivity: _Positive = 0.24
    torso: TorsoSection | None = None
    matrix: FilePath | None = None
    variable: str | None = None
    #: Of the matrix's rows.
    names: _Names | None = None
    #: How many epicardial sites to spread, if no file lists them.
    sites: Annotated[int, Field(ge=1, le=10_000)] | None = None

    @model_validator(mode="after")
    def _suits_the_model(self) -> Self:
        owners = dict.fromkeys(["matrix", "variable", "names"], "matrix")
        for key, model in (owners | {"torso": "torso", "sites": "epicardium"}).items():
            if getattr(self, key) is not None and self.model != model:
                raise ValueError(f'{key} needs model = "{model}"')
        if self.model == "matrix" and (self.matrix is None or self.electrodes):
            raise ValueError('model = "matrix" takes a matrix file, and no electrodes')
        if self.torso and self.torso.file and not self.electrodes:
            raise ValueError("a torso from a file needs electrodes")
        if self.sites and self.electrodes:
            raise ValueError("give either sites or electrodes")
        return self


class RecordingSection(Section):
    #: One file for each paced beat.
    file: _Files
    rate_hz: _Positive | None = None
    leads: _Names | None = None
    variable: str | None = None
    ignore: tuple[str, ...] = ()
    #: What the samples are multiplied by to give the model's unit. Default: it is fitted.
    scale: _Positive | None = None
    onset_ms: Annotated[float, Field(ge=0)] | None = None
    remove_baseline: bool = True


class InfarctSection(Place):
    size: Annotated[float, Field(gt=0, le=1)]
    grey_zone: _Share = 0.0


class TruthSection(Section):
    infarcts: tuple[InfarctSection, ...] = ()
    excitability: NodeValues | None = None
    noise_db: Annotated[float, Field(ge=-20, allow_inf_nan=True)] = 20.0

    @model_validator(mode="after")
    def _is_given_once(self) -> Self:
        if self.infarcts and self.excitability:
            raise ValueError("give either infarcts or excitability")
        return self


class EstimateSection(Section):
    method: str = DEFAULT_METHOD
    options: Annotated[dict[str, Any], Field(validate_default=True)] = Field(default_factory=dict)
    seed: Annotated[int, Field(ge=0)] = 0
    #: Default: the cores that each rank has.
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None
    #: Whether `simulate` also varies each constant of the cell in turn.
    sensitivity: bool = False
    heart: HeartSection = Field(default_factory=HeartSection)
    time: TimeSection = Field(default_factory=TimeSection)
    pacing: tuple[PacingSection, ...] = ()
    leads: LeadsSection = Field(default_factory=LeadsSection)
    recording: RecordingSection | None = None
    truth: TruthSection | None = None

    @field_validator("method")
    @classmethod
    def _is_known(cls, method: str) -> str:
        if method not in METHODS:
            raise ValueError(f"unknown method '{method}'; the choices are {', '.join(METHODS)}")
        return method

    @field_validator("options")
    @classmethod
    def _suit_the_method(cls, options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if "method" not in info.data:
            return options
        return method_options(info.data["method"], options).model_dump(exclude_none=True)

    @model_validator(mode="after")
    def _has_a_file_per_beat(self) -> Self:
        beats = sorted({site.beat for site in self.pacing}) or [1]
        if beats[-1] != len(beats):
            raise ValueError(f"the beats of pacing must be numbered 1, 2, …, not {beats}")
        if self.recording and len(self.recording.file) != len(beats):
            raise ValueError(f"recording.file must name one file for each of {len(beats)} beats")
        return self


class EstimateProblem(Section):
    mesh: MeshSection
    estimate: EstimateSection
