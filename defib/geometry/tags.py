"""A region number for each cell, from a file's arrays, its named sets or its repeated cells."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Booleans, Integers
from defib.geometry.array_names import TAG_NAMES
from defib.geometry.formats.raw import RawMesh, is_whole, whole_numbers
from defib.geometry.mesh import Mesh
from defib.geometry.names import choices, count_of, find_name, plain
from defib.geometry.topology import node_set_keys

_MOST_REGIONS = 256


def with_tags(raw: RawMesh, mesh: Mesh, wanted: str | None) -> Mesh:
    """Tags from the wanted or the usual array; failing those, from the file's sets or blocks."""
    names = {name: tag for name, level, tag in raw.region_names if level == raw.dimension}
    tags = _array_tags(raw, mesh, wanted)
    if tags is not None or not raw.cell_sets:
        return replace(mesh, tags=tags, tag_names=names)
    sets: dict[str, Booleans] = {}
    for name, positions in raw.cell_sets.items():
        if (members := np.isin(np.asarray(mesh.source_cells), positions)).any():
            if len(sets) == _MOST_REGIONS:
                raw.concern(f"kept only the first {_MOST_REGIONS} sets of cells as regions")
                break
            sets[name] = members
    if not sets:
        return mesh
    by_tag = dict(enumerate(sets.values(), start=1))
    shared = sum(by_tag.values()) > 1
    return replace(
        mesh,
        tags=_smallest_regions(np.zeros(len(mesh.cells), dtype=np.int64), by_tag),
        tag_names=dict(zip(sets, by_tag, strict=True)),
        overlaps={tag: members for tag, members in by_tag.items() if (members & shared).any()},
    )


def _array_tags(raw: RawMesh, mesh: Mesh, wanted: str | None) -> Integers | None:
    scalars = {name: data for name, data in mesh.cell_data.items() if data.ndim == 1}
    if wanted is not None:
        if (name := find_name(wanted, scalars)) is None:
            raise raw.error(f"has no cell array {wanted!r} for tags; {choices(wanted, scalars)}")
        return whole_numbers(scalars[name], f"the tags in {name!r}", raw.path)
    whole = [name for name, values in scalars.items() if is_whole(values.astype(float)).all()]
    usual = sorted(
        (name for name in whole if plain(name) in TAG_NAMES),
        key=lambda name: TAG_NAMES.index(plain(name)),
    )
    # Neither VTK's own arrays nor one that numbers the cells one by one marks regions.
    whole = [name for name in whole if not plain(name).startswith(("vtk", "globalelement"))]
    others = [] if usual else [n for n in whole if len(np.unique(scalars[n])) <= _MOST_REGIONS]
    # The public four-chamber cohorts call their regions ID.
    others = [name for name in others if name == "ID"] or others
    if not usual and len(others) != 1:
        if others:
            raw.notes.append(f"choose the tags with `tags`, from {', '.join(map(repr, others))}")
        return None
    name = (usual or others)[0]
    if name != "tags":
        raw.notes.append(f"took the tags from the array {name!r}")
    return scalars[name].astype(np.int64)


def _smallest_regions(tags: Integers, regions: dict[int, Booleans]) -> Integers:
    tags = tags.copy()
    for tag in sorted(regions, key=lambda tag: -regions[tag].sum()):
        tags[regions[tag]] = tag
    return tags


def without_repeats(raw: RawMesh, mesh: Mesh) -> tuple[Mesh, Booleans]:
    """Which cells to keep. gmsh repeats a cell for each region that it lies in."""
    every = [list(range(mesh.cells.shape[1]))]
    keys = node_set_keys(mesh.cells, len(mesh.points), every)[:, 0]
    keep = np.ones(len(keys), dtype=bool)
    if np.diff(np.sort(keys)).all():
        return mesh, keep
    _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
    original = first[copy_of]
    keep = original == np.arange(len(keys))
    raw.notes.append(f"merged {count_of((~keep).sum(), 'repeated cell')}")
    # gmsh gives a view's values to only one of the copies.
    cell_data = {name: _filled(values, original) for name, values in mesh.cell_data.items()}
    mesh = replace(mesh, cell_data=cell_data)
    if mesh.tags is None:
        return mesh, keep
    shared = mesh.tags != mesh.tags[original]
    overlapping = {*mesh.tags[shared].tolist(), *mesh.tags[original[shared]].tolist()}
    if len(overlapping) > _MOST_REGIONS:
        raise raw.error(
            f"{len(overlapping):,} of its regions overlap; the limit is {_MOST_REGIONS}"
        )
    members = {tag: mesh.tags == tag for tag in sorted(overlapping)} | dict(mesh.overlaps)
    overlaps = {tag: np.isin(keys, keys[cells]) for tag, cells in members.items()}
    return replace(mesh, tags=_smallest_regions(mesh.tags, overlaps), overlaps=overlaps), keep


def _filled(values: NDArray[Any], original: Integers) -> NDArray[Any]:
    missing = np.isnan(values).reshape(len(values), -1).any(axis=1)
    donors = np.flatnonzero(missing[original] & ~missing)
    values = values.copy()
    values[original[donors]] = values[donors]
    return values
