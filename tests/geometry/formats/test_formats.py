import codecs
import gzip
import struct

import meshio
import numpy as np
import pytest

from defib.base.errors import DefibWarning, InputError
from defib.base.hdf5 import h5py
from defib.geometry import limits
from defib.geometry.measures import cell_volumes
from defib.geometry.read import read_mesh
from defib.geometry.regions import region_mask

pytestmark = pytest.mark.filterwarnings("error::defib.base.errors.DefibWarning")

TEXT = ["gmsh-text", "vtk-text", "xdmf-text", "carp", "tetgen", "dolfin", "abaqus", "medit-text"]
FORMATS = [*TEXT, "gmsh-binary", "vtk-binary", "vtu", "xdmf-hdf"]
FORMATS += ["carp-binary", "carp-big-endian", "chaste-binary", "medit-binary"]

# Surface 1 is in two groups, surface 2 in none; node numbers have gaps.
GMSH_41 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
2
2 5 "left wall"
2 6 "both"
$EndPhysicalNames
$Entities
0 0 3 0
1 0 0 0 1 1 0 2 6 5 0
2 0 0 0 1 1 0 0 0
3 0 0 0 2 1 0 1 6 0
$EndEntities
$Nodes
1 5 10 4000000000000
2 1 0 5
10
30
20
40
4000000000000
0 0 0
1 1 0
1 0 0
0 1 0
3 0 0
$EndNodes
$Elements
3 3 1 3
2 1 2 1
1 10 20 30
2 2 2 1
2 10 30 40
2 3 2 1
3 20 4000000000000 30
$EndElements
"""


def assert_same(mesh, made):
    assert mesh.cell_type == made.mesh.cell_type
    assert mesh.points == pytest.approx(made.mesh.points)
    assert np.array_equal(mesh.cells, made.mesh.cells)
    assert np.array_equal(mesh.tags, made.tags)
    assert mesh.cells.dtype == np.int64 and mesh.points.dtype == np.float64


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_every_format_gives_the_same_mesh(sample, writers, name, cell_type):
    if name == "dolfin" and cell_type in ("quadrilateral", "hexahedron"):
        name = "carp"  # meshio writes only simplices as DOLFIN XML
    made = sample(cell_type)
    mesh = read_mesh(writers[name](made), "mm")
    assert_same(mesh, made)
    if not name.startswith(("tetgen", "dolfin", "abaqus", "medit")):
        assert mesh.fibres == pytest.approx(made.fibres[:, : mesh.dimension])
    if name.startswith(("gmsh", "vt", "xdmf")):
        assert mesh.point_data["a"] == pytest.approx(made.points[:, 0])


@pytest.mark.parametrize("name", FORMATS)
def test_gzipped_files(sample, writers, name):
    made = sample()
    path = writers[name](made)
    for file in set(made.folder.iterdir()) - {made.folder / "mesh.h5"}:
        file.with_name(file.name + ".gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    assert_same(read_mesh(f"{path}.gz", "mm"), made)


@pytest.mark.parametrize("name", TEXT)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_saved_on_windows(sample, writers, name, encoding):
    made = sample()
    path = writers[name](made)
    for file in made.folder.iterdir():
        file.write_bytes(codecs.encode(file.read_text().replace("\n", "\r\n"), encoding))
    assert_same(read_mesh(path, "mm"), made)


@pytest.mark.parametrize("name", ["carp", "tetgen"])
@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_missing_count_lines(sample, writers, name, cell_type):
    made = sample(cell_type)
    path = writers[name](made)
    for file in made.folder.iterdir():
        file.write_text("# a comment\n\n" + file.read_text().split("\n", 1)[1])
    assert_same(read_mesh(path, "mm"), made)


def test_either_base_of_node_numbers(sample):
    made = sample()
    elements = made.tetgen(base=0).read_text()
    assert_same(read_mesh(made.folder / "mesh.node", "mm"), made)
    made.tetgen(base=1).write_text(elements)
    assert_same(read_mesh(made.folder / "mesh", "mm"), made)
    made.mesh.cells[:] += 1
    path = made.carp()
    made.mesh.cells[:] -= 1
    assert_same(read_mesh(path, "mm"), made)


def test_gmsh_41_with_overlapping_and_missing_groups(tmp_path):
    (path := tmp_path / "mesh.msh").write_text(GMSH_41)
    mesh = read_mesh(path, "mm")
    assert cell_volumes(mesh).tolist() == [0.5, 0.5, 1]
    assert mesh.tags.tolist() == [5, 0, 6]
    assert region_mask(mesh, ["both"]).tolist() == [True, False, True]
    assert cell_volumes(read_mesh(path, "mm", ["Left_Wall"])).tolist() == [0.5]


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_41_from_meshio(sample, binary):
    made = sample()
    path = made.folder / "mesh.msh"
    meshio.gmsh.write(path, meshio.Mesh(made.points, [("tetra", made.mesh.cells)]), "4.1", binary)
    mesh = read_mesh(path, "mm")
    assert np.array_equal(mesh.cells, made.mesh.cells) and mesh.tags is None
    assert mesh.points == pytest.approx(made.points)


def test_xdmf_tags_in_a_grid_of_their_own_as_dolfinx_writes_them(sample):
    made = sample()
    path = made.write("mesh.xdmf", tag_array="unused", data_format="XML")
    tagged = np.flatnonzero(made.tags == 7)[::-1]
    cells = " ".join(map(str, made.mesh.cells[tagged, ::-1].ravel()))
    grid = f"""</Grid><Grid Name="cell_tags" xmlns:xi="https://www.w3.org/2001/XInclude">
      <xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
      <Topology TopologyType="Tetrahedron"><DataItem Dimensions="12 4">{cells}</DataItem></Topology>
      <Attribute Name="cell_tags" Center="Cell">
        <DataItem Dimensions="12 1">{"7 " * 12}</DataItem></Attribute></Grid>"""
    edit(path, "</Grid>", grid)
    assert np.array_equal(read_mesh(path, "mm").tags, np.where(made.tags == 7, 7, 0))


def test_dolfin_regions_beside_the_mesh(sample):
    made = sample()
    entities = "".join(f'<entity index="{k}" value="{k % 2}"/>' for k in range(24))
    (made.folder / "mesh_physical_region.xml").write_text(
        f'<dolfin><mesh_function type="uint" dim="3" size="24">{entities}</mesh_function></dolfin>'
    )
    assert read_mesh(made.dolfin(), "mm").tags.tolist() == [0, 1] * 12


def test_polydata_with_triangles_and_quadrilaterals(tmp_path):
    (path := tmp_path / "surface.vtk").write_text(
        "# vtk DataFile Version 3.0\nroof\nASCII\nDATASET POLYDATA\nPOINTS 5 float\n"
        "0 0 0 1 0 0 1 1 0 0 1 0 0 2 1\nPOLYGONS 2 9\n4 0 1 2 3\n3 3 2 4\n"
        "CELL_DATA 2\nSCALARS elemTag float\nLOOKUP_TABLE default\n1.0 2.0\n"
    )
    with pytest.warns(DefibWarning, match="cut 1 quadrilateral cell into triangle"):
        mesh = read_mesh(path, "mm")
    assert mesh.tags.tolist() == [1, 1, 2]
    assert cell_volumes(mesh) == pytest.approx([0.5, 0.5, 0.5**0.5])


def test_a_vtk_file_cut_short_is_refused(sample, writers):
    path = writers["vtk-text"](sample())
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_mesh(path, "mm")


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "cause"),
    [
        ("carp", "mesh.pts", "18\n", "99999999999\n", "line 1: declares 99,999,999,999 nodes"),
        ("carp", "mesh.elem", "24\n", "23\n", "declares 23 elements, but 24 follow"),
        ("carp", "mesh.elem", "Tt", "Oc", "line 2: elements of type Oc"),
        ("carp", "mesh.elem", "Tt 0 1", "Tt 0 77", "cell 1 uses node 77, but there are 18"),
        ("carp", "mesh.elem", "Tt 0 1", "Tt 0 1.5", "line 2: expected a whole number"),
        ("carp", "mesh.pts", "0.027", "0,027", "line 2: '0,027' is not a number"),
        ("carp", "mesh.pts", "0.027", "nan", "position 1 lies at"),
        ("carp", "mesh.lon", "1\n", "1\n1 0 0\n", "25 rows of fibres"),
        ("tetgen", "mesh.node", "18 3", "1800000000 3", "declares 1,800,000,000 nodes"),
        ("tetgen", "mesh.node", "\n2 ", "\n1 ", "two nodes have the number 1"),
        ("gmsh-text", "mesh.msh", "$Nodes\n18", "$Nodes\n1800000000", "line 5: declares"),
        ("gmsh-text", "mesh.msh", "$EndElements", "", "cut short"),
        ("gmsh-text", "mesh.msh", "2.2 0 8", "4.0 0 8", "format 4.0 is not supported"),
        ("vtk-text", "mesh.vtk", "POINTS 18", "POINTS 1800000000", "declares 1,800,000,000"),
        ("vtu", "mesh.vtu", 'Cells="24"', 'Cells="2400000000"', "declares 2,400,000,000"),
        ("xdmf-hdf", "mesh.xdmf", '"18 3"', '"1800000000 3"', "declares 1800000000 x 3"),
        ("xdmf-hdf", "mesh.xdmf", "mesh.h5", "lost.h5", "'lost.h5' is missing"),
        ("dolfin", "mesh.xml", 'size="18"', 'size="1800000000"', "declares 1800000000"),
        ("dolfin", "mesh.xml", "</dolfin>", "", "not valid XML"),
    ],
)
def test_faults_are_named(sample, writers, name, file, old, new, cause):
    made = sample()
    path = writers[name](made)
    edit(made.folder / file, old, new)
    with pytest.raises(InputError, match=cause):
        read_mesh(path, "mm")


def test_a_binary_count_that_lies(sample):
    path = sample().gmsh(binary=True)
    heading = struct.pack("<3i", 4, 24, 2)
    path.write_bytes(path.read_bytes().replace(heading, struct.pack("<3i", 4, 2**31 - 1, 2)))
    with pytest.raises(InputError, match="shorter than its counts say"):
        read_mesh(path, "mm")


def test_a_dataset_larger_than_its_file_is_not_read(sample, writers):
    path = writers["xdmf-hdf"](sample())
    with h5py.File(path.with_suffix(".h5"), "a") as store:
        del store["data0"]
        store.create_dataset("data0", (10**10, 3), "f8", chunks=(1000, 3))
    with pytest.raises(InputError, match="far more values"):
        read_mesh(path, "mm")


@pytest.mark.parametrize("compression", ["zlib", "lzma"])
def test_vtu_arrays_that_together_expand_too_far(tmp_path, monkeypatch, compression):
    arrays = {name: np.zeros((3, 2**16)) for name in "ab"}  # 1.5 MiB each
    mesh = meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])], arrays)
    mesh.write(path := tmp_path / "mesh.vtu", compression=compression)
    monkeypatch.setattr(limits, "MAX_EXPANSION", 1)
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 2**22)
    assert read_mesh(path, "mm").point_data["b"].shape == (3, 2**16)
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 2**21)
    with pytest.raises(InputError, match="expand to more than 2 MiB"):
        read_mesh(path, "mm")
    mesh.write(path, compression=compression)  # meshio is left as it was found


def test_a_gzip_file_that_expands_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 2**20)
    (path := tmp_path / "mesh.msh.gz").write_bytes(gzip.compress(b" " * 2**23))
    with pytest.raises(InputError, match="expands to more than 1 MiB"):
        read_mesh(path, "mm")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("mesh.msh", b"", "is empty"),
        ("mesh.vtu", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("mesh.vtk", b"<html>", "not a VTK file"),
        ("mesh.msh.gz", b"\x1f\x8b\x08\x00", "cannot be unpacked"),
        ("mesh.pts", b"0 0 0\n", "needs a .elem file"),
        ("mesh.h5", b"x", "name the .xdmf file"),
        ("mesh.exo", b"x", "is an Exodus mesh; open it in ParaView"),
        ("mesh.msh", b'(0 "made by Fluent")\n(2 3)', "ANSYS Fluent"),
        ("mesh.mesh", b"MFEM mesh v1.0", "an MFEM mesh"),
        ("heart.dom.dat", b"DIMENSIONS\n NODAL_POINTS 4", "Alya"),
        ("mesh.mesh", b"Dimension 3 Vertices 2 0 0 0 1", "declares 2 entries of 4 numbers"),
        ("mesh.mesh", b"Dimension 2 Vertices 1 0 0 1 TrianglesP2 1", "has TrianglesP2"),
        ("mesh.inp", b"*Node\n1,0,0\n*Ngen\n1,5", "line 3: .NGEN is not supported"),
        ("mesh.inp", b"*Include, input=mesh.inp", "include itself"),
        ("mesh.doc", b"x", "defib reads .msh"),
        ("mesh.xdmf", None, "no such file"),
    ],
)
def test_files_that_are_no_meshes(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / name, "mm")


def test_pieces_of_a_parallel_run_are_joined(tmp_path):
    for name, corner in (("a", (0, 0, 0)), ("b", (1, 1, 0))):
        points = np.array([corner, (1, 0, 0), (0, 1, 0)], dtype=float)
        meshio.write_points_cells(tmp_path / f"{name}.vtu", points, [("triangle", [[0, 1, 2]])])
    (path := tmp_path / "mesh.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="0">'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="a.vtu"/><Piece Source="b.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    mesh = read_mesh(path, "mm")
    assert (len(mesh.points), cell_volumes(mesh).sum()) == (4, 1)
