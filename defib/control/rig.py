"""Where shocks are tried: the electrodes, the horizon, and the machine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from defib.base.arrays import Floats
from defib.base.parallel import Ranks
from defib.control.shock import Shock
from defib.control.team import Member, Team
from defib.simulation.discretisation import Discretisation
from defib.simulation.storage import Storage, plan_storage
from defib.simulation.sweeps import Frame, Sweeps
from defib.simulation.tissue import Tissue


@dataclass(frozen=True, eq=False)
class Scenario:
    """A tissue, and its state in the user's node order when the shock begins."""

    tissue: Tissue
    initial: Frame
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Rig:
    discretisation: Discretisation
    #: A load vector per electrode, in the user's node order.
    electrodes: Floats
    final_time: float
    steps: int
    #: Bytes for the trajectories of all scenarios together.
    memory: float = float("inf")
    workers: int = 1
    ranks: Ranks = field(default_factory=Ranks)
    #: Of each time step, where it may be looser than the discretisation's.
    tolerance: float = 0.0

    @property
    def step(self) -> float:
        return self.final_time / self.steps

    def shock(self, scenario: Scenario, storage: Storage | None = None) -> Shock:
        sweeps = Sweeps(scenario.tissue, self.discretisation, self.step, self.tolerance)
        return Shock(sweeps, scenario.initial, self.electrodes, self.steps, storage)

    def storage(self, scenarios: int) -> Storage:
        return plan_storage(self.electrodes.shape[1], self.steps, self.memory, scenarios)

    def team(self, scenarios: Sequence[Scenario], storage: Storage | None = None) -> Team[Shock]:
        return self.crew(len(scenarios), lambda i: self.shock(scenarios[i], storage))

    def crew(self, count: int, build: Callable[[int], Member]) -> Team[Member]:
        """The PETSc path spends the ranks on the mesh, so it takes members in turn."""
        if self.discretisation.path == "compiled":
            return Team(count, build, self.workers, self.ranks)
        return Team(count, build, 1, Ranks())

    @property
    def width(self) -> int:
        """How many scenarios a team runs at once."""
        if self.discretisation.path != "compiled":
            return 1
        return self.ranks.size if self.ranks.size > 1 else self.workers
