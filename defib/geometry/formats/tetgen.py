"""The .node and .ele files of TetGen, Triangle and Chaste."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Integers
from defib.base.errors import InputError
from defib.geometry.formats.directions import add_directions
from defib.geometry.formats.raw import RawMesh, is_whole, node_rows
from defib.geometry.formats.rows import Rows, parse_rows
from defib.geometry.formats.source import (
    chaste_binary,
    first_companion,
    required_companion,
    text_bytes,
)

_SHAPES = {3: "triangle", 6: "triangle", 4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron"}


def read_tetgen(path: Path) -> RawMesh:
    notes: list[str] = []
    dimension, nodes = _listed(required_companion(path, ".node"), "nodes", notes)
    size, elements = _listed(required_companion(path, ".ele"), "elements", notes)
    node_width, element_width = int(nodes.widths[0]), int(elements.widths[0])
    dimension = dimension or _guess_dimension(nodes, size or element_width - 1)
    if dimension not in (2, 3):
        raise InputError(f"{nodes.path}: nodes need 2 or 3 coordinates, not {dimension}")
    if size is None:
        sizes = (6, 3) if dimension == 2 else (10, 4, 3)
        size = next((n for n in sizes if n < element_width), 3)
    if size not in _SHAPES:
        raise InputError(f"{elements.path}: elements of {size} nodes are not supported")

    raw = RawMesh(elements.path, nodes.columns(1, 1 + dimension), notes=notes)
    numbers, cells = nodes.integers(0, 1)[:, 0], elements.integers(1, 1 + size)
    shape = "quadrilateral" if (dimension, size) == (2, 4) else _SHAPES[size]
    raw.append(shape, node_rows(numbers, _same_base(cells, numbers, notes), elements.path))
    for data, rows, first, width in (
        (raw.point_data, nodes, 1 + dimension, node_width),
        (raw.cell_data, elements, 1 + size, element_width),
    ):
        for number, column in enumerate(rows.columns(first, min(width, first + 64)).T, start=1):
            data[f"attribute_{number}"] = column
        _add_unit_vectors(data, dimension)
    if fibres_path := first_companion(path, ".ortho", ".axi"):
        try:
            add_directions(raw, fibres_path)
            notes.append(f"read the array 'fibres' from {fibres_path.name}")
        except InputError as error:
            raw.concern(f"left out the fibres beside it: {error}")
    return raw


def _add_unit_vectors(data: dict[str, NDArray[Any]], width: int) -> None:
    """Attributes have no names, but those that make unit vectors may be fibres."""
    columns, first = list(data.values()), 0
    while first + width <= len(columns):
        vectors = np.column_stack(columns[first : first + width])
        if (abs((vectors**2).sum(axis=1) - 1) < 0.01).all():
            data[f"attributes_{first + 1}_to_{first + width}"] = vectors
            first += width - 1
        first += 1


def _binary_rows(path: Path, kind: str, counts: list[int], data: bytes) -> Rows:
    """Chaste's binary rows, numbered as its text ones are. Older files have whole attributes."""
    count, size, extras = [*counts, 0, 0][:3]
    main = np.dtype("<f8" if kind == "nodes" else "<u4")
    for extra in map(np.dtype, ("<f8", "<u4")):
        if count and size and count * (size * main.itemsize + extras * extra.itemsize) == len(data):
            records = np.frombuffer(data, [("main", main, (size,)), ("extra", extra, (extras,))])
            numbers = np.arange(count)
            table = np.column_stack([numbers, records["main"], records["extra"]]).astype(float)
            width = table.shape[1]
            return Rows(path, table.ravel(), width * numbers, np.full(count, width), numbers + 2)
    raise InputError(f"{path}: does not hold the {count:,} {kind} that it declares")


def _listed(path: Path, kind: str, notes: list[str]) -> tuple[int | None, Rows]:
    """The second number of the count line, if there is one, and the numbered rows."""
    if binary := chaste_binary(path):
        return [*binary[0], 0][1], _binary_rows(path, kind, *binary)
    rows = parse_rows(text_bytes(path), path)
    second = None
    # Rows are numbered from 0 or 1, so any other first number is a count.
    first = rows.row(0)[0] if len(rows) else None
    if first in (0, 1) and not (first == len(rows) - 1 and rows.widths[0] <= 4):
        notes.append(f"{path.name} has no count line")
    else:
        if len(rows) and rows.widths[0] > 1:
            second = int(rows[:1].integers(1, 2)[0, 0])
        rows = rows.counted(kind)
    if not len(rows):
        raise InputError(f"{path}: holds no {kind}")
    rows.require_width(int(np.sort(rows.widths)[len(rows) // 2]))
    return second, rows


def _guess_dimension(nodes: Rows, entries_per_element: int) -> int:
    if nodes.widths[0] <= 3:
        return 2
    third = nodes.columns(3, 4)
    if entries_per_element == 3 and is_whole(third).all() and third.any():
        raise InputError(
            f"{nodes.path}: without a count line the fourth column could be z or a marker; "
            f"add the first line '{len(nodes)} 3' or '{len(nodes)} 2'"
        )
    return 3


def _same_base(cells: Integers, numbers: Integers, notes: list[str]) -> Integers:
    """Scripts that write the two files sometimes count from 0 in one and from 1 in the other."""
    shift = int(numbers.min() - cells.min())
    if abs(shift) == 1 and cells.max() + shift == numbers.max():
        notes.append(f"nodes count from {numbers.min()}, but elements from {cells.min()}")
        return cells + shift
    return cells
