"""gmsh's views: values by node, by element, or by each node of each element."""

import re

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.geometry.array_names import is_direction_name
from defib.geometry.formats.gmsh_sections import GmshSection
from defib.geometry.formats.raw import RawMesh, find_rows

VIEWS = ("NodeData", "ElementData", "ElementNodeData")


def add_views(raw: RawMesh, sections: list[GmshSection], nodes: Integers, cells: Integers) -> None:
    """The first time step of each view, NaN where it has no value. It may span several sections."""
    first_steps: dict[tuple[str, bool], int] = {}
    for section in (section for section in sections if section.name in VIEWS):
        name, step, width, count, rest = _heading(section)
        by_node = section.name == "NodeData"
        data, numbers = (raw.point_data, nodes) if by_node else (raw.cell_data, cells)
        if first_steps.setdefault((name, by_node), step) != step:
            if (note := f"left out the later time steps of {name!r}") not in raw.notes:
                raw.notes.append(note)
            continue
        if section.name == "ElementNodeData":
            owners, values = _element_means(rest, count, width, is_direction_name(name))
            raw.notes.append(f"averaged the view {name!r} over the nodes of each element")
        else:
            owners, values = rest.numbers().numbered_rows(count, width)
        values = np.vstack([values, np.full(width, np.nan)])[find_rows(owners, numbers)]
        known = data.setdefault(name, values)
        if known.shape == values.shape and np.isnan(known).any():
            data[name] = np.where(np.isnan(known), values, known)
        elif known is not values:
            raw.notes.append(f"left out a second view named {name!r}")


def _heading(section: GmshSection) -> tuple[str, int, int, int, GmshSection]:
    """The name, time step, components and count of a view, and the rest of its section."""
    headings = []
    for _ in ("strings", "reals", "integers"):
        count, section = section.after_count()
        lines, section = section.after_lines(count)
        headings.append([line.strip().strip(b'"') for line in lines])
    names, _, integers = headings
    sizes = [int(entry) for entry in integers[:3] if re.fullmatch(rb"\d{1,18}", entry)]
    if not names or len(sizes) != 3 or not 1 <= sizes[1] <= 9:
        raise section.error("needs a name, a time step, 1 to 9 components and a count")
    return names[0].decode(errors="replace"), sizes[0], sizes[1], sizes[2], section


def _element_means(
    section: GmshSection, count: int, width: int, has_no_sign: bool
) -> tuple[Integers, Floats]:
    stream, owners, means = section.numbers(), [], []
    for _ in range(count):
        owners.append(stream.count("int"))
        if not (size := stream.count("int")):
            raise section.error("has an element with no nodes")
        values = stream.floats(size * width).reshape(size, width)
        if has_no_sign:
            opposed = values @ values[0] < -0.8 * np.sqrt(
                (values**2).sum(1) * (values[0] @ values[0])
            )
            values = np.where(opposed[:, None], -values, values)
        means.append(values.sum(axis=0) / size)
    return np.array(owners, dtype=np.int64), np.array(means).reshape(-1, width)
