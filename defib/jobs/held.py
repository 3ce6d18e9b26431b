"""Writing the objects among a problem's settings beside its file."""

from pathlib import Path
from typing import Any

import numpy as np

from defib.base.encoding import csv_text
from defib.base.files import atomic_path, write_text
from defib.cells import MODEL_NAMES, CellModel
from defib.geometry.mesh import Mesh
from defib.heart.pulse import Pulse


def write_held(value: Any, folder: Path, stem: str) -> str:
    """Returns what the problem file says for it. Code cannot be written, so it is only named."""
    if isinstance(value, np.ndarray):
        with atomic_path(folder / f"{stem}.npy") as temporary, temporary.open("wb") as stream:
            np.save(stream, value, allow_pickle=False)
        return f"{stem}.npy"
    if isinstance(value, Pulse):
        write_text(folder / f"{stem}.csv", csv_text(value.columns()))
        return f"{stem}.csv"
    if isinstance(value, Mesh):
        from defib.figures.xdmf import write_fields

        write_fields(folder / f"{stem}.xdmf", value, value.point_data, value.cell_data)
        return f"{stem}.xdmf"
    if (
        isinstance(value, CellModel)
        and value.name in MODEL_NAMES
        and CellModel.named(value.name) is value
    ):
        return value.name
    from defib.inference.estimated_heart import EstimatedHeart, heart_files

    if isinstance(value, EstimatedHeart):
        from defib.jobs.folder import write_file

        for file, content in heart_files(value, stem).items():
            write_file(folder / file, content)
        return f"{stem}.json"
    name = getattr(value, "name", None) or getattr(value, "__name__", type(value).__name__)
    return f"<{name}, given from Python>"
