"""What `defib inspect` shows of a mesh."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.geometry.fibres import own_fibre_array, unused_directions
from defib.geometry.measures import cell_volumes, chunks
from defib.geometry.mesh import Mesh
from defib.geometry.read import note_flaws, read_raw, repaired_mesh
from defib.geometry.regions import present_tags
from defib.geometry.topology import FACES
from defib.geometry.units import plausible_units


def describe_mesh(path: str | Path) -> dict[str, Any]:
    """Counts, size, regions, arrays and repairs, in the file's own unit, ready for JSON.

    A file of points alone, as fibre files often are, is described with `cells` = 0.
    """
    raw = read_raw(Path(path))
    if not raw.dimension and raw.point_data and (abs(raw.points) < 1e30).all():
        return {
            "nodes": len(raw.points),
            "cells": 0,
            "cell_type": None,
            "extent": np.ptp(raw.points, axis=0).tolist(),
            "node_arrays": _components(raw.point_data),
            "notes": [*raw.notes, "holds points but no cells: it can give fibres, but no tissue"],
        }
    mesh = repaired_mesh(raw)
    extent = np.ptp(mesh.points, axis=0)
    fibres, pieces = own_fibre_array(mesh), note_flaws(raw, mesh)
    if unused := unused_directions(mesh):
        raw.notes.append(unused)
    return {
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "cell_type": mesh.cell_type,
        "extent": extent.tolist(),
        "lower_corner": mesh.points.min(axis=0).tolist(),
        "upper_corner": mesh.points.max(axis=0).tolist(),
        "plausible_units": plausible_units(float(extent.max())),
        "dimension": mesh.dimension,
        "volume": float(cell_volumes(mesh).sum()),
        "edge_length": _edge_lengths(mesh),
        "pieces": pieces,
        "tags": _cells_by_tag(mesh),
        "tag_names": dict(mesh.tag_names),
        "node_arrays": _components(mesh.point_data),
        "cell_arrays": _components(mesh.cell_data),
        "fibres": fibres and f"{fibres}, per {'cell' if fibres in mesh.cell_data else 'node'}",
        "notes": raw.notes,
    }


def _components(arrays: Mapping[str, NDArray[Any]]) -> dict[str, int]:
    return {name: int(values[0].size) for name, values in arrays.items()}


def _cells_by_tag(mesh: Mesh) -> dict[str, int]:
    if mesh.tags is None:
        return {}
    counts = dict(zip(*np.unique(mesh.tags, return_counts=True), strict=True))
    counts |= {tag: cells.sum() for tag, cells in mesh.overlaps.items()}
    return {str(tag): int(counts[tag]) for tag in present_tags(mesh)}


def _edge_lengths(mesh: Mesh) -> dict[str, float]:
    """Over the edges of each cell, so that an edge counts once for every cell that has it."""
    sides = (zip(face, face[1:] + face[:1], strict=True) for face in FACES[mesh.cell_type])
    starts, ends = np.array(sorted({tuple(sorted(pair)) for side in sides for pair in side})).T
    shortest, longest, total = np.inf, 0.0, 0.0
    for part in chunks(len(mesh.cells)):
        corners = mesh.points[mesh.cells[part]]
        lengths = np.linalg.norm(corners[:, starts] - corners[:, ends], axis=2)
        shortest, longest = min(shortest, lengths.min()), max(longest, lengths.max())
        total += lengths.mean(axis=1).sum()
    return {"min": float(shortest), "mean": float(total / len(mesh.cells)), "max": float(longest)}
