"""Gradients of nodal values."""

import numpy as np

from defib.base.arrays import Floats
from defib.geometry.measures import chunks
from defib.geometry.mesh import Mesh


def cell_gradients(mesh: Mesh, values: Floats) -> Floats:
    """That of the plane nearest to each cell's corner values, shaped (cells, axes)."""
    result = np.empty((len(mesh.cells), axes := mesh.points.shape[1]))
    for part in chunks(len(mesh.cells)):
        corners = mesh.points[mesh.cells[part]]
        offsets = (corners - corners.mean(axis=1, keepdims=True)).swapaxes(1, 2)
        moments = offsets @ offsets.swapaxes(1, 2)
        if axes > mesh.dimension:  # nothing is known along a surface's normal
            moments += 1e-9 * np.einsum("cii->c", moments)[:, None, None] * np.eye(axes)
        result[part] = np.linalg.solve(moments, offsets @ values[mesh.cells[part], None])[..., 0]
    return result
