"""Write the meshes of this folder again: python meshes/generate.py"""

from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np

from defib.geometry.biventricle import biventricle
from defib.geometry.measures import cell_centres
from defib.geometry.mesh import Mesh
from defib.geometry.slab import slab


def scarred_sheet() -> Mesh:
    """40 by 40 mm of triangles: tag 1 is healthy, tag 2 a disc of radius 8 mm in the middle."""
    sheet = slab((40, 40), (40, 40), "triangle")
    in_disc = np.linalg.norm(cell_centres(sheet) - 20, axis=1) < 8
    return replace(sheet, tags=np.where(in_disc, 2, 1))


def write(mesh: Mesh, path: Path) -> None:
    assert mesh.tags is not None and mesh.fibres is not None
    to_space = ((0, 0), (0, 3 - mesh.points.shape[1]))
    cell_type = {"tetrahedron": "tetra"}.get(mesh.cell_type, mesh.cell_type)
    file = meshio.Mesh(
        np.pad(mesh.points, to_space).astype(np.float32),
        [(cell_type, mesh.cells.astype(np.int32))],
        cell_data={
            "tags": [mesh.tags.astype(np.int32)],
            "fibres": [np.pad(mesh.fibres, to_space).astype(np.float32)],
        },
    )
    file.write(path)


if __name__ == "__main__":
    write(biventricle(5.0), Path(__file__).with_name("biventricle.vtu"))
    write(scarred_sheet(), Path(__file__).with_name("scarred-sheet.vtu"))
