"""Fibres from a file other than the mesh's own."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError, warn
from defib.geometry.array_names import (
    FIBRE_NAMES,
    SHEET_NAMES,
    gathered_components,
    is_directions,
    is_fibre_name,
    usual_array,
)
from defib.geometry.fibres import inherited, with_fibres
from defib.geometry.fields import Place, place_rows
from defib.geometry.formats.directions import DIRECTION_FILES, is_numbering, read_direction_rows
from defib.geometry.formats.raw import RawMesh
from defib.geometry.formats.source import checked_size, format_suffix
from defib.geometry.measures import cell_centres, cell_volumes, unit_vectors
from defib.geometry.mesh import Mesh
from defib.geometry.names import choices, find_name
from defib.geometry.read import is_mesh_file, read_raw

# The ratios of one length unit to another, nearest to 1 first.
_UNIT_RATIOS = (1.0, *(10.0 ** (sign * power) for power in (1, 2, 3, 4, 6) for sign in (1, -1)))


def with_file_fibres(mesh: Mesh, path: Path, array: str | None = None) -> Mesh:
    if mesh.origin is not None:
        return inherited(mesh, with_file_fibres(mesh.origin.coarse, path, array))
    if format_suffix(path) in DIRECTION_FILES:
        vectors = read_direction_rows(path)
        return with_fibres(mesh, *place_rows(mesh, vectors, str(path), "cells"), str(path))
    checked_size(path)
    if not is_mesh_file(path):
        raise InputError(f"{path}: not a mesh or a file of fibres; load it, and give the array")
    return with_matched_fibres(mesh, path, array)


def with_headed_fibres(mesh: Mesh, columns: dict[str, Floats], path: Path) -> Mesh | None:
    """Fibres from the columns that are headed as such, as `fx`, `fy`, `fz` are; if any are."""
    vectors = gathered_components(columns)
    if (name := usual_array(vectors, FIBRE_NAMES)) is None:
        return None
    fibres, sheets = _in_space(vectors[name]), usual_array(vectors, SHEET_NAMES)
    rows = fibres if sheets is None else np.hstack([fibres, _in_space(vectors[sheets])])
    if vectors[name].shape[1] < mesh.dimension:
        raise InputError(f"{path}: has no column for the z component of {name!r}")
    axes = [columns[found] for axis in "xyz" if (found := find_name(axis, columns))]
    if len(axes) < 2:
        return with_fibres(mesh, *place_rows(mesh, rows, str(path), "cells"), str(path))
    return _with_placed_fibres(mesh, np.column_stack(axes), rows, path)


def _with_placed_fibres(mesh: Mesh, places: Floats, vectors: Floats, path: Path) -> Mesh:
    if not (abs(places) < 1e30).all():
        raise InputError(f"{path}: its coordinates are not all finite")
    nearest, place, how = _match(mesh, _in_space(places), path)
    mesh = replace(mesh, notes=(*mesh.notes, f"took fibres from {path.name}, {how}"))
    return with_fibres(mesh, vectors[nearest], place, str(path))


def with_table_fibres(mesh: Mesh, rows: Floats, path: Path) -> Mesh:
    """Fibres from a table, whose rows may start with their number or with their coordinates."""
    if len(rows) in (2, 3, 6, 9) and rows.shape[1] > 9:
        rows = rows.T
    if rows.shape[1] > 2 and is_numbering(rows[:, 0]) and not _are_unit(rows[:, :3]):
        rows = rows[:, 1:]
    width = 2 if rows.shape[1] == 4 else 3
    places, vectors = rows[:, :width], rows[:, width:]
    ends_in_directions = rows.shape[1] in (4, 6, 9) and _are_unit(vectors[:, :width])
    # Fibres of any length would be at right angles to the sheets that follow them.
    if (
        ends_in_directions
        and not (_are_unit(places) or _are_normal(places, vectors[:, :width]))
        and np.ptp(places, axis=0).any()
    ):
        return _with_placed_fibres(mesh, places, vectors, path)
    return with_fibres(mesh, *place_rows(mesh, rows, str(path), prefer="cells"), str(path))


def _are_unit(vectors: Floats) -> bool:
    lengths = np.linalg.norm(vectors, axis=1)
    return bool(np.mean((abs(lengths - 1) < 0.01) | ~(lengths > 0)) > 0.99)


def _are_normal(fibres: Floats, sheets: Floats) -> bool:
    return bool(np.mean(abs((unit_vectors(fibres) * sheets).sum(axis=1)) < 0.1) > 0.99)


def with_matched_fibres(mesh: Mesh, path: Path, array: str | None = None) -> Mesh:
    """Fibres from the nodes or cells of another mesh file, matched by their coordinates."""
    raw = read_raw(path)
    name = _fibre_array(raw, array)
    if name in raw.cell_data:
        blocks, data = raw.tissue_blocks(), raw.cell_data
        rows = np.concatenate([block.positions for block in blocks])
        places = np.concatenate([raw.points[block.corners].mean(axis=1) for block in blocks])
    else:
        rows, places, data = np.arange(len(raw.points)), raw.points, raw.point_data
    finite = (abs(places) < 1e30).all(axis=1)
    if not finite.any():
        raise raw.error("has no finite coordinates")
    nearest, place, how = _match(mesh, _in_space(places[finite]), path)
    rows = rows[finite][nearest]
    sheets = usual_array(data, SHEET_NAMES) if is_fibre_name(name) else None
    mesh = replace(mesh, notes=(*mesh.notes, f"took fibres from {name!r} of {path.name}, {how}"))
    return with_fibres(
        mesh, data[name][rows], place, str(path), data[sheets][rows] if sheets else None
    )


def _fibre_array(raw: RawMesh, wanted: str | None) -> str:
    arrays = {**raw.point_data, **raw.cell_data}
    vectors = [name for name, values in arrays.items() if is_directions(values)]
    if wanted is not None:
        if (name := find_name(wanted, vectors)) is None:
            raise raw.error(f"has no array of vectors {wanted!r}; {choices(wanted, vectors)}")
        return name
    name = usual_array(arrays, FIBRE_NAMES) or (vectors[0] if len(vectors) == 1 else None)
    if name is None and not vectors:
        raise raw.error("; ".join(["has no array of vectors", *raw.concerns]))
    if name is None:
        raise raw.error(f"name its array of fibre vectors with `array`; {choices('', vectors)}")
    return name


def _in_space(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _match(mesh: Mesh, places: Floats, path: Path) -> tuple[Integers, Place, str]:
    """For each node, or else each cell, the row of `places` that lies there."""
    tree = KDTree(places)
    spacing = float(np.median(cell_volumes(mesh))) ** (1 / mesh.dimension)
    targets: dict[Place, Floats] = {
        "nodes": _in_space(mesh.points),
        "cells": _in_space(cell_centres(mesh)),
    }

    def nearest_within(points: Floats, reach: float) -> Integers | None:
        for sample in (points[:: len(points) // 100 + 1], points):
            distances, rows = tree.query(sample, distance_upper_bound=reach)
            if not np.isfinite(distances).all():
                return None
        return np.asarray(rows)

    for ratio in _UNIT_RATIOS:
        for place, points in targets.items():
            rows = nearest_within(ratio * points, 0.02 * ratio * spacing)
            # A mesh shrunk to a speck would match any one point.
            if rows is not None and len(np.unique(rows)) > len(rows) // 10:
                unit = "" if ratio == 1 else f" (which are {ratio:g} times the mesh's)"
                return rows, place, f"matched to the {place} by coordinates{unit}"

    (low, high), (own_low, own_high) = (
        (points.min(axis=0), points.max(axis=0)) for points in (places, targets["nodes"])
    )
    gaps = tree.query(places[:: len(places) // 1000 + 1], k=2)[0][:, 1]
    reach = 2 * max(spacing, float(np.quantile(gaps, 0.9)) if len(places) > 1 else 0.0)
    similar = np.linalg.norm(high - low) < 3 * np.linalg.norm(own_high - own_low)
    if similar and (rows := nearest_within(targets["cells"], reach)) is not None:
        warn(f"{path}: its points are not the mesh's, so each cell takes the nearest fibre")
        return rows, "cells", "from the nearest point"
    raise InputError(
        f"{path}: its points do not match the mesh's nodes or cells; they span "
        f"{_box(low, high)}, and the mesh {_box(own_low, own_high)}"
    )


def _box(low: Floats, high: Floats) -> str:
    return " x ".join(f"[{start:.4g}, {stop:.4g}]" for start, stop in zip(low, high, strict=True))
