"""How the equations are solved, and with how much of the machine."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field

from defib.base.arguments import Count, Positive, checked
from defib.base.memory import machine_memory


@checked
@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """The keys of a problem file's `[solver]` table.

    Args:
        path: Generated C, or UFL and PETSc.
        mass: The mass matrix.
        tolerance: Of each time step's residual, relative to its solution.
        memory_gb: For stored trajectories; by default half the machine's.
        workers: Processes that share the scenarios; by default one per core.
        threads: That share one simulation; by default the cores of each rank or worker.
        mesh_ranks: MPI ranks that split the mesh; by default as many as its size repays.
        petsc: PETSc's options, for its path.

    >>> defib.SolverOptions(mass="lumped", memory_gb=4)
    """

    path: Literal["compiled", "petsc"] = "compiled"
    mass: Literal["consistent", "lumped"] = "consistent"
    tolerance: Annotated[float, Field(ge=1e-14, le=1e-3)] = 1e-10
    memory_gb: Positive | None = None
    workers: Count | None = None
    threads: Count | None = None
    mesh_ranks: Count | None = None
    petsc: dict[str, bool | int | float | str] = field(default_factory=dict)

    @property
    def budget(self) -> float:
        """Bytes for trajectories. It does not depend on the ranks, so neither does the answer."""
        return machine_memory() / 2 if self.memory_gb is None else 1e9 * self.memory_gb
