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

    def split(self, colour: int) -> "Ranks":
        """The ranks that pass the same colour."""
        return self if self.comm is None else Ranks(self.comm.Split(colour, self.rank))

    def abort(self, status: int) -> None:
        """End every rank at once. Does nothing in a serial run."""
        if self.comm is not None:
            self.comm.Abort(status)


def load_mpi() -> Any:
    """The `mpi4py.MPI` module, bound to the MPI library that DOLFINx uses."""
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


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
