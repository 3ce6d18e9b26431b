"""XDMF as DOLFINx, legacy FEniCS, meshio and ParaView write it, with one grid or several."""

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.geometry.formats.parts import joined
from defib.geometry.formats.raw import RawMesh, find_rows, whole_numbers
from defib.geometry.formats.xdmf_file import XdmfFile
from defib.geometry.formats.xml_file import xml_elements
from defib.geometry.topology import node_set_keys


class _Leaf(NamedTuple):
    grid: Element
    #: Whether it is one block of a collection, and whether it is past the first time step.
    is_block: bool
    is_later: bool


def read_xdmf(path: Path) -> RawMesh:
    *_, root = xml_elements(path)
    file, leaves = XdmfFile(path, root), _leaves(root)
    for element in root.iter():
        if element.tag.endswith("}include") and (other := element.get("href")):
            raise file.error(
                f"includes the file {other[:200]!r}; name that file, or save it as .vtu"
            )
    meshed = [leaf for leaf in leaves if leaf.grid.find("Topology") is not None]
    if not meshed:
        raise file.error("holds no <Grid> with a <Topology>")
    main = max(meshed, key=lambda leaf: (not leaf.is_later, file.dimension(leaf.grid)))
    raw = RawMesh(path, file.points(main.grid), file.blocks(main.grid))
    parts, seen = [(main.grid.get("Name", "block 1"), raw)], set[str]()
    for leaf in (main, *(leaf for leaf in leaves if leaf is not main)):
        grid, name = leaf.grid, leaf.grid.get("Name", f"block {len(parts) + 1}")
        attributes = {item.get("Name", ""): item for item in grid.findall("Attribute")}
        if leaf.is_later and seen.issuperset(attributes):
            continue
        if leaf in meshed and file.dimension(grid) < raw.dimension:
            raw.notes.append(f"left out the grid {name!r} of faces or edges")
            continue
        own = raw if leaf is main else RawMesh(path, file.points(grid), file.blocks(grid))
        home = raw if leaf is main else next((p for _, p in parts if _lies_on(own, p)), None)
        if home is None:
            if leaf.is_later or (not leaf.is_block and _overlap(own, raw)):
                held = "".join(f", with its array {key!r}" for key in attributes if key not in seen)
                raw.concern(f"left out the grid {name!r}, another mesh in the same place{held}")
                seen.update(attributes)
                continue
            parts.append((name, home := own))
        for key, attribute in attributes.items():
            try:
                if key not in {*home.point_data, *home.cell_data}:
                    _add_attribute(home, own, file, attribute)
            except InputError as error:
                raw.concern(f"left out the array {key!r}: {str(error).removeprefix(f'{path}: ')}")
        seen.update(attributes)
    for item in root.iter("Set"):
        raw.notes.append(f"left out the set {item.get('Name', '')!r}")
    if any(leaf.is_later for leaf in leaves):
        raw.notes.append("read only the first time step of each array")
    return joined(path, parts)


def _leaves(root: Element) -> list[_Leaf]:
    """The grids that hold no others, in order."""
    leaves, pending = [], [_Leaf(root, False, False)]
    while pending:
        leaf = pending.pop()
        children = [child for child in leaf.grid if child.tag in ("Domain", "Grid")]
        if leaf.grid.tag == "Grid" and not children:
            leaves.append(leaf)
        times = {time.get("Value") for child in children for time in child.findall("Time")}
        kind = leaf.grid.get("CollectionType", "temporal" if len(times) > 1 else "spatial")
        is_series = leaf.grid.tag == "Grid" and kind.lower() == "temporal"
        is_block = leaf.is_block or (leaf.grid.tag == "Grid" and not is_series)
        for step, child in reversed(list(enumerate(children))):
            pending.append(_Leaf(child, is_block, leaf.is_later or (is_series and step > 0)))
    return leaves


def _lies_on(grid: RawMesh, mesh: RawMesh) -> bool:
    """Whether a grid only lists a mesh's cells again, to put values on them."""
    if not np.array_equal(grid.points, mesh.points, equal_nan=True):
        return False
    return bool(np.isin(_cell_keys(grid), _cell_keys(mesh)).all())


def _overlap(first: RawMesh, second: RawMesh) -> bool:
    """Whether the boxes round two grids share much of the smaller, so that neither is a block."""
    if first.points.shape[1] != second.points.shape[1]:
        return True
    low, high = (np.array([f(m.points, axis=0) for m in (first, second)]) for f in (np.min, np.max))
    return bool((high.min(axis=0) - low.max(axis=0) >= 0.1 * (high - low).min(axis=0)).all())


def _add_attribute(raw: RawMesh, grid: RawMesh, file: XdmfFile, attribute: Element) -> None:
    centre = attribute.get("Center", "Node").capitalize()
    if attribute.get("ItemType") == "FiniteElementFunction":
        centre, values = _function_values(grid, file, attribute)
    elif centre in ("Node", "Cell"):
        values = file.values(attribute)
    else:
        raise raw.error("it is not stored by node or by cell")
    count = len(raw.points) if centre == "Node" else grid.cell_count
    if not count or values.size % count or (values.ndim > 1 and count not in values.shape):
        raise raw.error(f"it has {values.size:,} values for {count:,} {centre.lower()}s")
    values = values.reshape(count, -1)
    if centre == "Cell" and grid is not raw:
        # DOLFINx lists tagged cells anew: perhaps only some, and in another order.
        rows = find_rows(_cell_keys(grid), _cell_keys(raw))
        values = np.vstack([values, np.zeros_like(values[:1])])[rows]
    (raw.point_data if centre == "Node" else raw.cell_data)[attribute.get("Name", "")] = values


def _function_values(grid: RawMesh, file: XdmfFile, attribute: Element) -> tuple[str, Floats]:
    """What FEniCS's `write_checkpoint` wrote: by node if it is linear, else each cell's mean."""
    family, degree = attribute.get("ElementFamily"), attribute.get("ElementDegree")
    kind, items = attribute.get("AttributeType", "Scalar"), attribute.findall("DataItem")
    if family not in ("CG", "DG", "Q", "DQ") or kind not in ("Scalar", "Vector") or len(items) < 2:
        raise grid.error("it is not a scalar or a vector of Lagrange elements")
    numbers = whole_numbers(file.item(items[0]).ravel(), "its indices", grid.path)
    values, width = file.item(items[1]).ravel(), grid.points.shape[-1] if kind == "Vector" else 1
    rows = grid.cell_count * width
    if not rows or len(numbers) % rows or numbers.min() < 0 or numbers.max() >= len(values):
        raise grid.error("its indices do not fit its cells and values")
    # Each cell lists all values of one component, then those of the next.
    by_cell = values[numbers].reshape(grid.cell_count, width, -1).transpose(0, 2, 1)
    if (family, degree, len(grid.blocks)) != ("CG", "1", 1):
        return "Cell", by_cell.mean(axis=1)
    corners, by_node = grid.blocks[0].corners, np.full((len(grid.points), width), np.nan)
    if corners.shape == by_cell.shape[:2] and 0 <= corners.min() <= corners.max() < len(by_node):
        by_node[corners] = by_cell
        if np.array_equal(by_node[corners], by_cell, equal_nan=True):
            return "Node", by_node
    raise grid.error("its cells disagree on its values at their nodes")


def _cell_keys(raw: RawMesh) -> Integers:
    keys = np.zeros(raw.cell_count, dtype=np.int64)
    for block in raw.blocks:
        corners, every = block.corners, [list(range(block.corners.shape[1]))]
        if ((corners < 0) | (corners > len(raw.points))).any():
            raise raw.error("a grid's cells use nodes that it lacks")
        keys[block.positions] = node_set_keys(corners, len(raw.points) + 1, every)[:, 0]
    return keys
