"""Run as a script: read a file with VTK and store its arrays, or print why not and fail.

VTK is used bare, as PyVista hides the messages by which it reports a damaged file.
"""

import contextlib
import importlib
import re
import resource
import sys
from pathlib import Path
from typing import Any

import numpy as np

_READERS = {
    ".vtk": ("vtkIOLegacy", "vtkDataSetReader"),
    ".vtu": ("vtkIOXML", "vtkXMLUnstructuredGridReader"),
    ".vtp": ("vtkIOXML", "vtkXMLPolyDataReader"),
    ".vts": ("vtkIOXML", "vtkXMLStructuredGridReader"),
    ".vtr": ("vtkIOXML", "vtkXMLRectilinearGridReader"),
    ".vti": ("vtkIOXML", "vtkXMLImageDataReader"),
    ".pvtu": ("vtkIOXML", "vtkXMLPUnstructuredGridReader"),
    ".pvtp": ("vtkIOXML", "vtkXMLPPolyDataReader"),
    ".vtm": ("vtkIOXML", "vtkXMLMultiBlockDataReader"),
    ".vtkhdf": ("vtkIOHDF", "vtkHDFReader"),
    ".case": ("vtkIOEnSight", "vtkGenericEnSightReader"),
    ".stl": ("vtkIOGeometry", "vtkSTLReader"),
    ".ply": ("vtkIOPLY", "vtkPLYReader"),
}
_HIDDEN_CELL = 32
# VTK pads a text array that the file's end cuts short, and says nothing. A word after the end
# makes that an error; in a whole file the only complaint is of the word itself.
_END = "past_the_end_of_the_file"
_SOURCE_OF_MESSAGE = r".*: In .*, line \d+\n|\w+ \(0x\w+\): | for file: .*"


def _vtk(module: str, name: str) -> Any:
    return getattr(importlib.import_module(f"vtkmodules.{module}"), name)


def _read(path: Path, suffix: str, scratch: Path) -> Any:
    messages = _vtk("vtkCommonCore", "vtkStringOutputWindow")()
    messages.SetInstance(messages)
    reader = _vtk(*_READERS[suffix])()
    if suffix == ".vtk":
        for kind in ("Scalars", "Vectors", "Normals", "Tensors", "TCoords", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
        data = path.read_bytes()
        if re.search(rb"(?im)^\s*ascii\s*$", data[:1024]):
            path = scratch / "marked.vtk"
            path.write_bytes(data + f"\n\n{_END}\n".encode())
    elif suffix == ".stl":
        reader.ScalarTagsOn()
    elif suffix == ".ply":
        reader.SetDuplicatePointsForFaceTexture(False)
    (reader.SetCaseFileName if suffix == ".case" else reader.SetFileName)(str(path))
    reader.Update()
    for message in messages.GetOutput().split("\n\n"):
        if message.strip() and _END not in message:
            raise ValueError(re.sub(_SOURCE_OF_MESSAGE, "", message))
    return reader.GetOutputDataObject(0)


def _filtered(name: str, mesh: Any) -> Any:
    step = _vtk("vtkFiltersCore", name)()
    step.SetInputData(mesh)
    step.Update()
    return step.GetOutput()


def _blocks(data: Any) -> list[tuple[str, Any]]:
    if data is None or not data.IsA("vtkCompositeDataSet"):
        return [("", data)]
    blocks: list[tuple[str, Any]] = []
    walk = data.NewIterator()
    walk.InitTraversal()
    while not walk.IsDoneWithTraversal():
        name = walk.HasCurrentMetaData() and walk.GetCurrentMetaData().Get(data.NAME())
        blocks.append((name or f"block {len(blocks) + 1}", walk.GetCurrentDataObject()))
        walk.GoToNextItem()
    return blocks


def data_set_arrays(data: Any, in_pieces: bool = False) -> dict[str, Any]:
    """The arrays of each block, under keys that start with the block's number."""
    blocks = [(name, b) for name, b in _blocks(data) if b is not None and b.GetNumberOfPoints()]
    if not blocks:
        raise ValueError("it holds no points")
    arrays = {"blocks": np.array([name.strip() for name, _ in blocks], dtype=str)}
    for number, (_, block) in enumerate(blocks):
        arrays.update({f"{number}{key}": a for key, a in _arrays(block, in_pieces).items()})
    return arrays


def _arrays(mesh: Any, in_pieces: bool) -> dict[str, Any]:
    to_numpy = _vtk("util.numpy_support", "vtk_to_numpy")
    arrays = {"types": np.zeros(0), "offsets": np.zeros(1, int), "connectivity": np.zeros(0, int)}
    fields = [(a.GetName(), a) for a in _named(mesh.GetFieldData())]
    vectors = [
        name
        for name, array in fields
        if array.GetNumberOfComponents() in (2, 3) and array.GetNumberOfTuples() > 1
    ]
    labels = [
        a.GetValue(k) for n, a in fields if n == "tag_names" for k in range(a.GetNumberOfValues())
    ]
    arrays |= {"field_vectors": np.array(vectors, str), "tag_names": np.array(labels, str)}
    if mesh.IsA("vtkPolyData") and mesh.GetNumberOfStrips():
        mesh = _filtered("vtkTriangleFilter", mesh)
    if mesh.GetNumberOfCells():
        if not mesh.IsA("vtkUnstructuredGrid"):
            mesh = _filtered("vtkAppendFilter", mesh)
        arrays["types"] = np.fromiter(map(mesh.GetCellType, range(mesh.GetNumberOfCells())), int)
        arrays["offsets"] = to_numpy(mesh.GetCells().GetOffsetsArray())
        arrays["connectivity"] = to_numpy(mesh.GetCells().GetConnectivityArray())
        if (ghosts := mesh.GetCellData().GetArray("vtkGhostType")) is not None:
            arrays["types"][to_numpy(ghosts).astype(int) & _HIDDEN_CELL > 0] = 0
    arrays["points"] = to_numpy(mesh.GetPoints().GetData())
    if in_pieces:
        # The pieces of a parallel run each have their own copy of the nodes that they share.
        _, first, copy_of = np.unique(arrays["points"], True, True, axis=0)
        arrays["connectivity"] = first[copy_of.ravel()][arrays["connectivity"]]
    for kind, data in (("point", mesh.GetPointData()), ("cell", mesh.GetCellData())):
        found = _named(data)
        arrays[f"{kind}_names"] = np.array([array.GetName() for array in found], dtype=str)
        for k, array in enumerate(found):
            arrays[f"{kind}{k}"] = to_numpy(array) if array.IsA("vtkDataArray") else np.zeros(0)
    return arrays


def _named(data: Any) -> list[Any]:
    found = [data.GetAbstractArray(k) for k in range(data.GetNumberOfArrays())]
    return [array for array in found if array is not None and array.GetName()]


def main(path: str, suffix: str, store: str, expanded_bytes: str) -> int:
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        memory = 2 * 2**30 + 4 * int(expanded_bytes)
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        data = _read(Path(path), suffix, Path(store).parent)
        in_pieces = suffix != ".vtm" and Path(path).read_bytes().count(b"<Piece ") > 1
        np.savez(store, **data_set_arrays(data, in_pieces))
    except Exception as error:
        print(" ".join(str(error).split()) or type(error).__name__)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
