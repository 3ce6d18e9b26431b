"""Files with a row of directions for each cell: openCARP's .lon, and Chaste's .axi and .ortho."""

from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.geometry.formats.carp_binary import binary_directions
from defib.geometry.formats.raw import RawMesh
from defib.geometry.formats.rows import parse_rows
from defib.geometry.formats.source import chaste_binary, format_suffix, text_bytes

DIRECTION_FILES = (".lon", ".blon", ".axi", ".ortho")


def read_direction_rows(path: Path) -> Floats:
    """Fibres, then perhaps sheets and normals, each with three components or, alone, with two."""
    if format_suffix(path) == ".blon":
        return binary_directions(path)
    if binary := chaste_binary(path):
        (count, *_), data = binary
        if not count or len(data) not in [8 * count * width for width in (2, 3, 4, 9)]:
            raise InputError(f"{path}: does not hold the {count:,} rows that it declares")
        vectors = np.frombuffer(data, "<f8").reshape(count, -1)
    else:
        rows = parse_rows(text_bytes(path), path)
        if len(rows) and rows.widths[0] == 1:
            # Chaste's first line counts the rows, and openCARP's the directions in a row.
            is_chaste = format_suffix(path) != ".lon" and rows.row(0)[0] > 3
            rows = rows.counted("rows of fibres") if is_chaste else rows[1:]
        if not len(rows):
            raise InputError(f"{path}: holds no fibres")
        rows[:1].require_width(2, 3, 4, 6, 9)
        rows.require_width(rows.widths[0])
        vectors = rows.columns(0, rows.widths[0])
    if vectors.shape[1] == 4 and not is_numbering(vectors[:, 0]):
        return np.insert(vectors, [2, 4], 0.0, axis=1)
    return vectors[:, 1:] if vectors.shape[1] == 4 else vectors


def is_numbering(column: Floats) -> bool:
    """Whether a column counts the rows, as the first one does in Alya's files."""
    return len(column) > 2 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def add_directions(raw: RawMesh, path: Path) -> None:
    vectors = read_direction_rows(path)
    if len(vectors) not in (raw.cell_count, len(raw.points)):
        raise InputError(
            f"{path}: has {len(vectors):,} rows of fibres, "
            f"but {raw.path.name} has {raw.cell_count:,} elements"
        )
    data = raw.cell_data if len(vectors) == raw.cell_count else raw.point_data
    data["fibres"] = vectors[:, :3]
    if vectors.shape[1] > 3:
        data["sheets"] = vectors[:, 3:6]
