"""Damaged files give a valid mesh or an InputError, and take little memory.

DEFIB_FUZZ_CASES sets the number of cases per format, for a longer search.
"""

import os
import random
import re
import shutil
import tracemalloc
from functools import partial
from pathlib import Path

import meshio
import numpy as np
import pytest

from defib.base.errors import InputError
from defib.geometry.formats import vtk_files
from defib.geometry.measures import jacobian_weights
from defib.geometry.read import read_mesh

CASES = int(os.environ.get("DEFIB_FUZZ_CASES", "60"))
WORDS = [
    b"9" * 20,
    *b"0 1 2 3 4 -1 9 15 2.5 1e9 2147483647 1e308 nan inf x Tt Pr # \xff \0".split(),
]


def damage(data, dice):
    words = [match.span() for match in re.finditer(rb"[\w.+-]+", data)] or [(0, 0)]
    lines = data.split(b"\n")
    place, line = dice.randrange(len(data) + 1), dice.randrange(len(lines))
    start, stop = dice.choice(words if dice.random() < 0.6 else words[:30])
    return dice.choice(
        [
            data[:place],
            data[:place] + dice.randbytes(1) + data[place + 1 :],
            data[:place] + data[place + dice.randrange(40) :],
            data[:start] + data[stop:],
            data[:start] + data[slice(*dice.choice(words))] + data[stop:],
            *(data[:start] + dice.choice(WORDS) + data[stop:] for _ in range(3)),
            b"\n".join(lines[:line] + lines[line + 1 :]),
            b"\n".join(lines[: line + 1] + lines[line:]),
        ]
    )


def write_mixed(made, name, **options):
    points = made.points
    cells = [("triangle", made.mesh.cells[:2, :3]), ("hexahedron", made.mesh.cells)]
    if name.endswith(".xdmf"):
        meshio.write(made.folder / name, meshio.Mesh(points, cells), data_format="XML")
    else:
        meshio.gmsh.write(made.folder / name, meshio.Mesh(points, cells[1:]), "4.1", **options)
    return made.folder / name


def copied(made, name):
    return shutil.copy(Path(__file__).with_name("samples") / name, made.folder)


MORE_WRITERS = {
    **{
        name: partial(copied, name=name)
        for name in ("assembly.inp", "blocks.xdmf", "checkpoint.xdmf", "parametric.msh")
    },
    "xdmf-mixed": lambda made: write_mixed(made, "mesh.xdmf"),
    "gmsh-41-text": lambda made: write_mixed(made, "mesh.msh", binary=False),
    "gmsh-41-binary": lambda made: write_mixed(made, "mesh.msh", binary=True),
}
NAMES = ["gmsh-text", "gmsh-binary", "xdmf-text", "xdmf-hdf", "carp", "tetgen", "dolfin"]
NAMES += ["carp-binary", "chaste-binary", "abaqus", "medit-text", "medit-binary"]


@pytest.mark.filterwarnings("ignore::defib.base.errors.DefibWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", [*NAMES, *MORE_WRITERS, "vtk-text", "vtk-binary", "vtu"])
def test_damaged_files(sample, writers, name, monkeypatch):
    def refuse(*_):
        raise InputError("left to VTK, which runs in a process of its own")

    monkeypatch.setattr(vtk_files, "_read_with_vtk", refuse)
    made = sample("hexahedron" if name in MORE_WRITERS or name == "carp" else "tetrahedron")
    path = (writers | MORE_WRITERS)[name](made)
    read_mesh(path, "mm")
    files = {f: f.read_bytes() for f in sorted(made.folder.iterdir()) if f.suffix != ".h5"}
    dice, refused = random.Random(name), 0
    tracemalloc.start()
    try:
        for _ in range(CASES):
            file = dice.choice(list(files))
            data = damage(files[file], dice)
            file.write_bytes(damage(data, dice) if dice.random() < 0.3 else data)
            try:
                mesh = read_mesh(path, "mm")
            except InputError:
                refused += 1
            else:
                assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))
                assert jacobian_weights(mesh.points, mesh.cells, mesh.cell_type).sum(1).min() > 0
                assert mesh.fibres is None or np.isfinite(mesh.fibres).all()
            # meshio reserves, but never touches, the room that a binary Medit file declares.
            assert name == "medit-binary" or tracemalloc.get_traced_memory()[1] < 64 * 2**20
            file.write_bytes(files[file])
    finally:
        tracemalloc.stop()
    assert refused > CASES / 4
