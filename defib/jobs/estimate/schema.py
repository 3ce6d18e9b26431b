"""The keys of a problem file with an [estimate] table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from defib.base.arguments import Held, NotNegative, Positive
from defib.base.errors import InputError
from defib.cells import ALIEV_PANFILOV
from defib.geometry.mesh import Mesh
from defib.heart.conduction import Monodomain
from defib.heart.heart import Heart
from defib.inference.acquisition import check_sampling
from defib.inference.ecg import NoiseLevel, Seed
from defib.inference.leads import CellsAcross, LeadModel, SiteCount, check_lead_arguments
from defib.inference.options import DEFAULT_METHOD, OPTIONS, method_options
from defib.inference.problem import Threads
from defib.inference.reference import Reference
from defib.inference.ventricles import DURATION, STRENGTH
from defib.jobs.mesh_section import MeshSection, NodeValues
from defib.jobs.problem_file import FilePath, HeldArray, Section

_Share = Annotated[float, Field(ge=0, le=1)]
_Point = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]
_Vector = Annotated[tuple[float, ...], Field(min_length=3, max_length=3)]
_Names = Annotated[tuple[str, ...], Field(min_length=1)]


def _one_per_beat(given: Any) -> Any:
    """Overrides turn an array into lists of numbers."""
    several = isinstance(given, list | tuple) and not (
        given and isinstance(given[0], list) and not any(isinstance(x, list) for x in given[0])
    )
    return given if several else [given]


def _numbered(given: Any) -> Any:
    return {str(k): row for k, row in enumerate(given, 1)} if isinstance(given, list) else given


_Files = Annotated[tuple[FilePath | HeldArray, ...], BeforeValidator(_one_per_beat)]
_Positions = Annotated[dict[str, _Point], BeforeValidator(_numbered)]


class HeartTable(Section):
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

    def build(self, mesh: Mesh) -> Heart:
        isotropic = mesh.fibres is None
        if isotropic and self.velocity_across not in (None, self.velocity):
            raise InputError("velocity_across needs fibres; see [mesh.fibres]")
        across = self.velocity_across or self.velocity / (1 if isotropic else 2)
        return Heart(mesh, ALIEV_PANFILOV, Monodomain(self.velocity, across, unit="m/s"), self.cell)


class BeatTable(Section):
    duration_ms: Positive = 448.0
    sample_ms: Positive = 4.0
    step_ms: Positive = 0.5

    @model_validator(mode="after")
    def _has_enough_samples(self) -> Self:
        check_sampling(self.duration_ms, self.sample_ms, ("duration_ms", "sample_ms"))
        return self


class PlaceTable(Section):
    centre: _Point | None = None
    #: The name or number of one of the 26 segments.
    segment: Annotated[int, Field(ge=1, le=26)] | str | None = None

    one_of = (("centre", "segment"),)
    example = 'segment = "mid_anterior"'

    @model_validator(mode="after")
    def _is_given_once(self) -> Self:
        if self.centre is not None and self.segment is not None:
            raise ValueError("give either centre or segment")
        return self


class SiteTable(PlaceTable):
    radius: Positive | None = None
    start_ms: NotNegative = 0.0
    duration_ms: Positive = DURATION
    strength: Positive = STRENGTH
    #: Sites with the same number pace the same beat.
    beat: Annotated[int, Field(ge=1)] = 1


class TorsoTable(Section):
    #: In the heart's unit and coordinates. Default: a generated torso.
    file: FilePath | Held | None = None
    cells_across: CellsAcross = 22
    #: In S/m, by region.
    conductivities: dict[str, Positive] = Field(default_factory=dict)


class LeadsTable(Section):
    model: LeadModel = "unbounded"
    #: A table with the columns name, x, y and z, or positions by name.
    electrodes: FilePath | _Positions | None = None
    use: Literal[12, 120] | _Names | None = None
    conductivity: Positive = 0.2
    intracellular_conductivity: Positive = 0.24
    torso: TorsoTable | None = None
    matrix: FilePath | HeldArray | None = None
    variable: str | None = None
    #: Of the matrix's rows.
    names: _Names | None = None
    #: How many epicardial sites to spread, if no file lists them.
    sites: SiteCount | None = None

    @model_validator(mode="after")
    def _suits_the_model(self) -> Self:
        given = {key for key, value in self if value is not None}
        check_lead_arguments(self.model, given, bool(self.torso and self.torso.file))
        return self


class EcgTable(Section):
    #: One file for each paced beat.
    file: _Files
    rate_hz: Positive | None = None
    leads: _Names | None = None
    variable: str | None = None
    ignore: tuple[str, ...] = ()
    #: What the samples are multiplied by to give the model's unit. Default: it is fitted.
    scale: Positive | None = None
    onset_ms: NotNegative | None = None
    remove_baseline: bool = True
    reference: Reference | None = None

    example = 'file = "ecg.csv"'


class InfarctTable(PlaceTable):
    size: Annotated[float, Field(gt=0, le=1)]
    grey_zone: _Share = 0.0

    example = """
        segment = "mid_anterior"
        size = 0.08  # as a part of the muscle
    """


class TruthTable(Section):
    infarcts: tuple[InfarctTable, ...] = ()
    excitability: NodeValues | None = None
    noise_db: NoiseLevel = 20.0

    @model_validator(mode="after")
    def _is_given_once(self) -> Self:
        if self.infarcts and self.excitability:
            raise ValueError("give either infarcts or excitability")
        return self


class EstimateTable(Section):
    #: Default: "adjoint", and then "clinical" if that cannot explain a recording with no pacing.
    method: str | None = None
    #: "found" runs the method on the activation that "clinical" finds.
    activation: Literal["stated", "found"] = "stated"
    #: A result of "clinical", whose beat `simulate` repeats. It stands for the heart and the leads.
    result: FilePath | None = None
    options: Annotated[dict[str, Any], Field(validate_default=True)] = Field(default_factory=dict)
    seed: Seed = 0
    #: Default: the cores that each rank has.
    threads: Threads | None = None
    #: Whether `simulate` also varies each constant of the cell in turn.
    sensitivity: bool = False
    heart: HeartTable = Field(default_factory=HeartTable)
    time: BeatTable = Field(default_factory=BeatTable)
    pacing: tuple[SiteTable, ...] = ()
    leads: LeadsTable = Field(default_factory=LeadsTable)
    recording: EcgTable | None = None
    truth: TruthTable | None = None

    example = 'recording = { file = "ecg.csv" }'

    @field_validator("method")
    @classmethod
    def _is_known(cls, method: str | None) -> str | None:
        if method is not None and method not in OPTIONS:
            raise ValueError(f"unknown method '{method}'; the choices are {', '.join(OPTIONS)}")
        return method

    @field_validator("options")
    @classmethod
    def _suit_the_method(cls, options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if "method" not in info.data:
            return options
        method = info.data["method"] or DEFAULT_METHOD
        return method_options(method, options).model_dump(exclude_none=True)

    @model_validator(mode="after")
    def _has_a_file_per_beat(self) -> Self:
        beats = sorted({site.beat for site in self.pacing}) or [1]
        if beats[-1] != len(beats):
            raise ValueError(f"the beats of pacing must be numbered 1, 2, …, not {beats}")
        if self.recording and len(self.recording.file) != len(beats):
            raise ValueError(f"recording.file must name one file for each of {len(beats)} beats")
        return self


class EstimateSettings(Section):
    #: Without one, a recording is read on a generated heart.
    mesh: MeshSection | None = None
    estimate: EstimateTable

    @model_validator(mode="before")
    @classmethod
    def _is_clinical_without_a_mesh(cls, table: Any) -> Any:
        given = table.get("estimate") if isinstance(table, dict) and "mesh" not in table else None
        if not isinstance(given, dict) or "recording" not in given:
            return table
        return table | {"estimate": {"method": "clinical", "activation": "found", **given}}

    @model_validator(mode="after")
    def _has_a_heart(self) -> Self:
        given, unset = self.estimate, EstimateTable()
        if given.result:
            keys = "heart", "leads", "pacing", "truth", "recording"
            if self.mesh or any(getattr(given, key) != getattr(unset, key) for key in keys):
                raise ValueError("estimate.result brings its own mesh, heart, pacing and leads")
        elif self.mesh is None:
            own = given.leads.model_copy(update={"use": None}) != unset.leads
            if own or given.pacing or given.truth or given.activation == "stated":
                raise ValueError("[mesh] is missing; only a recording of standard leads needs none")
            if given.recording is None:
                raise ValueError("[mesh] is missing, and so is [estimate.recording]")
        return self
