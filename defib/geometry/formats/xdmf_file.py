"""The points, cells and values behind the elements of an XDMF file."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.geometry.formats.raw import SHAPES, Block, whole_numbers
from defib.geometry.formats.rows import parse_rows
from defib.geometry.formats.source import checked_size
from defib.geometry.limits import expanded_limit

# By the first three letters of a TopologyType such as Tetrahedron, Tet_10 or Hexahedron_27.
_SHAPES = {shape[:3]: shape for shape in SHAPES} | {"edg": "line"}
_POLY = {"polyvertex": "vertex", "polyline": "line"}
_MIXED_NAMES = {
    **{1: "polyvertex", 2: "polyline", 3: "polygon", 4: "triangle", 5: "quadrilateral"},
    **{6: "tetrahedron", 7: "pyramid", 8: "wedge", 9: "hexahedron", 16: "polyhedron"},
    **{34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8", 38: "tet_10", 39: "pyramid_13"},
    **{40: "wedge_15", 41: "wedge_18", 48: "hex_20", 49: "hex_24", 50: "hex_27"},
}


class XdmfFile:
    def __init__(self, path: Path, root: Element) -> None:
        self.path, self.root = path, root

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def pointed_at(self, pointer: str) -> list[Element]:
        """The elements that an XPath names, as far as ElementTree understands it."""
        found = re.search(r"/Xdmf/(.*?)(/\*\[self::.*)?\)?\s*$", pointer)
        try:
            return self.root.findall(found[1]) if found else []
        except (SyntaxError, KeyError, TypeError):
            return []

    def part(self, grid: Element, tag: str) -> Element:
        """A grid's Topology or Geometry: its own, the one it points at, or else the first."""
        pointers = [child.get("xpointer", "") for child in grid]
        if (own := grid.find(tag)) is not None:
            pointers = [own.get("Reference", ""), own.text or ""]
        named = [e for p in pointers for found in self.pointed_at(p) for e in found.iter(tag)]
        for element in (own, *named, *self.root.iter(tag)):
            if element is not None and element.find("DataItem") is not None:
                return element
        raise self.error(
            f"has no <{tag}> with data; open a structured grid in ParaView, and save it as .vtu"
        )

    def topology(self, grid: Element) -> Element:
        """That of a cloud of points needs no data."""
        own = grid.find("Topology")
        is_cloud = own is not None and "polyvertex" in map(str.lower, own.attrib.values())
        return own if own is not None and is_cloud else self.part(grid, "Topology")

    def topology_type(self, grid: Element) -> str:
        topology = self.topology(grid)
        return topology.get("TopologyType", topology.get("Type", "")).lower()

    def dimension(self, grid: Element) -> int:
        name = self.topology_type(grid)
        if name in ("mixed", "polygon"):
            return max((block.dimension for block in self.blocks(grid)), default=0)
        return SHAPES[self.shape(name, None)[0]][0]

    def shape(self, name: str, size: int | None) -> tuple[str, int]:
        """The shape and number of nodes of a topology type."""
        polygon = {3: "triangle", 4: "quadrilateral"}.get(size or 0) if name == "polygon" else None
        shape = polygon or _POLY.get(name) or _SHAPES.get(name[:3])
        if shape is None:
            raise self.error(f"cells of type {name[:40]!r} are not supported")
        in_name = re.search(r"_(\d{1,3})$", name)
        size = int(in_name[1]) if in_name else size or SHAPES[shape][1]
        if size < SHAPES[shape][1] and SHAPES[shape][0] > 1:
            raise self.error(f"a {shape} cannot have {size} nodes")
        return shape, size

    def points(self, grid: Element) -> Floats:
        geometry = self.part(grid, "Geometry")
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind in ("X_Y", "X_Y_Z"):
            axes = [self.item(item).ravel() for item in geometry.findall("DataItem")]
            if len({len(axis) for axis in axes}) == 1:
                return np.column_stack(axes).astype(float)
        elif kind in ("XY", "XYZ"):
            values = self.values(geometry).astype(float)
            if values.ndim == 2:
                return values
            if values.size % len(kind) == 0:
                return values.reshape(-1, len(kind))
        raise self.error(f"its <Geometry> of type {kind[:40]!r} is not a list of points")

    def blocks(self, grid: Element) -> list[Block]:
        topology, name = self.topology(grid), self.topology_type(grid)
        if topology.find("DataItem") is None:
            return []
        nodes = whole_numbers(self.values(topology), "node numbers", self.path)
        if name == "mixed":
            return self._mixed_blocks(nodes.ravel())
        stated = self.sizes(topology.get("NodesPerElement", ""))
        size = nodes.shape[1] if nodes.ndim == 2 and nodes.shape[1] > 1 else None
        shape, size = self.shape(name, size or (stated[0] if stated else None))
        count = nodes.size // size
        declared = self.sizes(topology.get("NumberOfElements", ""))
        if nodes.size % size or declared not in ([], [count]):
            raise self.error(f"its <Topology> has {nodes.size:,} entries, which misses its count")
        base = sum(self.sizes(topology.get("BaseOffset", ""))[:1])
        return [Block(shape, nodes.reshape(count, size) - base, np.arange(count))]

    def _mixed_blocks(self, entries: Integers) -> list[Block]:
        starts: dict[tuple[str, int], list[tuple[int, int]]] = {}
        kinds: dict[tuple[int, int | None], tuple[str, int]] = {}
        place = position = 0
        while place < len(entries):
            code, size = int(entries[place]), None
            if code in (1, 2, 3):
                place += 1
                size = max(int(entries[min(place, len(entries) - 1)]), 1)
            if (code, size) not in kinds:
                kinds[code, size] = self.shape(_MIXED_NAMES.get(code, str(code)), size)
            kind = kinds[code, size]
            starts.setdefault(kind, []).append((place + 1, position))
            place, position = place + 1 + kind[1], position + 1
        if place > len(entries):
            raise self.error("its mixed <Topology> ends within a cell")
        tables = {kind: np.array(found) for kind, found in starts.items()}
        return [
            Block(shape, entries[table[:, :1] + np.arange(size)], table[:, 1])
            for (shape, size), table in tables.items()
        ]

    def sizes(self, text: str) -> list[int]:
        if not all(re.fullmatch(r"[0-9]{1,18}", word) for word in text.split()):
            raise self.error(f"{text[:40]!r} is not a count")
        return [int(word) for word in text.split()]

    def values(self, parent: Element) -> NDArray[Any]:
        item = parent.find("DataItem")
        if item is None:
            raise self.error(f"a <{parent.tag}> has no <DataItem>")
        return self.item(item)

    def item(self, item: Element) -> NDArray[Any]:
        if "Reference" in item.attrib:
            item = [
                *self.pointed_at(item.get("Reference", "")),
                *self.pointed_at(item.text or ""),
                item,
            ][0]
        storage, text = item.get("Format", "XML").upper(), item.text or ""
        indirect = "Reference" if "Reference" in item.attrib else item.get("ItemType", "Uniform")
        if indirect != "Uniform" or storage not in ("XML", "HDF"):
            kind = storage if indirect == "Uniform" else indirect
            raise self.error(
                f"a <DataItem> of kind {kind[:40]!r} is not supported; "
                "open the file in ParaView, and save it as .vtu"
            )
        if storage == "HDF":
            values = self._dataset(text.strip())
        else:
            try:
                values = parse_rows(text.encode(), self.path).values
            except InputError as error:
                raise self.error(f"in a <DataItem>, {str(error).rpartition(': ')[2]}") from None
        shape = self.sizes(item.get("Dimensions", "")) or list(values.shape)
        if math.prod(shape) != values.size or not values.size or len(shape) > 8:
            raise self.error(
                f"a <DataItem> declares {' x '.join(map(str, shape[:8]))} values, "
                f"but has {values.size:,}"
            )
        return values.reshape(shape)

    def _dataset(self, address: str) -> NDArray[Any]:
        from defib.base.hdf5 import h5py

        name, _, inner = address.rpartition(":")
        store = self.path.parent / name.replace("\\", "/")
        if not name or not (store.exists() or (store := self.path.with_name(store.name)).exists()):
            raise self.error(f"its data file {name[:200]!r} is missing")
        limit = expanded_limit(checked_size(store))
        try:
            with h5py.File(store, "r") as opened:
                dataset = opened.get(inner)
                if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iufb":
                    raise self.error(f"{store.name} has no array of numbers at {inner[:200]!r}")
                if 8 * math.prod(dataset.shape) > limit:
                    raise self.error(f"{inner} declares far more values than {store.name} can hold")
                return np.asarray(dataset[()])
        except (OSError, RuntimeError, KeyError, TypeError) as error:
            raise self.error(f"cannot read {store.name} as HDF5: {error}") from None
