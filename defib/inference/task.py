"""What every method of estimation is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.parallel import Ranks
from defib.base.progress import Progress, silent
from defib.inference.cost import Measurement
from defib.inference.forward import ForwardProblem
from defib.inference.global_unknowns import GlobalUnknowns
from defib.optimize.result import Status

if TYPE_CHECKING:
    from defib.inference.beat_solver import BeatSolver


class Sampler(Protocol):
    """Draws the nodes of a scar that the leads allow. `density` is the value of `a` there."""

    @property
    def density(self) -> Any: ...

    def draw(self, random: Any, /) -> Booleans: ...


class Store(Protocol):
    """Where a method keeps its state. All ranks call `save`, which may raise KeyboardInterrupt."""

    @property
    def path(self) -> Path: ...

    def save(self, state: Mapping[str, Any], arrays: Mapping[str, Any] | None = None) -> None: ...

    def load(self) -> tuple[dict[str, Any], dict[str, Any]] | None: ...


@dataclass(frozen=True, eq=False)
class Task:
    """It holds no truth, so that no method can lean on one."""

    problem: ForwardProblem
    measurement: Measurement
    #: The segment of each node, from 1, where the heart has segments.
    segments: Integers | None = None
    seed: int = 0
    threads: int = 1
    ranks: Ranks = field(default_factory=Ranks)
    store: Store | None = None
    progress: Progress = silent

    @cached_property
    def solver(self) -> "BeatSolver":
        from defib.inference.beat_solver import BeatSolver

        return BeatSolver(self.problem, threads=self.threads, ranks=self.ranks)


@dataclass(frozen=True, eq=False)
class Finding:
    #: The value of `a` at each node.
    excitability: Floats
    #: What the method's own model makes of it, with any fitted gain: (beats, leads, samples).
    signals: Floats
    unknowns: int
    #: Forward solves of all beats.
    evaluations: int
    status: Status
    message: str = ""
    #: A row per stage, for history.csv; each has "evaluations" and "cost".
    history: list[dict[str, Any]] = field(default_factory=list)
    #: More maps on the nodes, and more keys for the summary.
    fields: Mapping[str, Floats] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)
    #: The map after each stage, and the rows of tree.csv.
    stages: list[Floats] = field(default_factory=list)
    trees: list[dict[str, Any]] = field(default_factory=list)
    unknowns_fitted: GlobalUnknowns = field(default_factory=GlobalUnknowns)
    sampler: Sampler | None = None
