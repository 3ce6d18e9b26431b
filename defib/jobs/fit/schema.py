"""The [fit] table of a problem file. docs/reference/fit-keys.md describes each key."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from defib.base.arguments import Held
from defib.jobs.cell_section import CellSection
from defib.jobs.problem_file import FilePath, HeldArray, Section

Four = Field(min_length=4, max_length=4)
Share = Annotated[float, Field(gt=0, lt=1)]
#: A heading, or a position from 1.
Column = Annotated[int, Field(ge=1, strict=True)] | str
Decimal = Literal[".", ","]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class ParameterSection(Section):
    """A fixed `value`, or where to search. A bare number is a value, and a pair is the bounds."""

    value: float | None = None
    start: float | None = None
    lower: float | None = None
    upper: float | None = None
    log: bool | None = None


def _spelt_out(value: Any) -> Any:
    if isinstance(value, list) and len(value) == 2:
        return {"lower": value[0], "upper": value[1]}
    return value if isinstance(value, dict | bool | ParameterSection) else {"value": value}


class BudgetSection(Section):
    evaluations: PositiveInt | None = None
    seconds: PositiveFloat | None = None
    seconds_each: PositiveFloat | None = None
    target: NonNegativeFloat | None = None


class StimulusSection(Section):
    """Unset keys take the thesis's values for the kind of fit."""

    duration: Annotated[float, Field(gt=0, le=20)] | None = None
    margin: NonNegativeFloat | None = None
    gate: NonNegativeFloat | None = None
    amplitude: PositiveFloat | None = None


class PhasesSection(Section):
    example = "durations = [8.0, 250.0, 30.0, 260.0]  # in ms"

    durations: Annotated[list[PositiveFloat], Four]
    errors: Annotated[list[PositiveFloat], Four] = Field(default=[0.5] * 4)
    weights: Annotated[list[PositiveFloat], Four] | None = None
    thresholds: Annotated[list[Share], Four] = Field(default=[0.13, 0.5, 0.05, 0.9])


class TraceSection(Section):
    example = 'file = "paced.csv"'

    file: FilePath | HeldArray
    rate: PositiveFloat | None = None
    column: Column | None = None
    variable: str | None = None
    sweep: PositiveInt | None = None
    time_unit: Literal["s", "ms", "us"] | None = None
    decimal: Decimal | None = None
    weight: PositiveFloat = 1.0
    potential_unit: Literal["mV", "V"] | None = None
    polarity: Literal["up", "down"] | None = None
    remove_drift: bool = True
    remove_artefacts: bool = True
    exclude: list[tuple[float, float]] = Field(default=[])
    window: tuple[float, float] | None = None
    rest: float | None = None
    peak: float | None = None
    first_upstroke: float | None = None
    cycle_length: (
        Annotated[list[PositiveFloat], Field(min_length=1), BeforeValidator(_listed)] | None
    ) = None
    step: Annotated[float, Field(ge=0.01, le=20)] = 0.5


class RestitutionSection(Section):
    one_of = (("file", "durations"),)
    example = """
        cycle_lengths = [1000, 600, 400]  # in ms
        durations = [301, 283, 252]
    """

    file: FilePath | None = None
    durations: list[PositiveFloat] | None = None
    cycle_lengths: list[PositiveFloat] | None = None
    intervals: list[PositiveFloat] | None = None
    errors: PositiveFloat | list[PositiveFloat] | None = None
    basic_cycle_length: PositiveFloat | None = None
    beats: Annotated[int, Field(ge=2, le=1000)] = 20
    repolarised: Share = 0.9
    decimal: Decimal | None = None

    @model_validator(mode="after")
    def _one_source(self) -> "RestitutionSection":
        if self.file and (self.durations or self.cycle_lengths or self.intervals):
            raise ValueError("give either 'file' or the lists")
        return self


class ExperimentSection(Section):
    example = 'file = "measured.csv"'

    file: FilePath
    time: Column | None = None
    columns: dict[str, Column] = Field(default={})
    weights: dict[str, NonNegativeFloat | str] = Field(default={})
    initial: dict[str, float | str] = Field(default={})
    conditions: dict[str, float | str] = Field(default={})
    start_time: float = 0.0
    decimal: Decimal | None = None


class YieldsSection(Section):
    file: FilePath
    runs: Annotated[int, Field(ge=1, le=100_000)] = 100
    more_runs: Annotated[int, Field(ge=0, le=100_000)] = 200


class FitSection(Section):
    one_of = (
        ("model", "model_file"),
        ("recordings", "restitution", "experiments", "phases", "yields"),
    )
    example = """
        model = "mitchell-schaeffer"
        recordings = [{ file = "paced.csv" }]
    """

    #: The name of a built-in model.
    model: str | Held | None = None
    #: A cell model's file; or, with `states`, a user's Python file with `rates(t, y, p)`.
    model_file: FilePath | Held | None = None
    states: list[str] = Field(default=[])
    cell: CellSection | None = None
    parameters: dict[str, Annotated[ParameterSection, BeforeValidator(_spelt_out)]] = Field(
        default={}
    )
    method: str | None = None
    options: dict[str, Any] = Field(default={})
    scouts: Annotated[int, Field(ge=0, le=1000)] | None = None
    starts: Annotated[int, Field(ge=1, le=1000)] = 1
    seed: NonNegativeInt = 0
    workers: Annotated[int, Field(ge=1, le=1024)] = 1
    budget: BudgetSection = Field(default_factory=BudgetSection)
    tolerance: Annotated[float, Field(ge=1e-13, le=1e-3)] = 1e-10
    settling_beats: Annotated[int, Field(ge=0, le=1000)] = 5
    stimulus: StimulusSection = Field(default_factory=StimulusSection)
    phases: PhasesSection | Held | None = None
    recordings: Annotated[list[TraceSection | Held], BeforeValidator(_listed)] = Field(default=[])
    experiments: Annotated[list[ExperimentSection | Held], BeforeValidator(_listed)] = Field(
        default=[]
    )
    yields: YieldsSection | Held | None = None
    restitution: RestitutionSection | Held | None = None

    @property
    def is_of_a_cell(self) -> bool:
        return not self.states and bool(self.recordings or self.restitution or self.phases)

    @model_validator(mode="after")
    def _one_model(self) -> "FitSection":
        if self.model and self.model_file:
            raise ValueError("give either 'model' (a built-in one) or 'model_file' (your own)")
        is_ode = not (self.is_of_a_cell or isinstance(self.model_file, Held))
        if is_ode and bool(self.states) != (self.model_file is not None):
            raise ValueError("an ODE's 'model_file' and 'states' (their names) go together")
        if self.cell and not self.is_of_a_cell:
            raise ValueError("'cell' is for a cell model")
        if len(set(self.states)) < len(self.states):
            raise ValueError("'states' names a state twice")
        return self


class FitFile(Section):
    fit: FitSection
