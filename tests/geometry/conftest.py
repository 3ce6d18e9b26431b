"""Small mesh files, written by meshio and VTK wherever they can, so not by defib's own hand."""

from pathlib import Path

import meshio
import numpy as np
import pytest

from defib.geometry.measures import cell_centres
from defib.geometry.mesh import Mesh
from defib.geometry.slab import slab

MESHIO_TYPES = {"quadrilateral": "quad", "tetrahedron": "tetra"}
CARP_TYPES = {"triangle": "Tr", "quadrilateral": "Qd", "tetrahedron": "Tt", "hexahedron": "Hx"}
CARP_CODES = {"triangle": 6, "quadrilateral": 5, "tetrahedron": 0, "hexahedron": 1}


def lines(rows, between=" "):
    return "".join(between.join(map(str, row)) + "\n" for row in rows)


class Sample:
    """A distorted slab with two regions, fibres per cell and a nodal array."""

    def __init__(self, folder: Path, cell_type: str = "tetrahedron"):
        flat = cell_type in ("triangle", "quadrilateral")
        box = slab((4, 2) if flat else (4, 2, 1), (2, 2) if flat else (2, 2, 1), cell_type)
        random = np.random.default_rng(0)
        points = box.points + random.uniform(-0.1, 0.1, box.points.shape).round(3)
        self.folder, self.mesh = folder, Mesh(points, box.cells, cell_type)
        self.points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        self.tags = np.where(cell_centres(box)[:, 0] < 2, 3, 7)
        turn = np.linspace(0, 1, len(box.cells))
        self.fibres = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])

    def write(self, name, file_format=None, tag_array="region", **options):
        cell_type = MESHIO_TYPES.get(self.mesh.cell_type, self.mesh.cell_type)
        cell_data = {tag_array: [self.tags], "fibres": [self.fibres]}
        mesh = meshio.Mesh(
            self.points, [(cell_type, self.mesh.cells)], {"a": self.points[:, 0].copy()}, cell_data
        )
        meshio.write(self.folder / name, mesh, file_format, **options)
        return self.folder / name

    def gmsh(self, binary):
        return self.write("mesh.msh", "gmsh22", "gmsh:physical", binary=binary)

    def carp(self):
        code, cells = CARP_TYPES[self.mesh.cell_type], self.mesh.cells
        if code == "Hx":
            cells = cells[:, [4, 5, 6, 7, 0, 3, 2, 1]]
        elements = [(code, *cell, tag) for cell, tag in zip(cells, self.tags, strict=True)]
        (self.folder / "mesh.pts").write_text(lines([[len(self.points)], *self.points]))
        (self.folder / "mesh.lon").write_text(lines([[1], *self.fibres]))
        (self.folder / "mesh.elem").write_text(lines([[len(cells)], *elements]))
        return self.folder / "mesh.elem"

    def carp_binary(self, order="<"):
        def write(suffix, counts, numbers, kind):
            header = f"{counts} {int(order == '>')} 666".encode().ljust(1024, b"\0")
            data = header + numbers.astype(order + kind).tobytes()
            (self.folder / f"mesh.{suffix}").write_bytes(data)

        code, cells = CARP_CODES[self.mesh.cell_type], self.mesh.cells
        if self.mesh.cell_type == "hexahedron":
            cells = cells[:, [4, 5, 6, 7, 0, 3, 2, 1]]
        write("bpts", len(self.points), self.points, "f4")
        write("belem", len(cells), np.c_[np.full(len(cells), code), cells, self.tags], "i4")
        write("blon", f"1 {len(cells)}", self.fibres, "f4")
        return self.folder / "mesh.belem"

    def chaste_binary(self):
        def write(suffix, counts, data):
            trailer = b"#\n# Created by Chaste version 3.4 on Monday.\n\n"
            (self.folder / f"mesh.{suffix}").write_bytes(
                f"{counts}\tBIN\n".encode() + data + trailer
            )

        (nodes, axes), (cells, corners) = self.mesh.points.shape, self.mesh.cells.shape
        records = np.zeros(cells, [("nodes", "<u4", (corners,)), ("tag", "<f8")])
        records["nodes"], records["tag"] = self.mesh.cells, self.tags
        write("node", f"{nodes}\t{axes}\t0\t0", self.mesh.points.tobytes())
        write("ele", f"{cells}\t{corners}\t1", records.tobytes())
        write("axi", cells, self.fibres[:, :axes].tobytes())
        return self.folder / "mesh.ele"

    def abaqus(self):
        """Its two sets are the regions 1 and 2, as Abaqus has no numbers for them."""
        self.tags = np.where(self.tags == 3, 1, 2)
        kind = {3: "CPS3", 4: "C3D4" if self.mesh.dimension == 3 else "S4R", 8: "C3D8R"}
        numbered = [(10 * k + 1, *cell + 1) for k, cell in enumerate(self.mesh.cells)]
        text = "*Heading\n** a comment\n*Node\n"
        text += lines(((k, *point) for k, point in enumerate(self.points, 1)), ", ")
        text += f"*Element, type={kind[self.mesh.cells.shape[1]]}\n" + lines(numbered, ", ")
        for tag in (1, 2):
            members = 10 * np.flatnonzero(self.tags == tag) + 1
            text += f"*Elset, elset=Set-{tag}\n" + lines([members], ", ")
        (self.folder / "mesh.inp").write_text(text)
        return self.folder / "mesh.inp"

    def medit(self, name):
        cell_type = MESHIO_TYPES.get(self.mesh.cell_type, self.mesh.cell_type)
        cells, data = [(cell_type, self.mesh.cells)], {"medit:ref": [self.tags]}
        meshio.write(self.folder / name, meshio.Mesh(self.points, cells, cell_data=data))
        return self.folder / name

    def tetgen(self, base=1):
        points, cells = self.mesh.points, self.mesh.cells
        nodes = [(k, *point) for k, point in enumerate(points, base)]
        elements = [(k + base, *cells[k] + base, f"{self.tags[k]:.1f}") for k in range(len(cells))]
        (self.folder / "mesh.node").write_text(lines([(*points.shape, 0, 0), *nodes]))
        (self.folder / "mesh.ele").write_text(lines([(*cells.shape, 1), *elements]))
        return self.folder / "mesh.ele"

    def dolfin(self):
        cell_type = MESHIO_TYPES.get(self.mesh.cell_type, self.mesh.cell_type)
        path = self.folder / "mesh.xml"
        meshio.write(path, meshio.Mesh(self.mesh.points, [(cell_type, self.mesh.cells)]))
        values = "".join(
            f'<value cell_index="{k}" local_entity="0" value="{tag}"/>\n'
            for k, tag in enumerate(self.tags)
        )
        domains = (
            f'<domains><mesh_value_collection type="uint" dim="{self.mesh.dimension}" '
            f'size="{len(self.tags)}">{values}</mesh_value_collection></domains></mesh>'
        )
        path.write_text(path.read_text().replace("</mesh>", domains))
        return path


WRITERS = {
    "gmsh-text": lambda sample: sample.gmsh(binary=False),
    "gmsh-binary": lambda sample: sample.gmsh(binary=True),
    "vtk-text": lambda sample: sample.write("mesh.vtk", "vtk42", binary=False),
    "vtk-binary": lambda sample: sample.write("mesh.vtk", binary=True),
    "vtu": lambda sample: sample.write("mesh.vtu"),
    "xdmf-text": lambda sample: sample.write("mesh.xdmf", data_format="XML"),
    "xdmf-hdf": lambda sample: sample.write("mesh.xdmf"),
    "carp": Sample.carp,
    "tetgen": Sample.tetgen,
    "dolfin": Sample.dolfin,
    "carp-binary": Sample.carp_binary,
    "carp-big-endian": lambda sample: sample.carp_binary(">"),
    "chaste-binary": Sample.chaste_binary,
    "abaqus": Sample.abaqus,
    "medit-text": lambda sample: sample.medit("mesh.mesh"),
    "medit-binary": lambda sample: sample.medit("mesh.meshb"),
}


@pytest.fixture(autouse=True)
def numbers_print_plainly():
    """meshio writes gmsh's text with repr, which NumPy 2 turns into np.float64(...)."""
    with np.printoptions(**({"legacy": "1.25"} if np.__version__ >= "2" else {})):
        yield


@pytest.fixture
def sample(tmp_path):
    return lambda cell_type="tetrahedron": Sample(tmp_path, cell_type)


@pytest.fixture
def writers():
    return WRITERS
