"""Values that users give by node or by cell: in the mesh's arrays, or in a file's own order."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.geometry.measures import cells_to_nodes
from defib.geometry.mesh import Mesh, Refinement
from defib.geometry.names import choices, find_name

Place = Literal["nodes", "cells"]


def mesh_array(mesh: Mesh, name: str, prefer: Place) -> tuple[NDArray[Any], Place]:
    """A named array of the mesh, and where its values lie."""
    data: dict[Place, Any] = {"nodes": mesh.point_data, "cells": mesh.cell_data}
    for place in sorted(data, key=lambda place: place != prefer):
        if (found := find_name(name, data[place])) is not None:
            return data[place][found], place
    known = [*mesh.point_data, *mesh.cell_data]
    raise InputError(f"the mesh has no array {name!r}; {choices(name, known)}")


def place_rows(mesh: Mesh, rows: Floats, source: str, prefer: Place) -> tuple[Floats, Place]:
    """Match rows to the mesh by their number: one per node or cell, of its file or of itself.

    Rows for the mesh that it was refined from are carried along.
    """
    options: list[tuple[Place, int, Any, Refinement | None]] = []
    levels = (
        [(mesh, None)] if mesh.origin is None else [(mesh.origin.coarse, mesh.origin), (mesh, None)]
    )
    for level, origin in levels:
        file_nodes, file_cells = level.source_counts or (len(level.points), len(level.cells))
        options += [
            ("nodes", file_nodes, level.source_nodes, origin),
            ("nodes", len(level.points), None, origin),
            ("cells", file_cells, level.source_cells, origin),
            ("cells", len(level.cells), None, origin),
        ]
    # A refined mesh may have as many cells as the coarse one has nodes, so the coarse one leads.
    for place, count, kept, origin in sorted(options, key=lambda o: (o[3] is None, o[0] != prefer)):
        if len(rows) == count:
            rows = rows if kept is None else rows[kept]
            if origin is not None:
                rows = origin.nodes @ rows if place == "nodes" else rows[origin.cells]
            return rows, place
    counts = ", ".join(dict.fromkeys(f"{count:,} {place}" for place, count, *_ in options))
    raise InputError(f"{source}: has {len(rows):,} rows, which fits none of the mesh's {counts}")


def scalars_at_nodes(mesh: Mesh, values: NDArray[Any], place: Place, source: str) -> Floats:
    if values.size != len(values):
        raise InputError(f"{source}: has {values[0].size} values per row, where one is needed")
    scalars = values.astype(float).ravel()
    if len(odd := np.flatnonzero(~np.isfinite(scalars))):
        kept = mesh.source_nodes if place == "nodes" else mesh.source_cells
        first = odd[0] if kept is None else kept[odd[0]]
        raise InputError(
            f"{source}: is not finite at {len(odd):,} {place} "
            f"(the first is in position {first + 1} of the mesh)"
        )
    return scalars if place == "nodes" else cells_to_nodes(mesh, scalars)
