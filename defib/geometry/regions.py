"""Regions of a mesh, by tag or by name."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from defib.base.arrays import Booleans
from defib.base.errors import InputError
from defib.geometry.measures import cell_centres
from defib.geometry.mesh import Mesh, Refinement
from defib.geometry.names import choices, find_name

#: A tag, a tag written as text (as keys are in TOML), or a name.
Region = int | str


def present_tags(mesh: Mesh) -> list[int]:
    own = [] if mesh.tags is None else np.unique(mesh.tags).tolist()
    return sorted({*own, *(tag for tag, cells in mesh.overlaps.items() if cells.any())})


def tag_cells(mesh: Mesh, tag: int) -> Booleans:
    return mesh.overlaps[tag] if tag in mesh.overlaps else np.asarray(mesh.tags == tag)


def region_mask(mesh: Mesh, regions: Iterable[Region]) -> Booleans:
    """Which cells lie in any of the regions."""
    mask, present = np.zeros(len(mesh.cells), dtype=bool), present_tags(mesh)
    for region in regions:
        if not present:
            raise InputError(f"no region {region!r}: the mesh has no tags")
        name = find_name(region, mesh.tag_names) if isinstance(region, str) else None
        tag = next((tag for tag in present if str(tag) == str(region).strip()), None)
        tag = tag if name is None else mesh.tag_names[name]
        if tag is None or tag not in present:
            names = [name for name, number in mesh.tag_names.items() if number in present]
            known = f"its tags are {', '.join(map(str, present[:40]))}"
            hint = choices(region, names) if isinstance(region, str) and names else known
            raise InputError(f"the mesh has no region {region!r} of {mesh.cell_type} cells; {hint}")
        mask |= tag_cells(mesh, tag)
    return mask


def submesh(mesh: Mesh, keep: Booleans) -> Mesh:
    """The kept cells, with the nodes that they use in their old order."""
    used = np.zeros(len(mesh.points), dtype=bool)
    used[mesh.cells[keep]] = True
    if keep.all() and used.all():
        return mesh
    nodes, cells = np.flatnonzero(used), np.flatnonzero(keep)
    origin = mesh.origin
    return replace(
        mesh,
        points=mesh.points[nodes],
        cells=(np.cumsum(used, dtype=np.int64) - 1)[mesh.cells[cells]],
        tags=None if mesh.tags is None else mesh.tags[cells],
        fibres=None if mesh.fibres is None else mesh.fibres[cells],
        sheets=None if mesh.sheets is None else mesh.sheets[cells],
        point_data={name: values[nodes] for name, values in mesh.point_data.items()},
        cell_data={name: values[cells] for name, values in mesh.cell_data.items()},
        overlaps={tag: members[cells] for tag, members in mesh.overlaps.items()},
        source_nodes=nodes if mesh.source_nodes is None else mesh.source_nodes[nodes],
        source_cells=cells if mesh.source_cells is None else mesh.source_cells[cells],
        source_counts=mesh.source_counts or (len(mesh.points), len(mesh.cells)),
        grid=None,
        origin=origin and Refinement(origin.coarse, origin.nodes[nodes], origin.cells[cells]),
    )


def selected_cells(mesh: Mesh, which: Any) -> Booleans:
    """The cells of a tag, a name, a list of those, a mask, or a function of position."""
    count = len(mesh.cells)
    if callable(which):
        inside = np.asarray(which(np.ascontiguousarray(cell_centres(mesh).T)))
        if inside.dtype != bool or inside.shape not in ((), (count,)):
            raise InputError(
                "a region's function should return n booleans for positions of shape "
                f"({mesh.points.shape[1]}, n), not {inside.dtype} of shape {inside.shape}"
            )
        return np.broadcast_to(inside, count).copy()
    if isinstance(which, str) or not isinstance(which, Iterable):
        return region_mask(mesh, [which])
    items = which if isinstance(which, np.ndarray) else np.array(list(which), dtype=object)
    if not items.size or not isinstance(items.flat[0], bool | np.bool_):
        return region_mask(mesh, dict.fromkeys(items.ravel().tolist()))
    if items.shape != (count,):
        raise InputError(
            f"a region's mask has the shape {items.shape}, but there are {count:,} cells"
        )
    return items.astype(bool)


def select_regions(mesh: Mesh, regions: Any) -> Mesh:
    """The part of the mesh in these regions; all of it for None."""
    if regions is None:
        return mesh
    keep = selected_cells(mesh, regions)
    if not keep.any():
        raise InputError("`regions` is empty; leave it out to use the whole mesh")
    return submesh(mesh, keep)
