"""The keys of a pulse problem."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from defib.control.limits import Bound, Limits, bound_at
from defib.jobs.mesh_section import MeshSection
from defib.jobs.problem_file import FilePath, Overrides, Section
from defib.jobs.pulse.tissue_tables import (
    Area,
    ConductivityTable,
    Positive,
    ProtocolTable,
    TissueTable,
)

MOST_STEPS = 10_000_000

_Unbounded = Annotated[float, Field(allow_inf_nan=True)]
_Points = Annotated[tuple[tuple[float, float], ...], Field(min_length=1)]
_Bound = _Unbounded | _Points
_Count = Annotated[int, Field(ge=1)]


class ElectrodeTable(Area):
    name: str | None = None
    #: Shorthand for lower = -limit and upper = limit.
    limit: Annotated[float, Field(gt=0, allow_inf_nan=True)] = math.inf
    lower: _Bound | None = None
    upper: _Bound | None = None
    initial: float | _Points | None = None
    balanced: bool = False

    def bounds(self) -> tuple[Bound, Bound]:
        lower = -self.limit if self.lower is None else self.lower
        return lower, self.limit if self.upper is None else self.upper

    def first_guess(self) -> Bound:
        lower = float(bound_at(self.bounds()[0], np.zeros(1))[0])
        default = lower / 2 if math.isfinite(lower) else 0.0
        return default if self.initial is None else self.initial

    @model_validator(mode="after")
    def _bounds_leave_room(self) -> Self:
        curves = self.lower, self.upper, self.initial
        tables = [[time for time, _ in b] for b in curves if isinstance(b, tuple)]
        if any(np.any(np.diff(times) <= 0) for times in tables):
            raise ValueError("the times of [time, value] points must rise")
        times = np.array([0.0, *(time for times in tables for time in times)])
        lower, upper = (bound_at(bound, times) for bound in self.bounds())
        for time, low, high in zip(times, lower, upper, strict=True):
            if not low <= high or low == math.inf or high == -math.inf:
                when = f" at {time:g} ms" if tables else ""
                raise ValueError(f"the bounds cross{when}: lower is {low:g} and upper {high:g}")
        if self.balanced and (lower.min() >= 0 or upper.max() <= 0):
            raise ValueError("a balanced electrode needs bounds that allow both signs")
        return self


class TimeTable(Section):
    step: Positive
    end: Positive
    confirm: Positive = 500.0

    @property
    def steps(self) -> int:
        return round(self.end / self.step)

    @model_validator(mode="after")
    def _has_whole_steps(self) -> Self:
        if (steps := (self.end + self.confirm) / self.step) > MOST_STEPS:
            raise ValueError(f"end and confirm take {steps:.3g} steps; the limit is {MOST_STEPS:,}")
        if self.steps == 0 or abs(self.steps * self.step - self.end) > 1e-6 * self.step:
            raise ValueError(f"end = {self.end:g} is no whole number of steps of {self.step:g}")
        return self


class DesignTable(Section):
    alpha: Positive
    mu: Positive
    bracket: tuple[Positive, Positive] | None = None
    duration: Positive | None = None
    start: FilePath | None = None
    method: Literal["slope", "bisection"] = "slope"
    coarsening: _Count = 4
    newton: Literal["inexact", "exact"] = "inexact"
    tolerance: Annotated[float, Field(gt=0, lt=1)] = 3e-5
    iterations: _Count = 200

    def durations(self) -> tuple[float, float]:
        """The bracket, with equal ends for a fixed duration."""
        if self.duration is not None:
            return self.duration, self.duration
        assert self.bracket is not None
        return self.bracket

    @model_validator(mode="after")
    def _has_a_duration(self) -> Self:
        if self.duration is None and self.bracket is None:
            raise ValueError(
                "give bracket = [shortest, longest] to start from, or a fixed duration"
            )
        if self.bracket is not None and self.bracket[0] >= self.bracket[1]:
            raise ValueError(f"the ends of bracket = {list(self.bracket)} must rise")
        return self


class ScenarioTable(Section):
    weight: Positive = 1.0
    shift: float = 0.0
    conductivity: ConductivityTable = ConductivityTable()
    parameters: dict[str, float] = Field(default_factory=dict)


class SolverTable(Section):
    path: Literal["compiled", "petsc"] = "compiled"
    mass: Literal["consistent", "lumped"] = "consistent"
    tolerance: Annotated[float, Field(ge=1e-14, le=1e-3)] = 1e-10
    memory_gb: Positive | None = None
    workers: _Count | None = None
    petsc: dict[str, bool | int | float | str] = Field(default_factory=dict)


class OutputTable(Section):
    interval: Positive | None = None


class ScanTable(Section):
    quantity: str
    values: Annotated[tuple[float, ...], Field(min_length=1)] | None = None
    range: tuple[float, float] | None = None
    count: Annotated[int, Field(ge=2, le=100_000)] = 41

    def points(self) -> list[float]:
        if self.values is not None:
            return sorted(set(self.values))
        assert self.range is not None
        return sorted({float(f"{x:.12g}") for x in np.linspace(*self.range, self.count)})

    def scenario(self, value: float) -> ScenarioTable:
        table, _, name = self.quantity.partition(".")
        return ScenarioTable.model_validate({table: {name: value} if name else value})

    @model_validator(mode="after")
    def _can_be_scanned(self) -> Self:
        if self.values is None and self.range is None:
            raise ValueError("give values, or range and count")
        known = ["shift", *(f"conductivity.{name}" for name in ConductivityTable.model_fields)]
        table, _, name = self.quantity.partition(".")
        if self.quantity not in known and not (table == "parameters" and name):
            raise ValueError(f"quantity must be one of {', '.join(known)} or parameters.NAME")
        if self.quantity.startswith("conductivity") and self.points()[0] < 0:
            raise ValueError("a conductivity cannot be negative")
        return self


class SweepTable(Section):
    key: str
    values: Annotated[tuple[int | _Unbounded, ...], Field(min_length=1)]

    def cases(self, overrides: Overrides) -> list[Overrides]:
        return [{**(overrides or {}), self.key: value} for value in self.values]


class BaselineTable(Section):
    durations: Annotated[tuple[Positive, ...], Field(min_length=1)] | None = None
    amplitudes: tuple[Positive, Positive] | None = None
    tilt: Annotated[float, Field(gt=0, lt=1)] = 0.65
    late: bool = False

    @model_validator(mode="after")
    def _amplitudes_rise(self) -> Self:
        if self.amplitudes is not None and self.amplitudes[0] > self.amplitudes[1]:
            raise ValueError("amplitudes must be [weakest, strongest]")
        return self


class VerifyTable(Section):
    epsilons: Annotated[tuple[Positive, ...], Field(min_length=1)] = tuple(
        10.0**power for power in range(1, -6, -1)
    )


class PulseSettings(Section):
    title: str | None = None
    mesh: MeshSection
    tissue: TissueTable
    protocol: ProtocolTable
    electrodes: tuple[ElectrodeTable, ...] = ()
    time: TimeTable | None = None
    design: DesignTable | None = None
    scenarios: tuple[ScenarioTable, ...] = ()
    solver: SolverTable = SolverTable()
    output: OutputTable = OutputTable()
    scan: ScanTable | None = None
    sweep: SweepTable | None = None
    baseline: BaselineTable = BaselineTable()
    verify: VerifyTable = VerifyTable()

    @property
    def protocol_step(self) -> float:
        step = self.protocol.step or (self.time and self.time.step)
        assert step
        return step

    def limits(self) -> Limits:
        lower, upper = zip(*(electrode.bounds() for electrode in self.electrodes), strict=True)
        return Limits(lower, upper, [electrode.balanced for electrode in self.electrodes])

    @model_validator(mode="after")
    def _times_agree(self) -> Self:
        protocol = self.protocol
        if self.time is None and not (protocol.step and protocol.step <= protocol.duration):
            raise ValueError("without a [time] table, give protocol.step and a longer duration")
        if (steps := protocol.duration / self.protocol_step) > MOST_STEPS:
            raise ValueError(f"protocol: takes {steps:.3g} steps; the limit is {MOST_STEPS:,}")
        if self.time is not None:
            durations = {"baseline.durations": self.baseline.durations or ()}
            if self.design is not None:
                key = "design.duration" if self.design.duration else "design.bracket"
                durations[key] = self.design.durations()
            for key, values in durations.items():
                if (longest := max(values, default=0)) > self.time.end:
                    raise ValueError(f"{key}: {longest:g} ms is past time.end = {self.time.end:g}")
        shifts = [(f"scenarios.{k}.shift", each.shift) for k, each in enumerate(self.scenarios)]
        if self.scan is not None and self.scan.quantity == "shift":
            shifts += [("scan", shift) for shift in self.scan.points()]
        for key, shift in shifts:
            if (steps := (protocol.duration + shift) / self.protocol_step) > MOST_STEPS:
                raise ValueError(f"{key}: takes {steps:.3g} steps; the limit is {MOST_STEPS:,}")
            if protocol.duration + shift < 0:
                raise ValueError(f"{key}: a shift of {shift:g} ms lies before the protocol starts")
        return self
