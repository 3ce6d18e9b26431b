"""openCARP's binary files: points (.bpts), elements (.belem) and fibres (.blon)."""

from array import array
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.geometry.formats.raw import SHAPES, Block, RawMesh
from defib.geometry.formats.source import expanded

_HEADER_BYTES = 1024
_SHAPES = {
    **{0: "tetrahedron", 1: "hexahedron", 3: "pyramid", 4: "wedge"},
    **{5: "quadrilateral", 6: "triangle", 7: "line"},
}


def _content(path: Path, counts: int, kind: str) -> tuple[list[int], NDArray[Any]]:
    """The counts in the header, which the byte order follows, and the numbers after it."""
    with expanded(path) as plain:
        data = plain.read_bytes()
    words = data[:_HEADER_BYTES].split(b"\0")[0].split()[: counts + 1]
    valid = len(words) > counts and all(word.isdigit() and len(word) < 19 for word in words)
    if not valid or words[-1] not in (b"0", b"1") or len(data) < _HEADER_BYTES:
        raise InputError(f"{path}: lacks the header of openCARP's binary files")
    dtype = ("<" if words[-1] == b"0" else ">") + kind
    numbers = np.frombuffer(data, dtype, (len(data) - _HEADER_BYTES) // 4, _HEADER_BYTES)
    return [int(word) for word in words[:-1]], numbers


def _rows(path: Path, numbers: NDArray[Any], count: int, width: int, what: str) -> Floats:
    if not count or count * width != len(numbers):
        raise InputError(
            f"{path}: declares {count:,} {what}, but holds {len(numbers) / width:,.0f}; "
            "is the file cut short?"
        )
    return numbers.reshape(count, width).astype(float)


def binary_points(path: Path) -> Floats:
    (count,), numbers = _content(path, 1, "f4")
    return _rows(path, numbers, count, 3, "nodes")


def binary_directions(path: Path) -> Floats:
    (vectors, count), numbers = _content(path, 2, "f4")
    if vectors not in (1, 2):
        raise InputError(f"{path}: declares {vectors:,} directions for each element, not 1 or 2")
    return _rows(path, numbers, count, 3 * vectors, "rows of fibres")


def add_binary_elements(raw: RawMesh) -> None:
    """Each element is its type, its nodes and its tag."""
    (count,), numbers = _content(raw.path, 1, "i4")
    entries = numbers.astype(np.int64)
    widths = {code: SHAPES[shape][1] + 2 for code, shape in _SHAPES.items()}
    width = widths.get(int(entries[0])) if len(entries) else None
    if width and count * width == len(entries) and (entries[::width] == entries[0]).all():
        starts = width * np.arange(count)
    else:
        found, place, codes = array("q"), 0, memoryview(entries)
        while place < len(codes):
            if codes[place] not in widths:
                raise raw.error(f"element {len(found) + 1} has the unsupported type {codes[place]}")
            found.append(place)
            place += widths[codes[place]]
        if len(found) != count or place != len(codes):
            raise raw.error(
                f"declares {count:,} elements, but holds {len(found) - (place > len(codes)):,}; "
                "is the file cut short?"
            )
        starts = np.array(found, dtype=np.int64)
    tags = raw.cell_data["tags"] = np.zeros(count, dtype=np.int64)
    for code, shape in _SHAPES.items():
        if len(positions := np.flatnonzero(entries[starts] == code)):
            table = entries[starts[positions, None] + np.arange(1, widths[code])]
            raw.blocks.append(Block(shape, table[:, :-1], positions))
            tags[positions] = table[:, -1]
