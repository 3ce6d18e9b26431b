"""Files laid out as other programs write them: in blocks, in their own order, with their names."""

import shutil
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista

from defib import DefibWarning, InputError, read_mesh, slab
from defib.geometry.describe import describe_mesh
from defib.geometry.measures import cell_centres, cell_volumes
from defib.geometry.read import is_mesh_file

pytestmark = pytest.mark.filterwarnings("error::defib.base.errors.DefibWarning")
SAMPLES = Path(__file__).with_name("samples")
BOX = slab((2, 1, 1), (2, 1, 1), "tetrahedron")


def with_arrays(path, arrays):
    data = {name: [np.array([value] * 12, dtype=float)] for name, value in arrays.items()}
    meshio.write(path, meshio.Mesh(BOX.points, [("tetra", BOX.cells)], cell_data=data))
    return path


def test_an_abaqus_assembly():
    with pytest.warns(DefibWarning, match="4 nodes that coincide|2 separate pieces"):
        read_mesh(SAMPLES / "assembly.inp", "mm")
    mesh = read_mesh(SAMPLES / "assembly.inp", "mm", merge_nodes=True)
    assert len(mesh.points) == 12
    assert cell_centres(mesh.select("scar")).tolist() == [pytest.approx([1.5, 0.5, 0.5])]
    assert mesh.region("wall").all() and mesh.region("First").tolist() == [True, False]


def test_abaqus_data_in_included_files(tmp_path):
    (tmp_path / "nodes.txt").write_text("1, 0, 0\n2, 2, 0\n3, 0, 1\n")
    (tmp_path / "cells.txt").write_text("1, 1, 2, 3\n")
    (path := tmp_path / "job.inp").write_text(
        "*NODE\n*INCLUDE, INPUT=nodes.txt\n4, 2, 1\n*ELEMENT, TYPE=CPE3, INPUT=cells.txt\n"
        "*ELEMENT, TYPE=CPE3, ELSET=b\n2, 2, 4, 3\n*ORIENTATION, NAME=f\n1, 0, 0, 0, 1, 0\n"
    )
    with pytest.warns(DefibWarning, match=r"left out \*ORIENTATION"):
        mesh = read_mesh(path, "mm")
    assert cell_volumes(mesh).tolist() == [1, 1] and mesh.tags.tolist() == [0, 1]


def test_xdmf_blocks_of_the_first_time_step():
    with pytest.warns(DefibWarning, match="'a' is missing from some blocks"):
        mesh = read_mesh(SAMPLES / "blocks.xdmf", "mm")
    assert len(mesh.points) == 5 and cell_volumes(mesh).tolist() == [0.5, 0.5, 1]
    assert mesh.fibres.tolist() == [[1, 0], [1, 0], [0, 1]]
    assert mesh.select("right").cell_data["a"].tolist() == [0.5]


@pytest.mark.parametrize("shift", [0.0, 1.0])
def test_a_second_mesh_in_an_xdmf_file_is_added_or_named(tmp_path, shift):
    grid = """<Grid Name="{}"><Topology Type="Quadrilateral"><DataItem Dimensions="1 4">0 1 2 3
    </DataItem></Topology><Geometry Type="XY"><DataItem Dimensions="4 2">{x} 0 {y} 0 {y} 1 {x} 1
    </DataItem></Geometry></Grid>"""
    both = grid.format("a", x=0, y=1) + grid.format("b", x=shift, y=shift + 0.5)
    (path := tmp_path / "two.xdmf").write_text(f"<Xdmf><Domain>{both}</Domain></Xdmf>")
    seen = describe_mesh(path)
    assert seen["volume"] == pytest.approx(1 + shift / 2) and seen["pieces"] == 1
    assert any("left out the grid 'b'" in note for note in seen["notes"]) == (not shift)


def test_gmsh_with_parametric_nodes_and_fibres_at_the_nodes_of_elements():
    mesh = read_mesh(SAMPLES / "parametric.msh", "mm")
    assert cell_volumes(mesh).tolist() == [1, 1]
    assert mesh.fibres.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("order", ["7 6 5 4 3 0 1 2", "0 1 2 3 4 5 6 7", "0 1 3 2 4 5 7 6"])
@pytest.mark.parametrize("top", [0.1, 0.3, 0.9])
def test_tapered_hexahedra_of_opencarp(tmp_path, order, top):
    square = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    points = [(x * s, y * s, z) for s, z in ((1, 0), (top, 3)) for x, y in square]
    np.savetxt(tmp_path / "m.pts", points, header="8", comments="")
    (tmp_path / "m.elem").write_text(f"1\nHx {order} 1\n")
    mesh = read_mesh(tmp_path / "m", "mm")
    assert cell_volumes(mesh).sum() == pytest.approx(4 * (1 + top + top**2))
    assert any("reordered" in note for note in mesh.notes) == order.startswith("0")


def test_mixed_binary_elements_of_opencarp(tmp_path):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1), (0, 0, 2)]
    np.savetxt(tmp_path / "m.pts", points, header="7", comments="")
    elements = np.array([4, 0, 1, 2, 3, 5, 4, 8, 0, 3, 4, 5, 6, 9], "<i4")
    (tmp_path / "m.belem").write_bytes(b"2 0 666".ljust(1024, b"\0") + elements.tobytes())
    with pytest.warns(DefibWarning, match="cut 1 wedge"):
        mesh = read_mesh(tmp_path / "m", "mm")
    assert np.bincount(mesh.tags, cell_volumes(mesh))[8:] == pytest.approx([1 / 2, 1 / 6])


@pytest.mark.parametrize(("suffix", "row"), [("axi", "0 2"), ("ortho", "0 1 -1 0")])
def test_flat_fibres_of_chaste(sample, suffix, row):
    made = sample("triangle")
    (file := made.folder / f"other.{suffix}").write_text("8\n" + f"{row}\n" * 8)
    named = read_mesh(made.tetgen(), "mm").with_fibres(file=file)
    file.rename(file.with_stem("mesh"))
    for mesh in (named, read_mesh(made.tetgen(), "mm")):
        assert (mesh.fibres == [0, 1]).all()
        assert mesh.sheets is None if suffix == "axi" else (mesh.sheets == [-1, 0]).all()


@pytest.mark.parametrize(
    ("fibre", "sheet"),
    [
        ("FIB_DIR1", "FIB_DIR2"),
        ("fibers_f", "fibers_s"),
        ("fibersLong", "fibersSheet"),
        ("Fiber", "Sheet"),
        ("real_f0", "real_s0"),
        ("myofiber_dir", "sheetlet"),
    ],
)
def test_the_names_that_solvers_give_to_fibres(tmp_path, fibre, sheet):
    arrays = {fibre: (0, 1, 0), sheet: (0, 0, 1), "fibers_n": (1, 0, 0), "F": [1] * 9}
    mesh = read_mesh(with_arrays(tmp_path / "m.vtu", arrays), "mm")
    assert (mesh.fibres == [0, 1, 0]).all() and (mesh.sheets == [0, 0, 1]).all()


@pytest.mark.parametrize("names", [("fx", "fy", "fz"), ("fibre:0", "fibre:1", "fibre:2")])
def test_fibres_saved_as_three_scalars(tmp_path, names):
    path = with_arrays(tmp_path / "m.vtu", dict(zip(names, (0, 0.6, 0.8), strict=True)))
    mesh = read_mesh(path, "mm")
    assert mesh.fibres[0] == pytest.approx([0, 0.6, 0.8])


@pytest.mark.parametrize("array", [{"v1": (0, 1, 0)}, {"helix_angle": 0.5}, {"F": [1] * 9}])
def test_an_isotropic_heart_beside_possible_fibres(tmp_path, array):
    path = with_arrays(tmp_path / "m.vtu", array)
    with pytest.warns(DefibWarning, match=f"isotropic, though it has '{next(iter(array))}'"):
        assert read_mesh(path, "mm").fibres is None
    assert "isotropic" in describe_mesh(path)["notes"][-1]
    read_mesh(path, "mm", own_fibres=False)


def test_escaped_names_of_legacy_vtk(tmp_path):
    path = with_arrays(tmp_path / "m.vtk", {"Fibre%20Vectors": (0, 0, 1), "%C3%A9%25": 0.5})
    mesh = read_mesh(path, "mm")
    assert list(mesh.cell_data) == ["Fibre Vectors", "é%"] and (mesh.fibres == [0, 0, 1]).all()


@pytest.mark.parametrize("name", ["m.vtm", "m.vtkhdf"])
def test_blocks_that_vtk_saved(tmp_path, name):
    halves = [BOX.select(cells).to_pyvista() for cells in (np.arange(12) < 6, np.arange(12) >= 6)]
    blocks = pyvista.MultiBlock if name == "m.vtm" else pyvista.PartitionedDataSet
    blocks(halves).save(tmp_path / name)
    mesh = read_mesh(tmp_path / name, "mm")
    assert len(mesh.points) == 12 and cell_volumes(mesh).sum() == pytest.approx(2)
    assert mesh.tags.tolist() == [1] * 6 + [2] * 6 and (mesh.fibres == [1, 0, 0]).all()


def test_ensight(tmp_path):
    (tmp_path / "m.case").write_text(
        "FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: m.geo\n"
        "VARIABLE\nvector per element: fibres m.ens\n"
    )
    numbers = "".join(f"{x:12.5e}\n" for x in np.vstack([np.zeros(3), np.diag([1, 2, 3])]).T.flat)
    (tmp_path / "m.geo").write_text(
        f"a\nb\nnode id off\nelement id off\npart\n{1:10}\nheart\ncoordinates\n{4:10}\n{numbers}"
        f"tetra4\n{1:10}\n{1:10}{2:10}{3:10}{4:10}\n"
    )
    (tmp_path / "m.ens").write_text(f"a\npart\n{1:10}\ntetra4\n{0:12.5e}\n{1:12.5e}\n{0:12.5e}\n")
    mesh = read_mesh(tmp_path / "m.case", "mm")
    assert cell_volumes(mesh) == pytest.approx([1]) and mesh.fibres.tolist() == [[0, 1, 0]]


@pytest.mark.parametrize(
    ("name", "binary"), [("m.stl", True), ("m.stl", False), ("m.ply", True), ("m.ply", False)]
)
def test_surfaces(tmp_path, name, binary):
    pyvista.Cube().triangulate().save(path := tmp_path / name, binary=binary)
    if not binary:
        path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    with pytest.warns(DefibWarning, match="closed surface"):
        mesh = read_mesh(path, "mm")
    assert len(mesh.points) == 8 and cell_volumes(mesh).sum() == pytest.approx(6)
    path.write_bytes(path.read_bytes()[:-13])
    with pytest.raises(InputError, match="cut short"):
        read_mesh(path, "mm")


@pytest.mark.parametrize("name", ["gmsh-binary", "vtu", "vtk-text", "xdmf-text", "medit-text"])
def test_the_content_tells_the_format(sample, writers, name):
    made = sample()
    path = shutil.move(writers[name](made), made.folder / "heart.txt")
    assert is_mesh_file(path) and len(read_mesh(path, "mm").cells) == 24


@pytest.mark.parametrize("text", ["<RestingECG/>", "time,solid\n1,2\n", ""])
def test_other_files_are_not_taken_for_meshes(tmp_path, text):
    for name in ("a.xml", "a.csv"):
        (tmp_path / name).write_text(text)
        assert not is_mesh_file(tmp_path / name)


@pytest.mark.parametrize("gap", [0.0, 1e-6, 0.05])
def test_a_seam_that_is_joined_only_at_one_end(tmp_path, gap):
    sheet = slab((2, 3), (2, 3))
    on_seam = np.flatnonzero(sheet.points[:, 0] == 1)[1:]
    renumbered = np.arange(12)
    renumbered[on_seam] = [12, 13, 14]
    cells = np.where(cell_centres(sheet)[:, :1] > 1, renumbered[sheet.cells], sheet.cells)
    points = np.vstack([sheet.points, sheet.points[on_seam] + (gap, 0)])
    replace(sheet, points=points, cells=cells).to_pyvista().save(path := tmp_path / "m.vtu")
    if gap < 0.01:
        with pytest.warns(DefibWarning, match="3 nodes that coincide"):
            assert len(read_mesh(path, "mm").points) == 15
    assert len(read_mesh(path, "mm", merge_nodes=False).points) == 15
    joined = read_mesh(path, "mm", merge_nodes=True if gap < 0.01 else 0.1)
    assert np.array_equal(joined.cells, sheet.cells)


def test_checkpointed_functions_of_fenics():
    mesh = read_mesh(SAMPLES / "checkpoint.xdmf", "mm")
    assert mesh.point_data["fiber"].tolist() == [[1, 1], [1, 2], [1, 3], [1, 4]]
    assert mesh.cell_data["a"].tolist() == [0.5, 0.25] and mesh.fibres is not None


def test_fibres_in_a_cloud_of_points_with_no_cells(tmp_path):
    (path := tmp_path / "f.xdmf").write_text(
        """<XDMF><Domain><Grid><Topology TopologyType="PolyVertex" NumberOfElements="2"/>
        <Geometry Type="XY"><DataItem Dimensions="2 2">1.5 0.5 0.5 0.5</DataItem></Geometry>
        <Attribute Name="f0"><DataItem Dimensions="2 2">1 0 0 1</DataItem></Attribute>
        </Grid></Domain></XDMF>"""
    )
    assert slab((2, 1), (2, 1)).with_fibres(file=path).fibres.tolist() == [[0, 1], [1, 0]]
