"""openCARP's meshes: points (.pts), elements (.elem) and fibres (.lon), as text or binary."""

import re
from pathlib import Path

import numpy as np

from defib.base.errors import InputError
from defib.geometry.formats.carp_binary import add_binary_elements, binary_points
from defib.geometry.formats.directions import add_directions
from defib.geometry.formats.raw import OPENCARP_ORDER, SHAPES, Block, RawMesh
from defib.geometry.formats.rows import Rows, parse_rows
from defib.geometry.formats.source import (
    first_companion,
    format_suffix,
    required_companion,
    text_bytes,
)

_SHAPES = {
    b"ln": "line",
    b"tr": "triangle",
    b"qd": "quadrilateral",
    b"tt": "tetrahedron",
    b"py": "pyramid",
    b"pr": "wedge",
    b"hx": "hexahedron",
}


def read_carp(path: Path) -> RawMesh:
    """The named file decides between text and binary, where a mesh is there in both."""
    step = -1 if format_suffix(path).startswith(".b") else 1
    points_path = required_companion(path, *(".pts", ".bpts")[::step])
    elements_path = required_companion(path, *(".elem", ".belem")[::step])
    notes: list[str] = []
    if format_suffix(points_path) == ".bpts":
        points = binary_points(points_path)
    else:
        rows = _listed(parse_rows(text_bytes(points_path), points_path), "nodes", notes)
        width = 2 if np.median(rows.widths) == 2 else 3
        rows.require_width(width)
        points = rows.columns(0, width)
    raw = RawMesh(elements_path, points, notes=notes, corner_order=OPENCARP_ORDER)
    if format_suffix(elements_path) == ".belem":
        add_binary_elements(raw)
    else:
        _add_elements(raw, _listed(_element_rows(elements_path), "elements", notes))
    if fibres_path := first_companion(path, *(".lon", ".blon")[::step]):
        add_directions(raw, fibres_path)
    return raw


def _listed(rows: Rows, kind: str, notes: list[str]) -> Rows:
    if len(rows) and rows.widths[0] > 1:
        notes.append(f"{rows.path.name} has no count line")
        return rows
    rows = rows.counted(kind)
    if not len(rows):
        raise InputError(f"{rows.path}: holds no {kind}")
    return rows


def _element_rows(path: Path) -> Rows:
    """Rows whose first entry is -1 for the first of _SHAPES, -2 for the second, and so on."""
    text = text_bytes(path)
    known = b"|".join(_SHAPES)
    if other := re.search(rb"(?im)^[ \t]*(?!(?:%s)\s)([a-z]\w{0,20})" % known, text):
        line = text.count(b"\n", 0, other.start()) + 1
        raise InputError(
            f"{path}, line {line}: elements of type {other[1].decode()} are not supported; "
            "defib reads Tr, Qd, Tt, Py, Pr and Hx"
        )
    text = text.lower()
    for number, code in enumerate(_SHAPES, start=1):
        text = text.replace(code, b"-%d" % number)
    return parse_rows(text, path)


def _add_elements(raw: RawMesh, rows: Rows) -> None:
    codes = -rows.integers(0, 1)[:, 0]
    if len(untyped := np.flatnonzero((codes < 1) | (codes > len(_SHAPES)))):
        raise rows.error(untyped[0], "an element starts with its type, such as Tt or Tr")
    tags, tagged = np.zeros(len(rows), dtype=np.int64), np.zeros(len(rows), dtype=bool)
    for code, shape in enumerate(_SHAPES.values(), start=1):
        if not len(positions := np.flatnonzero(codes == code)):
            continue
        stop = 1 + SHAPES[shape][1]
        rows[positions].require_width(stop, stop + 1)
        raw.blocks.append(Block(shape, rows[positions].integers(1, stop), positions))
        if len(with_tag := positions[rows.widths[positions] > stop]):
            tags[with_tag], tagged[with_tag] = rows[with_tag].integers(stop, stop + 1)[:, 0], True
    if tagged.any():
        raw.cell_data["tags"] = tags
        if not tagged.all():
            raw.concern(
                f"gave the tag 0 to {(~tagged).sum():,} elements that have none "
                f"(the first on line {rows.lines[~tagged][0]})"
            )
