"""DOLFIN's XML meshes, with regions from `<domains>` or from NAME_physical_region.xml."""

from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.geometry.formats.raw import SHAPES, TENSOR_ORDER, RawMesh, whole_numbers
from defib.geometry.formats.source import companion
from defib.geometry.formats.xml_file import xml_elements

_CELLS = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
_ATTRIBUTES = {
    "vertex": ("index", "x", "y", "z"),
    "entity": ("index", "value"),
    "value": ("cell_index", "value"),
    **{shape: ("index", *(f"v{k}" for k in range(SHAPES[shape][1]))) for shape in _CELLS},
}
_LISTS = ("vertices", "cells", "mesh_function", "mesh_value_collection")

#: A list's name, its XML attributes, the name of its entries, and their rows.
_Listing = tuple[str, dict[str, str], str, Floats]


def read_dolfin(path: Path) -> RawMesh:
    listings = _listings(path)
    vertices = [rows for _, _, entry, rows in listings if entry == "vertex"]
    if len(vertices) != 1:
        raise InputError(f"{path}: not a DOLFIN XML mesh: it needs one list of <vertices>")
    raw = RawMesh(path, _by_index(vertices[0], "vertices", path), corner_order=TENSOR_ORDER)
    for _, _, entry, rows in listings:
        if entry in _CELLS:
            raw.append(entry, whole_numbers(_by_index(rows, "cells", path), "vertices", path))
    source = path
    if regions := companion(path, "_physical_region.xml"):
        source, listings = regions, _listings(regions)
        raw.notes.append(f"took the tags from {regions.name}")
    for _, attributes, entry, rows in listings:
        if entry in ("entity", "value") and attributes.get("dim") == str(raw.dimension):
            raw.cell_data.setdefault("tags", _cell_values(rows, raw.cell_count, source))
        elif entry in ("entity", "value"):
            raw.notes.append("left out the markers of faces, edges or vertices")
    return raw


def _listings(path: Path) -> list[_Listing]:
    listings: list[_Listing] = []
    pending: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for element in xml_elements(path):
        if element.tag in _ATTRIBUTES:
            values = {"z": "0", **element.attrib}
            try:
                pending[element.tag].extend(
                    [float(values[key]) for key in _ATTRIBUTES[element.tag]]
                )
            except (KeyError, ValueError):
                shown = " ".join(f'{key}="{text[:20]}"' for key, text in [*element.items()][:9])
                needed = ", ".join(_ATTRIBUTES[element.tag])
                raise InputError(
                    f"{path}: <{element.tag} {shown}> needs numbers for {needed}"
                ) from None
            element.clear()
        elif element.tag in _LISTS:
            found = 0
            for entry, numbers in pending.items():
                rows = np.array(numbers).reshape(-1, len(_ATTRIBUTES[entry]))
                listings.append((element.tag, dict(element.attrib), entry, rows))
                found += len(rows)
            if pending and (size := element.get("size", str(found)).strip()) != str(found):
                raise InputError(f"{path}: <{element.tag}> declares {size[:20]}, but has {found}")
            pending.clear()
            element.clear()
    return listings


def _by_index(rows: Floats, kind: str, path: Path) -> Floats:
    order = np.argsort(rows[:, 0], kind="stable")
    if rows[order[0], 0] not in (0, 1) or (np.diff(rows[order, 0]) != 1).any():
        raise InputError(f"{path}: the indices of the {kind} must count from 0 without gaps")
    return rows[order, 1:]


def _cell_values(rows: Floats, cells: int, path: Path) -> Integers:
    indices, values = whole_numbers(rows, "cell indices and tags", path).T
    if indices.min() < 0 or indices.max() >= cells:
        raise InputError(f"{path}: tags a cell that is not among the mesh's {cells:,}")
    tags = np.zeros(cells, dtype=np.int64)
    tags[indices] = values
    return tags
