"""gmsh's formats 2.2 and 4.1, as text or binary.

meshio is not used: it fails where only some entities are in physical groups, keeps one group of
an entity that has several, and trusts the counts and node numbers of a file with its memory.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.geometry.formats.gmsh_sections import GmshSection, Numbers, read_sections
from defib.geometry.formats.gmsh_views import VIEWS, add_views
from defib.geometry.formats.raw import SHAPES, Block, RawMesh, node_rows

_NODES_OF_TYPE = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 137: 16},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 99: 32},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30},
}
_TYPES = {
    code: (shape, size) for shape, sizes in _NODES_OF_TYPE.items() for code, size in sizes.items()
}
_KNOWN_SECTIONS = {
    *("MeshFormat", "PhysicalNames", "Entities", "PartitionedEntities", "Nodes", "ParametricNodes"),
    *("Elements", "Periodic", "InterpolationScheme", "Comments", *VIEWS),
}


@dataclass(frozen=True, eq=False)
class _Elements:
    shape: str
    numbers: Integers
    nodes: Integers
    groups: Integers
    positions: Integers


def read_gmsh(path: Path) -> RawMesh:
    version, listed = read_sections(path)
    sections = {section.name: section for section in listed}
    node_lists = [section for section in listed if section.name in ("Nodes", "ParametricNodes")]
    element_lists = [section for section in listed if section.name == "Elements"]
    for name, found in (("Nodes", node_lists), ("Elements", element_lists)):
        if not found:
            raise InputError(f"{path}: has no ${name} section; mesh the geometry before saving")
    nodes_read = [_nodes_2(s) if version == 2 else _nodes_4(s.numbers()) for s in node_lists]
    numbers, points = (np.concatenate(pieces) for pieces in zip(*nodes_read, strict=True))
    has_groups = version == 4 and "Entities" in sections
    groups = _entity_groups(sections["Entities"].numbers()) if has_groups else {}
    parts: list[_Elements] = []
    for section in element_lists:
        read = _binary_elements_2 if section.layout else _text_elements_2
        own = read(section) if version == 2 else _elements_4(section.numbers(), groups)
        before = sum(len(part.numbers) for part in parts)
        parts += [replace(part, positions=part.positions + before) for part in own]

    raw = RawMesh(path, points, often_a_boundary=True)
    cell_numbers, tags = np.zeros((2, sum(len(part.numbers) for part in parts)), dtype=np.int64)
    alike = defaultdict(list)
    for part in parts:
        cell_numbers[part.positions], tags[part.positions] = part.numbers, part.groups
        alike[part.shape, part.nodes.shape[1]].append(part)
    for (shape, _), group in alike.items():
        nodes = node_rows(numbers, np.concatenate([part.nodes for part in group]), path)
        raw.blocks.append(Block(shape, nodes, np.concatenate([part.positions for part in group])))
    if "PartitionedEntities" in sections:
        raw.concern("left out the physical groups of a partitioned mesh; save it unpartitioned")
    elif any(tags[block.positions].any() for block in raw.tissue_blocks()):
        raw.cell_data["tags"] = tags
    if "PhysicalNames" in sections:
        pattern = rb'(?m)^[ \t]*(\d)[ \t]+(\d{1,18})[ \t]+"?([^"\r\n]*)'
        for dimension, tag, name in re.findall(pattern, sections["PhysicalNames"].body):
            raw.region_names.append((name.decode(errors="replace"), int(dimension), int(tag)))
    add_views(raw, listed, numbers, cell_numbers)
    if "Periodic" in sections:
        raw.notes.append("left out $Periodic: opposite sides are not joined")
    for name in sorted(set(sections) - _KNOWN_SECTIONS):
        raw.notes.append(f"left out the section ${name}")
    return raw


def _element_type(code: int, path: Path) -> tuple[str, int]:
    if code not in _TYPES:
        raise InputError(f"{path}: gmsh elements of type {code} are not supported")
    return _TYPES[code]


def _nodes_2(section: GmshSection) -> tuple[Integers, Floats]:
    if section.layout and section.name == "ParametricNodes":
        count, rest = section.after_count()
        stream, numbers, points = rest.numbers(), [], []
        for _ in range(count):
            numbers.append(stream.count("int"))
            points.append(stream.floats(3))
            dimension, _ = stream.integers(2, "int")
            stream.floats(dimension if dimension in (1, 2) else 0)
        return np.array(numbers, dtype=np.int64), np.array(points).reshape(-1, 3)
    if section.layout:
        count, rest = section.after_count()
        return rest.numbers().numbered_rows(count, 3)
    rows = section.rows()
    rows = rows if len(rows) and rows.widths[0] > 1 else rows.counted("nodes")
    return rows.integers(0, 1).ravel(), rows.columns(1, 4).reshape(-1, 3)


def _text_elements_2(section: GmshSection) -> Iterator[_Elements]:
    rows = section.rows()
    rows = rows if len(rows) and rows.widths[0] > 1 else rows.counted("elements")
    numbers, codes, tag_counts = rows.integers(0, 3).reshape(-1, 3).T
    if len(odd := np.flatnonzero((tag_counts < 0) | (tag_counts > rows.widths))):
        raise rows.error(odd[0], f"this element cannot have {tag_counts[odd[0]]} tags")
    for code in np.unique(codes):
        shape, size = _element_type(code, section.path)
        for tag_count in np.unique(tag_counts[codes == code]):
            positions = np.flatnonzero((codes == code) & (tag_counts == tag_count))
            rows[positions].require_width(3 + tag_count + size)
            entries = rows[positions].integers(3, 3 + tag_count + size)
            groups = entries[:, 0] * (tag_count > 0)
            yield _Elements(shape, numbers[positions], entries[:, tag_count:], groups, positions)


def _binary_elements_2(section: GmshSection) -> Iterator[_Elements]:
    total, rest = section.after_count()
    stream, done = rest.numbers(), 0
    # gmsh may give every element a heading of its own, so runs are gathered by kind.
    runs = defaultdict(list)
    while done < total:
        code, count, tag_count = (stream.count("int") for _ in range(3))
        width = 1 + tag_count + _element_type(code, section.path)[1]
        entries = stream.integers(count * width, "int").reshape(count, width)
        runs[code, tag_count].append((entries, np.arange(done, done + count)))
        done += count
    for (code, tag_count), run in runs.items():
        entries, positions = (np.concatenate(pieces) for pieces in zip(*run, strict=True))
        groups = entries[:, 1] * (tag_count > 0)
        yield _Elements(
            _TYPES[code][0], entries[:, 0], entries[:, 1 + tag_count :], groups, positions
        )


def _entity_groups(stream: Numbers) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dimension, count in enumerate([stream.count() for _ in range(4)]):
        for _ in range(count):
            entity = stream.count("int")
            stream.floats(6 if dimension else 3)
            groups[dimension, entity] = abs(stream.integers(stream.count(), "int")).tolist()
            if dimension:
                stream.integers(stream.count(), "int")
    return groups


def _nodes_4(stream: Numbers) -> tuple[Integers, Floats]:
    blocks, total, _, _ = (stream.count() for _ in range(4))
    numbers, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(blocks):
        dimension, _, parametric = (stream.count("int") for _ in range(3))
        count, width = stream.count(), 3 + (min(dimension, 3) if parametric else 0)
        numbers.append(stream.integers(count))
        points.append(stream.floats(count * width).reshape(count, width)[:, :3])
    stream.finish(total, sum(map(len, numbers)))
    return np.concatenate(numbers), np.concatenate(points)


def _elements_4(stream: Numbers, groups: dict[tuple[int, int], list[int]]) -> Iterator[_Elements]:
    """Like format 2.2, list an element once for each of its physical groups."""
    blocks, total, _, _ = (stream.count() for _ in range(4))
    read = listed = 0
    for _ in range(blocks):
        _, entity, code = (stream.count("int") for _ in range(3))
        shape, size = _element_type(code, stream.section.path)
        count = stream.count()
        entries = stream.integers(count * (1 + size)).reshape(count, 1 + size)
        read += count
        own_groups = groups.get((SHAPES[shape][0], entity)) or [0]
        if len(own_groups) > 32:
            raise stream.section.error(
                f"has an entity in {len(own_groups)} groups; the limit is 32"
            )
        for group in own_groups:
            positions = np.arange(listed, listed + count)
            yield _Elements(shape, entries[:, 0], entries[:, 1:], np.full(count, group), positions)
            listed += count
    stream.finish(total, read)
