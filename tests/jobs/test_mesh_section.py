import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

from defib.base.errors import DefibWarning, InputError
from defib.geometry.biventricle import biventricle
from defib.geometry.measures import cell_centres, cell_volumes
from defib.geometry.slab import slab
from defib.heart.area import Area
from defib.jobs.mesh_section import MeshSection, NodeValues
from defib.jobs.problem_file import Section, read_problem, write_problem
from defib.jobs.pulse.tissue_tables import InitialTable

SHIPPED = Path(__file__).parents[2] / "meshes"
SLAB = "slab = {size = [2, 1], cells = [4, 2]}\n"
STRIP = slab((3, 1), (3, 1))


class Problem(Section):
    mesh: MeshSection
    a: NodeValues | None = None


@pytest.fixture
def problem(tmp_path):
    points = np.pad(STRIP.points, ((0, 0), (0, 1)))
    cell_data = {"region": [[1, 2, 2]], "b": [[0.0, 1, 3]], "other": [np.eye(3)[[1, 1, 1]]]}
    file = meshio.Mesh(points, [("quad", STRIP.cells)], {"x": points[:, 0]}, cell_data)
    meshio.write(tmp_path / "strip.vtu", file)

    def problem(text, unit="mm"):
        path = tmp_path / "problem.toml"
        path.write_text(f'[mesh]\nunit = "{unit}"\n{text}', encoding="utf-8")
        settings = read_problem(path, Problem)
        write_problem(path, settings)
        assert read_problem(path, Problem) == settings
        return settings

    return problem


def test_slab_defaults(problem):
    mesh = problem(SLAB, "cm").mesh.build()
    assert (mesh.cell_type, mesh.unit, mesh.grid) == ("quadrilateral", "cm", (4, 2))
    assert (mesh.fibres == [1, 0]).all()
    turned = problem(SLAB + "fibres.direction = [3, 4]").mesh.build()
    assert turned.fibres[0] == pytest.approx([0.6, 0.8]) and turned.grid == (4, 2)
    assert problem(SLAB + 'fibres.rule = "isotropic"').mesh.build().fibres is None
    with pytest.warns(DefibWarning, match="0.002 mm long"):
        assert problem(SLAB, "µm").mesh.build().unit == "um"


def test_light_meshes_load_no_heavy_library():
    script = f"""
import sys
from defib.jobs.mesh_section import MeshSection
MeshSection(unit="mm", slab=dict(size=[1, 1], cells=[2, 2]), fibres=dict(direction=[1, 1])).build()
assert not {{"scipy", "meshio"}} & set(sys.modules)
MeshSection(unit="mm", file={str(SHIPPED / "biventricle.vtu")!r}).build()
assert not {{"vtkmodules", "pyvista", "dolfinx"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_shipped_biventricle_is_the_generated_one(problem):
    shipped = problem(f"file = '{SHIPPED / 'biventricle.vtu'}'").mesh.build()
    generated = problem("biventricle.resolution = 0.5", "cm").mesh.build()
    assert np.array_equal(shipped.cells, generated.cells)
    assert shipped.points == pytest.approx(10 * generated.points, abs=1e-4)
    assert np.mean(shipped.tags == generated.tags) > 0.99
    assert abs((shipped.fibres * generated.fibres).sum(axis=1)).min() > 0.999


def test_biventricle_by_region_with_other_angles(problem):
    text = 'biventricle.resolution = 7\nregions = ["apex", 13]\n'
    mesh = problem(text + 'fibres = {rule = "laplace", epicardium_angle = 0}').mesh.build()
    whole = biventricle(7, epicardium_angle=0)
    assert np.array_equal(mesh.fibres, whole.fibres[np.isin(whole.tags, (13, 17))])


def test_regions_and_fibres_of_a_file(problem, tmp_path):
    text = 'file = "strip.vtu"\nregions = [2]\n'
    mesh = problem(text + 'fibres.array = "other"').mesh.build()
    assert cell_volumes(mesh).sum() == pytest.approx(2)
    assert mesh.fibres.tolist() == [[0, 1], [0, 1]]
    (tmp_path / "f.lon").write_text("1\n1 0 0\n0 2 0\n3 4 0\n")
    (tmp_path / "f.csv").write_text("fx,fy\n1,0\n0,2\n3,4\n")
    for file in ("f.lon", "f.csv"):
        mesh = problem(text + f'fibres.file = "{file}"').mesh.build()
        assert mesh.fibres == pytest.approx(np.array([[0, 1], [0.6, 0.8]]))


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ('array = "x"', [1, 2, 3]),
        ('array = "b"', [1, 2, 3]),
        ('file = "x.txt"', [1, 2, 3]),
        ('file = "x.npy"', [1, 2, 3]),
        ('file = "x.csv", column = "a"', [1.5, 2.5, 3.5]),
        ('file = "x.csv", column = 2', [1.5, 2.5, 3.5]),
    ],
)
def test_node_values_follow_the_order_of_the_whole_file(problem, tmp_path, table, expected):
    x = STRIP.points[:, 0]
    np.savetxt(tmp_path / "x.txt", x)
    np.save(tmp_path / "x.npy", np.where(x > 0, x, np.nan))
    (tmp_path / "x.csv").write_text(
        "node;a\n" + "".join(f"{k};{v:.0f},5\n" for k, v in enumerate(x))
    )
    keys = table.replace(", ", "\n")
    settings = problem(f'file = "strip.vtu"\nregions = [2]\nfibres.rule = "isotropic"\n[a]\n{keys}')
    assert settings.a.read(settings.mesh.build()) == pytest.approx(expected * 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "mesh.file: is required"),
        (SLAB + 'file = "strip.vtu"', "exactly one of"),
        (SLAB + "refine = -1", "refine"),
        (SLAB + "refine = 14", "refined 14 times: .* exceed the limit"),
        (SLAB + "merge_nodes = true", "needs file"),
        ('file = "strip.vtu"\nmerge_nodes = 0.9', "would collapse its cells"),
        (SLAB + '[a]\nfile = "far.vtx"', "line 4: no node 15: the mesh has 15, counted from 0"),
        (SLAB + "regions = [1]", "a slab has no regions"),
        ("slab = {size = [1, 1], cells = [100000, 100000]}", "exceed the limit"),
        (SLAB + "fibres.direction = [0, 0]", "must not be zero"),
        (SLAB + 'fibres = {direction = [1, 0], rule = "laplace"}', "give one of"),
        (SLAB + "fibres = {direction = [1, 0], epicardium_angle = 5}", "needs rule"),
        (SLAB + 'fibres.rule = "laplace"', "volume mesh"),
        ('file = "strip.vtu"\nregions = [3]', "no region 3 .* tags are 1, 2"),
        ('file = "strip.vtu"\nfibres.array = "othr"', "did you mean 'other'"),
        ('file = "strip.vtu"\nfibres.array = "x"', "need 3 components"),
        ('file = "strip.vtu"\nfibres.array = "other"\n[a]\narray = "other"', "3 values per row"),
        (SLAB + '[a]\nfile = "short.txt"', "has 3 rows, which fits none of the mesh's 15 nodes"),
    ],
)
def test_faults_are_named(problem, tmp_path, text, cause):
    (tmp_path / "short.txt").write_text("1\n2\n3\n")
    (tmp_path / "far.vtx").write_text("2\nintra\n0\n15\n")
    with pytest.raises(InputError, match=cause):
        settings = problem(text)
        mesh = settings.mesh.build()
        settings.a.read(mesh)


@pytest.mark.parametrize("table", ['array = "x"', 'file = "x.txt"'])
def test_a_refined_part_takes_values_in_the_order_of_the_whole_file(problem, tmp_path, table):
    np.savetxt(tmp_path / "x.txt", STRIP.points[:, 0])
    text = 'file = "strip.vtu"\nregions = [2]\nrefine = 2\nfibres.array = "other"\n'
    settings = problem(f"{text}[a]\n{table}")
    mesh = settings.mesh.build()
    assert len(mesh.cells) == 32 and (mesh.fibres == [0, 1]).all() and (mesh.tags == 2).all()
    assert settings.a.read(mesh) == pytest.approx(mesh.points[:, 0])


def test_a_list_of_nodes_as_values(problem, tmp_path):
    (tmp_path / "end.vtx").write_text("2\r\nextra\r\n3\r\n7\r\n", encoding="utf-8-sig")
    text = 'file = "strip.vtu"\nregions = [2]\nrefine = 1\nfibres.rule = "isotropic"\n'
    settings = problem(text + '[a]\nfile = "end.vtx"')
    mesh = settings.mesh.build()
    assert settings.a.read(mesh) == pytest.approx((mesh.points[:, 0] - 2).clip(0))
    (tmp_path / "end.vtx").write_text("2\nintra\n0 0.5\n1 0.25\n")
    with pytest.warns(DefibWarning, match="1 of its 2 nodes are not in the tissue"):
        assert settings.a.read(mesh).max() == 0.25


@pytest.mark.parametrize("layout", ["numbered", "placed", "numbered and placed", "transposed"])
def test_tables_of_fibres_as_other_solvers_write_them(problem, tmp_path, layout):
    box = slab((4, 3, 2), (4, 3, 2))
    centres, turn = cell_centres(box), np.linspace(0, 1, 24)
    rows = fibres = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    if "placed" in layout:
        rows = np.hstack([centres, fibres])[::-1]
    if "numbered" in layout:
        rows = np.column_stack([np.arange(1, 25), rows])
    np.savetxt(tmp_path / "f.txt", rows.T if layout == "transposed" else rows)
    text = 'slab = {size = [4, 3, 2], cells = [4, 3, 2]}\nfibres.file = "f.txt"'
    assert problem(text).mesh.build().fibres == pytest.approx(fibres)


def test_a_table_of_fibres_is_read_by_its_headings(problem, tmp_path):
    (tmp_path / "f.csv").write_text("fiber_y,X,note,fiber_x,Y\n0,1.5,a,2,0.5\n4,0.5,b,3,0.5\n")
    mesh = problem('slab = {size = [2, 1], cells = [2, 1]}\nfibres.file = "f.csv"').mesh.build()
    assert mesh.fibres == pytest.approx(np.array([[0.6, 0.8], [1, 0]]))


def test_a_list_of_nodes_as_an_area(tmp_path):
    (tmp_path / "end.vtx").write_text("2\nintra\n3\n7\n")
    (path := tmp_path / "problem.toml").write_text('regions = ["end.vtx"]\npotential = 1.0')
    settings = read_problem(path, InitialTable)
    assert settings.regions == (tmp_path / "end.vtx",)
    write_problem(path, settings)
    assert read_problem(path, InitialTable) == settings
    for area in (settings.build().area, Area(str(tmp_path / "end.vtx"))):
        assert np.array_equal(area.nodes(STRIP), STRIP.points[:, 0] == 3)
