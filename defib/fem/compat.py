"""One face for DOLFINx 0.5 to 0.11."""

import fcntl
import logging
import signal
import threading
import warnings
from pathlib import Path
from typing import Any

import basix
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl

from defib.base.arrays import Floats, Integers
from defib.base.cache import cache_folder, is_sealed, seal

VERSION = tuple(int(part) for part in dolfinx.__version__.split(".")[:2])
_OLD = VERSION < (0, 7)
if not _OLD:
    import basix.ufl

# PETSc takes these over as it starts, and would answer a closed pipe with a crash report.
if threading.current_thread() is threading.main_thread():
    for _number in (signal.SIGPIPE, signal.SIGTERM, signal.SIGHUP):
        if (_handler := signal.getsignal(_number)) is not None:
            signal.signal(_number, _handler)


def create_mesh(comm: Any, points: Floats, cells: Integers, cell_type: str) -> Any:
    """A mesh without ghost cells, from arrays that all ranks have. Corners are in Basix's order."""
    dimension = points.shape[1]
    points, cells = (np.array_split(each, comm.size)[comm.rank] for each in (points, cells))
    points, cells = np.array(points, np.float64, order="C"), np.array(cells, np.int64, order="C")
    if _OLD:
        domain = ufl.Mesh(ufl.VectorElement("Lagrange", ufl.Cell(cell_type, dimension), 1))
        return dolfinx.mesh.create_mesh(comm, cells, points, domain, dolfinx.mesh.GhostMode.none)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=(dimension,)))
    return dolfinx.mesh.create_mesh(comm, cells=cells, x=points, e=domain)


def function_space(mesh: Any, family: str, degree: int, components: int = 0) -> Any:
    """A scalar space, or one with so many components."""
    if _OLD and components:
        return dolfinx.fem.VectorFunctionSpace(mesh, (family, degree), dim=components)
    if _OLD:
        return dolfinx.fem.FunctionSpace(mesh, (family, degree))
    element = (family, degree, (components,)) if components else (family, degree)
    return dolfinx.fem.functionspace(mesh, element)


def cell_dofs(space: Any) -> Integers:
    """(cells, dofs per cell), in local numbers."""
    dofs = space.dofmap.list.array if _OLD else space.dofmap.list
    return np.asarray(dofs).reshape(-1, space.dofmap.dof_layout.num_dofs)


def compile_form(form: Any, comm: Any) -> Any:
    """Compile under a lock of our own: FFCx's outlives a killed run, and blocks all later ones."""
    folder = cache_folder(f"forms-{dolfinx.__version__}")
    options = {"jit_params" if _OLD else "jit_options": {"cache_dir": folder}}
    with (folder / "lock").open("w") as lock:
        if comm.rank == 0:
            fcntl.flock(lock, fcntl.LOCK_EX)
            _drop_unfinished(folder)
        # Old versions log each compiler command through the root logger.
        disabled = logging.root.manager.disable
        logging.disable(max(disabled, logging.INFO))
        try:
            with warnings.catch_warnings():
                # UFL 2024 doubts that it can tell our quadrature rules apart by their text.
                warnings.filterwarnings("ignore", "Applying str.. to a metadata value")
                compiled = dolfinx.fem.form(form, **options)
        finally:
            logging.disable(disabled)
        comm.barrier()  # the lock must hold until every rank has its library
        for library in set(folder.glob("*.so")) - _sound_libraries if comm.rank == 0 else ():
            seal(library)
            _sound_libraries.add(library)
    return compiled


_sound_libraries: set[Path] = set()


def _drop_unfinished(folder: Path) -> None:
    """Remove the files of each form whose library is missing or damaged."""
    _sound_libraries.update(filter(is_sealed, set(folder.glob("*.so")) - _sound_libraries))
    files = {file.name for file in folder.glob("libffcx*")}
    sound = {
        library.name.partition(".")[0] for library in _sound_libraries if library.name in files
    }
    for name in files:
        stem = name.partition(".")[0]
        if stem not in sound or not {f"{stem}.c", f"{stem}.c.cached"} <= files:
            (folder / name).unlink()
            _sound_libraries.discard(folder / name)


def sum_shared(vector: Any) -> None:
    """Give every copy of a node that ranks share the sum of all copies."""
    vector.scatter_reverse(dolfinx.la.ScatterMode.add if _OLD else dolfinx.la.InsertMode.add)
    vector.scatter_forward()


def quadrature(cell_type: str, degree: int) -> tuple[Floats, Floats]:
    return basix.make_quadrature(getattr(basix.CellType, cell_type), degree)


def reference_corners(cell_type: str) -> Floats:
    return np.array(basix.geometry(getattr(basix.CellType, cell_type)))


def tabulate(cell_type: str, points: Floats) -> Floats:
    """The corners' basis functions, then their derivatives, as (1 + dimension, points, corners)."""
    element = basix.create_element(
        basix.ElementFamily.P,
        getattr(basix.CellType, cell_type),
        1,
        basix.LagrangeVariant.equispaced,
    )
    return np.array(element.tabulate(1, np.ascontiguousarray(points)))[..., 0]
