"""Fibre directions per cell, from vectors given anywhere and at any length."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.geometry.fields import Place, mesh_array
from defib.geometry.measures import chunks, nodes_to_cells, unit_vectors
from defib.geometry.mesh import Mesh
from defib.geometry.names import plain
from defib.geometry.topology import area_vectors

_ENDINGS = ("", "s", "direction", "directions", "orientation", "vector", "vectors", "field")
FIBRE_NAMES = (*(stem + end for stem in ("fibre", "fiber") for end in _ENDINGS), "f0", "lon", "f")
SHEET_NAMES = (*("sheet" + end for end in _ENDINGS), "s0", "s")


def is_directions(values: NDArray[Any]) -> bool:
    return values.ndim == 2 and values.shape[1] in (2, 3, 6, 9)


def usual_array(arrays: Mapping[str, NDArray[Any]], usual: Sequence[str]) -> str | None:
    """The array of directions that has the first of the usual names."""
    found = {plain(name): name for name, values in arrays.items() if is_directions(values)}
    return next((found[name] for name in usual if name in found), None)


def _principal_axes(corners: Floats) -> Floats:
    """The mean of directions (axis, corner, cell) for which v and -v are the same."""
    tensor = np.einsum("ikc,jkc->ijc", corners, corners)
    # Squaring ten times leaves only the largest eigenvalue; it is far quicker than eigh.
    for _ in range(10):
        tensor /= np.maximum(np.trace(tensor), 1e-300)
        tensor = np.einsum("ikc,kjc->ijc", tensor, tensor)
    largest = np.diagonal(tensor).argmax(axis=1)
    return np.asarray(tensor[largest, :, np.arange(len(largest))])


def _mean_directions(mesh: Mesh, nodal: Floats) -> Floats:
    """Average each cell's corners: as vectors where their signs can be trusted, else as axes.

    Signs matter in a wall one cell thick, whose fibres turn from +60 to -60 degrees through 0,
    not through 90. Signs from diffusion imaging are random, and show as opposed neighbours.
    """
    components = np.ascontiguousarray(nodal.T)
    opposed = np.empty(len(mesh.cells), dtype=bool)
    for part in chunks(len(mesh.cells)):
        corners = components[:, mesh.cells[part].T]
        opposed[part] = np.einsum("ikc,ilc->klc", corners, corners).min(axis=(0, 1)) < -0.8
    unsigned = np.flatnonzero(opposed | (opposed.mean() > 0.25))
    means = nodes_to_cells(mesh, nodal)
    for part in chunks(len(unsigned)):
        means[unsigned[part]] = _principal_axes(components[:, mesh.cells[unsigned[part]].T])
    return unit_vectors(means)


def _cell_directions(mesh: Mesh, vectors: Floats, place: Place) -> Floats:
    """Unit vectors in space, tangent to a sheet or surface; zero where none can be had."""
    vectors = np.pad(vectors.astype(float), ((0, 0), (0, 3 - vectors.shape[1])))
    vectors = unit_vectors(np.where((abs(vectors) < 1e100).all(axis=1)[:, None], vectors, 0.0))
    if place == "nodes":
        vectors = _mean_directions(mesh, vectors)
    if mesh.dimension == 2:
        flat = mesh.points.shape[1] == 2
        normals = np.eye(3)[2:] if flat else unit_vectors(area_vectors(mesh.points, mesh.cells))
        vectors = vectors - (vectors * normals).sum(axis=1, keepdims=True) * normals
        vectors[np.linalg.norm(vectors, axis=1) < 1e-6] = 0.0
    return unit_vectors(vectors)


def with_fibres(
    mesh: Mesh, vectors: Floats, place: Place, source: str, sheets: Floats | None = None
) -> Mesh:
    """The mesh with these fibres. Columns 4 to 6, if there are any, are the sheet direction."""
    if not is_directions(vectors) or vectors.shape[1] < mesh.dimension:
        width = vectors[0].size
        raise InputError(f"{source}: fibres need 3 components (or 2, on a sheet), not {width}")
    if vectors.shape[1] > 3:
        vectors, sheets = vectors[:, :3], vectors[:, 3:6]
    fibres = _cell_directions(mesh, vectors, place)
    if sheets is not None:
        sheets = _cell_directions(mesh, sheets[:, :3], place)
        sheets -= (sheets * fibres).sum(axis=1, keepdims=True) * fibres
        sheets[(np.linalg.norm(sheets, axis=1) < 1e-6) | ~fibres.any(axis=1)] = 0.0
        sheets = np.ascontiguousarray(unit_vectors(sheets)[:, : mesh.points.shape[1]])
    if missing := int((~fibres.any(axis=1)).sum()):
        causes = "zero, NaN or normal to the surface" if mesh.dimension == 2 else "zero or NaN"
        warn(
            f"{source}: {missing:,} of {len(fibres):,} cells are taken as isotropic, "
            f"since their fibre is {causes}"
        )
    fibres = np.ascontiguousarray(fibres[:, : mesh.points.shape[1]])
    return replace(mesh, fibres=fibres, sheets=sheets)


def with_constant_fibres(mesh: Mesh, direction: Sequence[float]) -> Mesh:
    if not any(direction):
        raise InputError("the fibre direction must not be zero")
    vectors = np.tile(np.asarray(direction, dtype=float), (len(mesh.cells), 1))
    return with_fibres(mesh, vectors, "cells", "the fibre direction")


def own_fibre_array(mesh: Mesh) -> str | None:
    return usual_array(mesh.cell_data, FIBRE_NAMES) or usual_array(mesh.point_data, FIBRE_NAMES)


def with_array_fibres(mesh: Mesh, name: str) -> Mesh:
    """Fibres from one of the mesh's arrays, with the sheets that lie beside the usual one."""
    vectors, place = mesh_array(mesh, name, prefer="cells")
    data = mesh.cell_data if place == "cells" else mesh.point_data
    sheets = usual_array(data, SHEET_NAMES) if plain(name) in FIBRE_NAMES else None
    return with_fibres(mesh, vectors, place, f"array {name!r}", data[sheets] if sheets else None)
