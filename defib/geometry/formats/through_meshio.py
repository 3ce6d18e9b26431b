"""Calling one of meshio's readers, and keeping what it would print."""

import contextlib
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from defib.geometry.formats.raw import SHAPES, RawMesh, whole_numbers

_SHAPES = {shape: shape for shape in SHAPES} | {"quad": "quadrilateral", "tetra": "tetrahedron"}


def read_with_meshio(read: Callable[[str], Any], plain: Path, path: Path) -> tuple[RawMesh, str]:
    """The mesh and meshio's complaints. Its failures are of every type, and rarely name a cause."""
    complaints = io.StringIO()
    with contextlib.redirect_stderr(complaints), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mesh = read(str(plain))
    raw = RawMesh(path, np.asarray(mesh.points, dtype=float), point_data=dict(mesh.point_data))
    for block in mesh.cells:
        shape = _SHAPES[block.type.rstrip("0123456789")]
        raw.append(shape, whole_numbers(block.data, "node numbers", path))
    raw.cell_data = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if parts}
    return raw, " ".join(complaints.getvalue().split())
