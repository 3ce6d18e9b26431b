"""Fibre directions per cell, from vectors given anywhere and at any length."""

from dataclasses import replace

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.geometry.array_names import (
    FIBRE_NAMES,
    SHEET_NAMES,
    is_directions,
    is_fibre_name,
    possible_fibres,
    usual_array,
)
from defib.geometry.fields import Place, mesh_array
from defib.geometry.measures import chunks, nodes_to_cells, unit_vectors
from defib.geometry.mesh import Mesh
from defib.geometry.topology import area_vectors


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


def own_fibre_array(mesh: Mesh) -> str | None:
    return usual_array(mesh.cell_data, FIBRE_NAMES) or usual_array(mesh.point_data, FIBRE_NAMES)


def unused_directions(mesh: Mesh) -> str | None:
    """What to tell of a mesh that has no fibres by name, but has arrays that could be them."""
    names = [*possible_fibres(mesh.cell_data), *possible_fibres(mesh.point_data)]
    if own_fibre_array(mesh) or not names:
        return None
    return (
        f"the tissue is isotropic, though it has {', '.join(map(repr, names[:8]))}; name the "
        "array of fibre vectors with fibres.array (in Python, with_fibres), or set "
        'fibres.rule = "isotropic"'
    )


def with_own_fibres(mesh: Mesh, source: str) -> Mesh:
    if (name := own_fibre_array(mesh)) is not None:
        return with_array_fibres(mesh, name)
    if unused := unused_directions(mesh):
        warn(f"{source}: {unused}")
    return mesh


def with_array_fibres(mesh: Mesh, name: str) -> Mesh:
    """Fibres from one of the mesh's arrays, with the sheets that lie beside the usual one."""
    vectors, place = mesh_array(mesh, name, prefer="cells")
    if mesh.origin is not None and place == "nodes":
        # Directions without a sign cannot be interpolated, so they come from the coarse cells.
        return inherited(mesh, with_array_fibres(mesh.origin.coarse, name))
    data = mesh.cell_data if place == "cells" else mesh.point_data
    sheets = usual_array(data, SHEET_NAMES) if is_fibre_name(name) else None
    return with_fibres(mesh, vectors, place, f"array {name!r}", data[sheets] if sheets else None)


def inherited(mesh: Mesh, coarse: Mesh) -> Mesh:
    """A refined mesh with the fibres that its coarse mesh has been given."""
    assert mesh.origin is not None and coarse.fibres is not None
    parents = mesh.origin.cells
    sheets = None if coarse.sheets is None else coarse.sheets[parents]
    return replace(mesh, fibres=coarse.fibres[parents], sheets=sheets)
