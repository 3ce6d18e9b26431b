"""Saved states: each state by node, with the nodes' places and the model's name."""

from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.geometry.mesh import MM_PER_UNIT
from defib.heart.heart import Heart
from defib.signals.array_files import read_arrays


def state_path(path: Path) -> Path:
    """A result folder stands for its state."""
    return path / "state.npz" if path.is_dir() else path


def read_state(path: Path, heart: Heart) -> Floats:
    """Only the states are required; the rest is checked where it is given."""
    path = state_path(path)
    arrays: dict[str, np.ndarray] = read_arrays(path)
    mesh, names = heart.mesh, heart.cell.states
    if "model" in arrays and (saved := str(arrays["model"].flat[0])) != heart.cell.name:
        raise InputError(f"{path}: is a state of the {saved} model, not of {heart.cell.name}")
    if len(arrays) == 1 and len(rows := next(iter(arrays.values()))) == len(names):
        arrays = dict(zip(names, rows, strict=True))
    for name in names:
        if name not in arrays or arrays[name].dtype.kind != "f":
            raise InputError(
                f"{path}: a saved state needs the numeric arrays {' and '.join(names)}"
            )
        if arrays[name].size != len(mesh.points):
            raise InputError(
                f"{path}: {name} has {arrays[name].size:,} values, "
                f"and the mesh {len(mesh.points):,} nodes"
            )
        if not np.isfinite(arrays[name]).all():
            raise InputError(f"{path}: {name} has values that are not finite")
    if "points_mm" in arrays:
        points = mesh.points * MM_PER_UNIT[mesh.unit]
        theirs = arrays["points_mm"]
        if theirs.shape != points.shape or abs(theirs - points).max() > 1e-5 * np.ptp(points):
            raise InputError(f"{path}: was saved on a mesh with other nodes, or another node order")
    return np.array([arrays[name].ravel() for name in names], float)
