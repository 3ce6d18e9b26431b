"""The MPI ranks of this run, without starting MPI in a serial one."""

import importlib.util
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from defib.base.errors import DefibError, InputError

T = TypeVar("T")

_LAUNCHER_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_LAUNCHER_HOST_VARIABLES = (
    "MPI_LOCALNRANKS",
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "SLURM_NTASKS_PER_NODE",
)


class Ranks:
    """A group of ranks; with no communicator, this process alone."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def broadcast(self, value: T) -> T:
        """The root's value, on every rank."""
        return value if self.comm is None else self.comm.bcast(value)

    def from_root(self, action: Callable[[], T]) -> T:
        """Run `action` on the root alone; every rank gets its value, or its DefibError."""
        if self.comm is None:
            return action()
        outcome: Any = None
        if self.is_root:
            try:
                outcome = action()
            except DefibError as error:
                outcome = error
        outcome = self.broadcast(outcome)
        if isinstance(outcome, DefibError):
            raise outcome
        return outcome

    def gather_all(self, value: T) -> list[T]:
        """Every rank's value in rank order, on every rank."""
        return [value] if self.comm is None else self.comm.allgather(value)

    def sum(self, values: Any) -> Any:
        """In place, the sum of an array over the ranks."""
        if self.size > 1:
            self.comm.Allreduce(load_mpi().IN_PLACE, values)
        return values

    def split(self, colour: int) -> "Ranks":
        """The ranks that pass the same colour."""
        return self if self.comm is None else Ranks(self.comm.Split(colour, self.rank))

    def abort(self, status: int) -> None:
        """End every rank at once. Does nothing in a serial run."""
        if self.comm is not None:
            self.comm.Abort(status)


@cache
def load_mpi() -> Any:
    """The `mpi4py.MPI` module, bound to the MPI library that DOLFINx uses."""
    # MPICH otherwise spins while it waits, which on a busy machine starves the rank it waits for.
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    if importlib.util.find_spec("dolfinx_solver"):
        # h5py first, so that a later `import h5py`, by anyone, finds it loaded and working.
        importlib.import_module("defib.base.hdf5")
        importlib.import_module("dolfinx_solver")
    return importlib.import_module("mpi4py.MPI")


@cache
def world() -> Ranks:
    """All ranks started by `mpiexec`, or this process alone."""
    sizes = [int(os.environ.get(name, "1")) for name in _LAUNCHER_SIZE_VARIABLES]
    if max(sizes) == 1 and "PMIX_RANK" not in os.environ:
        return Ranks()
    wrong_launcher = InputError(
        "this mpiexec belongs to another MPI than DOLFINx's; "
        f"use `scripts/defib -n {max(sizes)} ...` or the mpiexec in {Path(sys.executable).parent}"
    )
    # The wheel's MPICH aborts under Open MPI's launcher; the other way round, each rank is alone.
    if "OMPI_COMM_WORLD_SIZE" in os.environ and importlib.util.find_spec("dolfinx_solver"):
        raise wrong_launcher
    comm = load_mpi().COMM_WORLD
    if comm.size == 1 < max(sizes):
        raise wrong_launcher
    return Ranks(comm if comm.size > 1 else None)


def usable_cores(process: int = 0) -> int:
    """The cores that a process, by default this one, may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(process))
    return os.cpu_count() or 1


def cores_of_rank() -> int:
    """This rank's share of the cores, or fewer if OMP_NUM_THREADS says so."""
    cores = usable_cores()
    if world().size > 1:
        counts = (os.environ.get(name, "") for name in _LAUNCHER_HOST_VARIABLES)
        on_host = next((int(n) for n in counts if n.isdecimal()), world().size)
        # The launcher has all of this host's cores, also where it binds each rank to a few.
        cores = min(cores, usable_cores(os.getppid()) // on_host)
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return max(min(cores, int(asked)) if asked.isdecimal() else cores, 1)
