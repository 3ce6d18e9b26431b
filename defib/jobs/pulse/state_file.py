"""Saved states: `v` and `w` by node, with the nodes' places and the model's name."""

from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.geometry.mesh import MM_PER_UNIT
from defib.signals.array_files import read_arrays
from defib.simulation.tissue import Tissue


def state_arrays(tissue: Tissue, state: tuple[Floats, Floats]) -> dict[str, Any]:
    points = tissue.mesh.points * MM_PER_UNIT[tissue.mesh.unit]
    return {
        "v": state[0],
        "w": state[1],
        "points_mm": points,
        "model": np.array([tissue.model.name]),
    }


def state_path(path: Path) -> Path:
    """A result folder stands for its state."""
    return path / "state.npz" if path.is_dir() else path


def read_state(path: Path, tissue: Tissue) -> tuple[Floats, Floats]:
    """Only `v` and `w` are required; the rest is checked where it is given."""
    path = state_path(path)
    arrays, mesh = read_arrays(path), tissue.mesh
    for name in ("v", "w"):
        if name not in arrays or arrays[name].dtype.kind != "f":
            raise InputError(f"{path}: a saved state needs the numeric arrays v and w")
        if arrays[name].size != len(mesh.points):
            raise InputError(
                f"{path}: {name} has {arrays[name].size:,} values, "
                f"and the mesh {len(mesh.points):,} nodes"
            )
        if not np.isfinite(arrays[name]).all():
            raise InputError(f"{path}: {name} has values that are not finite")
    if "model" in arrays and (saved := str(arrays["model"].flat[0])) != tissue.model.name:
        raise InputError(f"{path}: is a state of the {saved} model, not of {tissue.model.name}")
    if "points_mm" in arrays:
        points = mesh.points * MM_PER_UNIT[mesh.unit]
        theirs = arrays["points_mm"]
        if theirs.shape != points.shape or abs(theirs - points).max() > 1e-5 * np.ptp(points):
            raise InputError(f"{path}: was saved on a mesh with other nodes, or another node order")
    return arrays["v"].ravel().astype(float), arrays["w"].ravel().astype(float)
