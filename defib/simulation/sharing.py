"""How ranks and cores are shared between the scenarios of a simulation and its mesh."""

from dataclasses import dataclass
from functools import cache

from defib.base.errors import InputError, place, warn
from defib.base.parallel import Ranks, cores_of_rank, usable_cores, world
from defib.heart.heart import Heart
from defib.simulation.options import SolverOptions

#: With fewer nodes, a rank would spend more time on messages than it saves.
_NODES_PER_RANK, _IONIC_NODES_PER_RANK = 10_000, 2_500
#: A grid's own solvers are about so many times as quick as those for any mesh, but are not split.
_GRID_ADVANTAGE = 8


@dataclass(frozen=True)
class Sharing:
    """The ranks form groups. Each group splits the mesh, and takes its share of the scenarios."""

    mesh: Ranks
    #: One rank of each group.
    groups: Ranks
    #: The most processes for scenarios, without MPI, and the most threads in one process.
    workers: int
    threads: int
    #: Whether the workers must share those threads.
    threads_in_all: bool

    @property
    def width(self) -> int:
        """How many scenarios run at once."""
        return max(self.groups.size, self.workers)

    def threads_each(self, scenarios: int) -> int:
        workers = max(min(self.workers, scenarios), 1) if self.threads_in_all else 1
        return max(self.threads // workers, 1)

    def warn_of_idle_ranks(self, scenarios: int) -> None:
        if (idle := self.mesh.size * (self.groups.size - scenarios)) > 0:
            warn(
                f"{idle} of {world().size} ranks wait, as each scenario takes {self.mesh.size}; on "
                "this mesh, threads gain more than further ranks, which solver.mesh_ranks can add"
            )


def plan_sharing(heart: Heart, solver: SolverOptions) -> Sharing:
    """All ranks must call it."""
    size = solver.mesh_ranks or _ranks_for(heart, solver)
    if world().size == 1:
        size = 1  # so that a problem file made for a cluster also runs alone
    elif world().size % size:
        raise InputError(
            f"{place('solver.mesh_ranks')}: {world().size} ranks make no whole groups of {size}"
        )
    threads, forks = solver.threads or cores_of_rank(), solver.path == "compiled"
    workers = solver.workers or max(usable_cores() // (solver.threads or 1), 1)
    workers = workers if forks and world().size == 1 else 1
    return Sharing(*_groups(size), workers, threads, solver.threads is None)


def _ranks_for(heart: Heart, solver: SolverOptions) -> int:
    if solver.path == "petsc":
        return world().size
    mesh, ionic = heart.mesh, not heart.cell.two_variable
    most = len(mesh.points) // (_IONIC_NODES_PER_RANK if ionic else _NODES_PER_RANK)
    size = max(k for k in range(1, max(most, 1) + 1) if world().size % k == 0)
    if 1 < size < _GRID_ADVANTAGE and mesh.grid is not None:
        own_solver = ionic or (len(mesh.grid) == 2 and solver.mass == "consistent")
        return 1 if own_solver and heart.diffusivity.tensor(mesh).ndim == 2 else size
    return size


@cache
def _groups(size: int) -> tuple[Ranks, Ranks]:
    if size in (1, world().size):
        return (Ranks(), world()) if size == 1 else (world(), Ranks())
    return world().split(world().rank // size), world().split(world().rank % size)
