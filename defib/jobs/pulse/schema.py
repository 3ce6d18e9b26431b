"""The keys of a pulse problem."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from defib.base.arguments import Count, Held, Positive, Unbounded
from defib.control.baseline import Baseline, Capacitances, Margin, Phases, Waveforms
from defib.control.goal import GoalName
from defib.control.problem import Tolerance, check_kind
from defib.geometry.shapes import Point
from defib.heart.electrode import Bound, Drive, Electrode, Limit, Points
from defib.jobs.mesh_section import MeshSection
from defib.jobs.problem_file import FilePath, Section
from defib.jobs.pulse.bidomain_tables import BidomainTable, ElectrodeAreaTable
from defib.jobs.pulse.tissue_tables import (
    AreaTable,
    ConductivityTable,
    ObjectTable,
    ProtocolTable,
    TissueTable,
)
from defib.simulation.sizes import count_steps


class ElectrodeTable(AreaTable):
    name: str | None = None
    drive: Drive | None = None
    metal: bool | None = None
    against: ElectrodeAreaTable | None = None
    #: Shorthand for lower = -limit and upper = limit.
    limit: Limit = math.inf
    lower: Bound | None = None
    upper: Bound | None = None
    initial: float | Points | None = None
    balanced: bool = False

    example = """
        boxes = [{ lower = [0.0, 0.0], upper = [1.0, 1.0] }]
        limit = 1.0  # in the potential's unit per ms
    """

    def build(self) -> Electrode:
        keys = self.arguments()
        keys["against"] = self.against and self.against.build()
        return Electrode(**{key: value for key, value in keys.items() if value is not None})


class TimeTable(Section):
    step: Positive | None = None
    end: Positive | None = None
    confirm: Positive = 500.0

    example = """
        step = 0.1
        end = 400.0  # the tissue should be at rest so many ms after the shock begins
    """

    @model_validator(mode="after")
    def _has_whole_steps(self) -> Self:
        if self.step and self.end:
            count_steps(self.step, self.end, self.confirm)
        return self


class DesignTable(Section):
    goal: GoalName | None = None
    margin: Margin | None = None
    longest: Positive | None = None
    phases: Phases | None = None
    alpha: Positive | None = None
    mu: Positive | None = None
    bracket: tuple[Positive, Positive] | None = None
    duration: Positive | None = None
    start: FilePath | Held | None = None
    energy: Literal["joules"] | None = None
    method: Literal["slope", "bisection"] = "slope"
    coarsening: Count = 4
    newton: Literal["inexact", "exact"] = "inexact"
    tolerance: Tolerance = 3e-5
    iterations: Count = 200

    example = """
        goal = "energy"  # or "duration" or "amplitude"
    """

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        check_kind(dict(self))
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
    workers: Count | None = None
    threads: Count | None = None
    mesh_ranks: Count | None = None
    petsc: dict[str, bool | int | float | str] = Field(default_factory=dict)


class OutputTable(Section):
    interval: Positive | None = None
    probes: dict[str, Point] | None = None
    threshold: float | None = None


class ScanTable(Section):
    quantity: str
    values: Annotated[tuple[float, ...], Field(min_length=1)] | None = None
    range: tuple[float, float] | None = None
    count: Annotated[int, Field(ge=2, le=100_000)] = 41

    one_of = (("range", "values"),)
    example = """
        quantity = "shift"  # of the moment of the shock, in ms
        range = [-2.0, 2.0]
    """

    def points(self) -> list[float]:
        if self.values is not None:
            return sorted(set(self.values))
        assert self.range is not None
        return sorted({float(f"{x:.12g}") for x in np.linspace(*self.range, self.count)})

    @model_validator(mode="after")
    def _can_be_scanned(self) -> Self:
        known = ["shift", *(f"conductivity.{name}" for name in ConductivityTable.model_fields)]
        table, _, name = self.quantity.partition(".")
        if self.quantity not in known and not (table == "parameters" and name):
            raise ValueError(f"quantity must be one of {', '.join(known)} or parameters.NAME")
        if self.quantity.startswith("conductivity") and self.points()[0] < 0:
            raise ValueError("a conductivity cannot be negative")
        return self


class SweepTable(Section):
    key: str
    values: Annotated[tuple[int | Unbounded, ...], Field(min_length=1)]

    example = """
        key = "design.alpha"
        values = [0.1, 1.0, 10.0]
    """


class BaselineTable(ObjectTable):
    durations: Annotated[tuple[Positive, ...], Field(min_length=1)] | None = None
    amplitudes: tuple[Positive, Positive] | None = None
    waveforms: Waveforms | None = None
    tilt: Annotated[float, Field(gt=0, lt=1)] = 0.65
    capacitance: Capacitances | None = None
    late: bool = False
    moments: Phases | None = None

    def build(self) -> Baseline:
        return Baseline(**dict(self))


class VerifyTable(Section):
    epsilons: Annotated[tuple[Positive, ...], Field(min_length=1)] = tuple(
        10.0**power for power in range(1, -6, -1)
    )


class FieldTable(Section):
    values: tuple[float, ...] | None = None
    strength: Positive = 5.0
    share: Annotated[float, Field(gt=0, lt=1)] = 0.95
    capacitance: Positive = 110.0


class PulseSettings(Section):
    title: str | None = None
    mesh: MeshSection
    tissue: TissueTable
    bidomain: BidomainTable | None = None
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
    field: FieldTable | None = None

    @model_validator(mode="after")
    def _has_one_conduction(self) -> Self:
        if self.tissue.has_model and self.tissue.conductivity is None and self.bidomain is None:
            raise ValueError(
                "tissue.conductivity: is required but missing, unless there is [bidomain]; add, "
                "for example:\n    conductivity = { along = 0.001 }  # in (mesh unit)²/ms"
            )
        if self.tissue.conductivity is not None and self.bidomain is not None:
            raise ValueError("tissue.conductivity: leave it out, as [bidomain] has its own")
        return self


class FieldSettings(PulseSettings):
    """No cell is excited, so any will do."""

    tissue: TissueTable = TissueTable(model="rogers-mcculloch")
    protocol: ProtocolTable = ProtocolTable()
    field: FieldTable = FieldTable()
