"""The [fit] table of a problem file. docs/reference/fit-keys.md describes each key."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from defib.base.errors import suggestion
from defib.cells import MODELS
from defib.jobs.problem_file import FilePath, Section

BUILT_IN = (*MODELS, "feedback", "polymerase")

Four = Field(min_length=4, max_length=4)
Share = Annotated[float, Field(gt=0, lt=1)]
#: A heading, or a position from 1.
Column = Annotated[int, Field(ge=1, strict=True)] | str
Decimal = Literal[".", ","]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class ParameterSection(Section):
    """A fixed `value`, or where to search. A bare number stands for a fixed value."""

    value: float | None = None
    start: float | None = None
    lower: float | None = None
    upper: float | None = None
    log: bool | None = None

    @model_validator(mode="after")
    def _either_fixed_or_free(self) -> "ParameterSection":
        if self.value is not None and self.model_fields_set - {"value"}:
            raise ValueError("'value' fixes a parameter, so it takes no start, bounds or scale")
        return self


def _fixed_if_number(value: Any) -> Any:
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
    durations: Annotated[list[PositiveFloat], Four]
    errors: Annotated[list[PositiveFloat], Four] = Field(default=[0.5] * 4)
    weights: Annotated[list[PositiveFloat], Four] | None = None
    thresholds: Annotated[list[Share], Four] = Field(default=[0.13, 0.5, 0.05, 0.9])

    @field_validator("thresholds")
    @classmethod
    def _falling(cls, levels: list[float]) -> list[float]:
        if levels[2] >= levels[1]:
            raise ValueError("the third (back at rest) must lie below the second (end of plateau)")
        return levels


class RecordingSection(Section):
    file: FilePath
    rate: PositiveFloat | None = None
    column: Column | None = None
    variable: str | None = None
    sweep: PositiveInt | None = None
    time_unit: Literal["s", "ms", "us"] | None = None
    decimal: Decimal | None = None
    weight: PositiveFloat = 1.0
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

    @model_validator(mode="after")
    def _stretches_in_order(self) -> "RecordingSection":
        for start, stop in [*self.exclude, *filter(None, [self.window])]:
            if start >= stop:
                raise ValueError(f"the stretch [{start:g}, {stop:g}] must start before it ends")
        return self


class ExperimentSection(Section):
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
    #: The name of a built-in model.
    model: str | None = None
    #: A user's Python file with `rates(t, y, p)`.
    model_file: FilePath | None = None
    states: list[str] = Field(default=[])
    parameters: dict[str, Annotated[ParameterSection, BeforeValidator(_fixed_if_number)]] = Field(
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
    phases: PhasesSection | None = None
    recordings: Annotated[list[RecordingSection], BeforeValidator(_listed)] = Field(default=[])
    experiments: Annotated[list[ExperimentSection], BeforeValidator(_listed)] = Field(default=[])
    yields: YieldsSection | None = None

    @field_validator("model")
    @classmethod
    def _known_model(cls, name: str | None) -> str | None:
        if name is None or name in BUILT_IN:
            return name
        own = "; name your own Python file in 'model_file'" if name.endswith(".py") else ""
        raise ValueError(f"no built-in model '{name}'; {suggestion(name, BUILT_IN)}{own}")

    @model_validator(mode="after")
    def _data_suit_the_model(self) -> "FitSection":
        if (self.model is None) == (self.model_file is None):
            raise ValueError("give either 'model' (a built-in one) or 'model_file' (your own ODE)")
        if bool(self.states) != (self.model_file is not None):
            raise ValueError("'model_file' and 'states' (the names of its states) go together")
        if len(set(self.states)) < len(self.states):
            raise ValueError("'states' names a state twice")
        suitable = {
            **dict.fromkeys(MODELS, ("recordings",)),
            "mitchell-schaeffer": ("phases", "recordings"),
            "polymerase": ("yields",),
        }.get(self.model or "", ("experiments",))
        given = [
            key for key in ("phases", "recordings", "experiments", "yields") if getattr(self, key)
        ]
        if len(given) != 1 or given[0] not in suitable:
            wanted = " or ".join(f"fit.{key}" for key in suitable)
            found = " and ".join(given) or "no data"
            raise ValueError(f"this model is fitted to {wanted}, but the file has {found}")
        if self.model not in MODELS and self.stimulus.model_fields_set:
            raise ValueError("only cell models take a stimulus")
        return self


class FitProblem(Section):
    fit: FitSection
