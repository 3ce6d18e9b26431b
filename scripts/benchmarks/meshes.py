"""CPU time to generate and read meshes, and how well labels found from shape match given ones.

python scripts/benchmarks/meshes.py speed [--spacing MM ...]
python scripts/benchmarks/meshes.py anatomy ../shared/data/meshes
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from defib.geometry.biventricle import biventricle
from defib.geometry.fibre_rule import laplace_fibres
from defib.geometry.measures import cell_volumes, unit_vectors
from defib.geometry.mesh import Mesh
from defib.geometry.read import read_mesh
from defib.geometry.segments import segments
from defib.geometry.topology import FACES, area_vectors
from defib.geometry.transfer import cell_transfer, node_transfer
from defib.geometry.ventricles import find_anatomy


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def dihedral_range(mesh: Mesh) -> tuple[float, float]:
    extremes = []
    for cells in np.array_split(mesh.cells, len(mesh.cells) // 50_000 + 1):
        normals = [
            unit_vectors(area_vectors(mesh.points, cells[:, f])) for f in FACES["tetrahedron"]
        ]
        cosines = [-(normals[i] * normals[j]).sum(axis=1) for i in range(4) for j in range(i)]
        extremes += [np.min(cosines), np.max(cosines)]
    return np.degrees(np.arccos(max(extremes))), np.degrees(np.arccos(min(extremes)))


def speed(spacings: list[float], largest_read: int) -> None:
    for spacing in sorted(spacings, reverse=True):
        mesh, seconds = timed(biventricle, spacing)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{spacing} mm: {len(mesh.points):,} nodes, {len(mesh.cells):,} cells, "
            f"{cell_volumes(mesh).sum() / 1000:.1f} mL, {seconds:.2f} s, peak {peak:.2f} GiB, "
            "dihedral angles {:.0f} to {:.0f}".format(*dihedral_range(mesh)),
            flush=True,
        )
        if 50_000 < len(mesh.points) <= largest_read:
            reading(mesh)


def reading(mesh: Mesh) -> None:
    """`read_mesh` with all its checks and repairs, beside meshio's bare parsing."""
    tags = {name: [mesh.tags] for name in ("gmsh:physical", "gmsh:geometrical")}
    file = meshio.Mesh(mesh.points, [("tetra", mesh.cells)], cell_data=tags)
    with tempfile.TemporaryDirectory() as folder:
        for name, kind, options in (
            ("mesh.msh", "gmsh22", {"binary": False}),
            ("mesh.vtu", "vtu", {}),
            ("mesh.xdmf", "xdmf", {}),
        ):
            path = Path(folder, name)
            meshio.write(path, file, kind, **options)
            own = timed(read_mesh, path, "mm")[1]
            bare = timed(meshio.read, path, kind.removesuffix("22"))[1]
            print(f"  {name}: {own:.2f} s, {own / bare:.1f} times meshio's", flush=True)


def refinement(levels: int = 3) -> None:
    coarse = biventricle(7)
    for level in range(levels + 1):
        mesh, seconds = timed(coarse.refined, level)
        print(
            f"refined {level} times: {len(mesh.points):,} nodes, {len(mesh.cells):,} cells, "
            f"{seconds:.2f} s, dihedral angles " + "{:.1f} to {:.1f}".format(*dihedral_range(mesh))
        )
    source, target = biventricle(3), biventricle(2)
    for transfer in (node_transfer, cell_transfer):
        print(f"{transfer.__name__} from 3 mm to 2 mm: {timed(transfer, source, target)[1]:.2f} s")


def anatomy(folder: Path) -> None:
    heart = read_mesh(folder / "four-chamber/heartT4.ele", "mm", [30, 31])
    same_side = (segments(heart).cells > 17) == (heart.tags == 30)
    share = np.average(same_side, weights=cell_volumes(heart))
    print(f"four-chamber: {share:.1%} of the volume is in the ventricle that its tag names")
    heart = read_mesh(folder / "biventricle-fibres/fibers_biv.vtk", "m")
    assert heart.fibres is not None
    cosines = abs((heart.fibres * laplace_fibres(heart, find_anatomy(heart))[0]).sum(axis=1))
    median, most = np.percentile(np.degrees(np.arccos(cosines.clip(max=1))), [50, 90])
    print(f"biventricle-fibres: rule against file, median {median:.1f}, 90 % within {most:.1f} deg")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["speed", "refinement", "anatomy"])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data/meshes"))
    parser.add_argument("--spacing", nargs="+", type=float, default=[7, 5, 3, 2, 1, 0.53])
    parser.add_argument("--largest-read", type=int, default=200_000, metavar="NODES")
    given = parser.parse_args()
    if given.study == "speed":
        speed(given.spacing, given.largest_read)
    elif given.study == "refinement":
        refinement()
    else:
        anatomy(given.folder)
