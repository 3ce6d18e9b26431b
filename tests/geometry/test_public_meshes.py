"""Other people's files, against their headers, known volumes and what VTK or meshio read."""

import json

import meshio
import numpy as np
import pytest
from scipy.spatial import KDTree

from defib.base.errors import DefibWarning, InputError
from defib.geometry.describe import describe_mesh
from defib.geometry.fibre_file import with_matched_fibres
from defib.geometry.fibre_rule import laplace_fibres
from defib.geometry.measures import cell_centres, cell_volumes
from defib.geometry.read import is_mesh_file, read_mesh
from defib.geometry.segments import segments
from defib.geometry.ventricles import find_anatomy

# File: nodes, cells, and the exact volume or another file from which VTK measures it.
MESHES = {
    "biventricle-small/crtdemo_mesh_oriented.vtk": (4569, 17866, None),
    "biventricle-fibres/fibers_biv.vtk": (11444, 45304, None),
    "biventricle-fibres/bi_ventricular.xdmf": (11444, 45304, "fibers_biv.vtk"),
    "biventricle-fibres/fiber_directions.xdmf": (11444, 45304, "fibers_biv.vtk"),
    "four-chamber/heartT4.ele": (32505, 128976, None),
    "left-ventricle/mesh.msh": (417, 1260, None),
    "rabbit-decimated/heart_decimation.vtu": (172, 610, None),
    "rabbit-decimated/UCSD_heart_decimated_173nodes.ele": (172, 610, "heart_decimation.vtu"),
    "gmsh-flat/insulated-2.2.msh": (67, 111, None),
    "gmsh-flat/insulated-4.1.msh": (67, 111, None),
    "gmsh-mixed/mixedtriquad.msh": (56, 16 + 2 * 36, None),
    "gmsh-mixed/quadratic_quad.msh": (261, 237, None),
    "xdmf-cells/cooks_tri_mesh.xdmf": (69, 104, 48 * (44 + 16) / 2),
    "xdmf-cells/create_unit_cube_hexahedron.xdmf": (164, 96, 1.0),
    "xdmf-cells/create_unit_square_quad.xdmf": (41, 32, 1.0),
    "xdmf-cells/mesh.xdmf": (2 + 484 // 2, 484, None),
    "opencarp-block/block.elem": (27, 40, 1e9),
    "opencarp-block/block.ref.smth.elem": (1029, 4302, 1e9),
    "opencarp-cells/ref-cube.elem": (8, 1, 1.0),
    "opencarp-cells/ref-prism.elem": (6, 3, 0.5),
    "opencarp-cells/ref-square.elem": (4, 1, 1.0),
    "opencarp-cells/ref-triangle.elem": (3, 1, 0.5),
}
POINTS_ONLY = "biventricle-small/crtdemo_f0_oriented.vtk"


@pytest.fixture(scope="module")
def meshes(shared_data):
    return shared_data / "meshes"


def measured_by_vtk(path):
    import pyvista

    if path.suffix in (".vtk", ".vtu"):
        grid = pyvista.read(path)
    else:
        mesh = meshio.read(path, "gmsh" if path.suffix == ".msh" else None)
        corners = {"quad9": ("quad", 4), "triangle6": ("triangle", 3)}
        cells = [(*corners.get(b.type, (b.type, None)), b.data) for b in mesh.cells if b.dim > 1]
        grid = pyvista.from_meshio(meshio.Mesh(mesh.points, [(t, c[:, :n]) for t, n, c in cells]))
    sizes = grid.compute_cell_sizes()
    return abs(sizes["Volume"]).sum() or sizes["Area"].sum()


def angles(first, second):
    return np.degrees(np.arccos(abs((first * second).sum(axis=1)).clip(max=1)))


def test_every_file_is_listed(meshes):
    files = [f for f in meshes.glob("*/*") if is_mesh_file(f)]
    names = {
        str(f.relative_to(meshes))
        for f in files
        if f.suffix not in (".pts", ".lon", ".node", ".h5", ".face")
    }
    assert names == {*MESHES, POINTS_ONLY}


@pytest.mark.parametrize("name", MESHES)
def test_counts_and_volume(meshes, name):
    nodes, cells, volume = MESHES[name]
    path = meshes / name
    if not isinstance(volume, float):
        volume = measured_by_vtk(path.with_name(volume or path.name))
    seen = json.loads(json.dumps(describe_mesh(path), allow_nan=False))
    assert (seen["nodes"], seen["cells"]) == (nodes, cells)
    assert seen["volume"] == pytest.approx(volume, rel=1e-6)


def test_a_file_of_points_gives_fibres_but_no_tissue(meshes):
    with pytest.raises(InputError, match="points but no cells"):
        read_mesh(meshes / POINTS_ONLY, "mm")
    mesh = read_mesh(meshes / "biventricle-small/crtdemo_mesh_oriented.vtk", "mm")
    mesh = with_matched_fibres(mesh, meshes / POINTS_ONLY)
    assert np.linalg.norm(mesh.fibres, axis=1) == pytest.approx(1)
    # Fibres lie in the wall; taken in the wrong order they would be 30 degrees out of it.
    across = laplace_fibres(mesh, find_anatomy(mesh))[1]
    assert np.median(90 - angles(mesh.fibres, across)) < 10


def test_two_formats_and_the_rule_give_the_same_fibres(meshes):
    folder = meshes / "biventricle-fibres"
    own = read_mesh(folder / "fibers_biv.vtk", "m")
    other = read_mesh(folder / "bi_ventricular.xdmf", "m")
    same_cells = KDTree(cell_centres(other)).query(cell_centres(own))[1]
    for file in ("fiber_directions.xdmf", "fibers_biv.vtk"):
        matched = with_matched_fibres(other, folder / file)
        assert np.quantile(angles(own.fibres, matched.fibres[same_cells]), 0.999) < 0.01
    by_rule = angles(own.fibres, laplace_fibres(own, find_anatomy(own))[0])
    assert np.median(by_rule) < 10


def test_four_chamber_ventricles_agree_with_their_tags(meshes):
    mesh = read_mesh(meshes / "four-chamber/heartT4.node", "mm", regions=[30, 31])
    assert (len(mesh.points), len(mesh.cells)) == (19721, 77797)
    parts = segments(mesh)
    assert np.unique(parts.cells).tolist() == list(range(1, 27))
    agreement = np.average((parts.cells > 17) == (mesh.tags == 30), weights=cell_volumes(mesh))
    assert agreement > 0.9


def test_surfaces_of_a_patient_ventricle_agree_with_its_groups(meshes):
    path = meshes / "left-ventricle/mesh.msh"
    file = meshio.read(path, "gmsh")
    triangles, groups = (
        file.cells_dict["triangle"],
        file.cell_data_dict["gmsh:physical"]["triangle"],
    )
    anatomy = find_anatomy(read_mesh(path, "mm", regions=["wall"]))
    assert np.array_equal(anatomy.left_endocardium, np.unique(triangles[groups == 3]))
    assert len(np.setxor1d(anatomy.epicardium, triangles[groups == 4])) <= 5  # of 207, at the rim


def test_found_axes_agree_with_the_chest_electrodes(meshes):
    mesh = read_mesh(meshes / "biventricle-small/crtdemo_mesh_oriented.vtk", "mm")
    leads = np.loadtxt(
        meshes / "biventricle-small/electrodes.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3)
    )
    nodes = segments(mesh).nodes
    nearest = nodes[KDTree(mesh.points).query(leads)[1]]
    assert nearest[1] in (18, 21, 24)  # V2 lies over the front of the right ventricle
    assert nearest[5] in (5, 6, 11, 12, 16)  # V6 over the lateral wall


def test_a_wrong_unit_is_pointed_out(meshes):
    with pytest.warns(DefibWarning, match="implausible; is its unit m"):
        read_mesh(meshes / "biventricle-fibres/fibers_biv.vtk", "mm")
