"""Values that users give by node or by cell: in the mesh's arrays, or in a file's own order."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.geometry.measures import cells_to_nodes
from defib.geometry.mesh import Mesh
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
    """Match rows to the mesh by their number: one per node or cell, of its file or of itself."""
    file_nodes, file_cells = mesh.source_counts or (len(mesh.points), len(mesh.cells))
    options: list[tuple[Place, int, Any]] = [
        ("nodes", file_nodes, mesh.source_nodes),
        ("nodes", len(mesh.points), None),
        ("cells", file_cells, mesh.source_cells),
        ("cells", len(mesh.cells), None),
    ]
    for place, count, kept in sorted(options, key=lambda option: option[0] != prefer):
        if len(rows) == count:
            return (rows if kept is None else rows[kept]), place
    counts = ", ".join(dict.fromkeys(f"{count:,} {place}" for place, count, _ in options))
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
