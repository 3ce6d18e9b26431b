"""Volumes and centres of cells, and averages between cells and nodes."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from defib.base.arrays import Floats, Integers
from defib.geometry.mesh import CellType, Mesh

# Temporaries of this many cells stay in the cache, and memory stays near that of the result.
_CHUNK = 16_384

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
BOX_CORNERS = {
    "quadrilateral": np.array(_SQUARE),
    "hexahedron": np.array([(*corner, z) for z in (0, 1) for corner in _SQUARE]),
}


def chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))


def _quadrature(cell_type: CellType) -> tuple[Floats, float]:
    """Shape-function gradients (point, axis, corner) and the weight that all points share."""
    if cell_type in ("triangle", "tetrahedron"):
        dimension = 2 if cell_type == "triangle" else 3
        gradients = np.hstack([-np.ones((dimension, 1)), np.eye(dimension)])
        return gradients[None], 1 / 2 if dimension == 2 else 1 / 6
    corners = BOX_CORNERS[cell_type]
    dimension = corners.shape[1]
    gauss = 0.5 + np.array(list(product((-0.5, 0.5), repeat=dimension))) / np.sqrt(3)
    factors = np.where(corners, gauss[:, None], 1 - gauss[:, None])
    gradients = factors.prod(axis=2, keepdims=True) / factors * (2 * corners - 1)
    return gradients.transpose(0, 2, 1), 1 / len(gauss)


def jacobian_weights(points: Floats, cells: Integers, cell_type: CellType) -> Floats:
    """Each quadrature point's share of each cell's volume; negative where a cell is inverted.

    Cells of a surface in space have no inside to turn out: their sign is that of the cell's
    own mean normal, so only a folded quadrilateral has negative entries.
    """
    gradients, weight = _quadrature(cell_type)
    flat_gradients = gradients.reshape(-1, cells.shape[1])
    coordinates = np.ascontiguousarray(points.T)
    result = np.empty((len(cells), len(gradients)))
    for part in chunks(len(cells)):
        corners = coordinates[:, cells[part].T]
        tangents = (flat_gradients @ (corners - corners[:, :1])).reshape(
            len(coordinates), *gradients.shape[:2], -1
        )
        u, v = tangents[:, :, 0], tangents[:, :, 1]
        if len(coordinates) == 2:
            determinant = u[0] * v[1] - u[1] * v[0]
        else:
            normal = np.cross(u, v, axis=0)
            if gradients.shape[1] == 3:
                determinant = (normal * tangents[:, :, 2]).sum(axis=0)
            else:
                side = (normal * normal.sum(axis=1, keepdims=True)).sum(axis=0)
                determinant = np.copysign(np.linalg.norm(normal, axis=0), side)
        result[part] = weight * determinant.T
    return result


def cell_volumes(mesh: Mesh) -> Floats:
    """Volume of each cell (area, on sheets and surfaces), in the mesh's unit."""
    return np.abs(jacobian_weights(mesh.points, mesh.cells, mesh.cell_type).sum(axis=1))


def node_volumes(mesh: Mesh) -> Floats:
    """Each node's share of the volume: every cell gives equally to its corners."""
    return _sum_at_nodes(mesh, cell_volumes(mesh)) / mesh.cells.shape[1]


def nodes_to_cells(mesh: Mesh, values: ArrayLike) -> Floats:
    """The mean of nodal values over each cell's corners."""
    nodal = np.asarray(values, dtype=float)
    total = nodal[mesh.cells[:, 0]]
    for corner in mesh.cells.T[1:]:
        total += nodal[corner]
    return total / mesh.cells.shape[1]


def cell_centres(mesh: Mesh) -> Floats:
    return nodes_to_cells(mesh, mesh.points)


def cells_to_nodes(mesh: Mesh, values: ArrayLike) -> Floats:
    """The volume-weighted mean of the cells round each node. It keeps the integral."""
    by_cell = np.asarray(values, dtype=float)
    volumes = cell_volumes(mesh)
    columns = by_cell.reshape(len(volumes), -1).T
    sums = np.column_stack([_sum_at_nodes(mesh, volumes * column) for column in columns])
    return (sums / _sum_at_nodes(mesh, volumes)[:, None]).reshape(-1, *by_cell.shape[1:])


def _sum_at_nodes(mesh: Mesh, by_cell: Floats) -> Floats:
    total = np.zeros(len(mesh.points))
    for corner in mesh.cells.T:
        total += np.bincount(corner, by_cell, len(total))
    return total


def unit_vectors(vectors: Floats) -> Floats:
    """Rows scaled to length one; zero rows stay zero."""
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    return vectors / np.where(lengths > 0, lengths, 1.0)
