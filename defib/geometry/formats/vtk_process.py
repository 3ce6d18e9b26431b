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
    ".pvtu": ("vtkIOXML", "vtkXMLPUnstructuredGridReader"),
}
# VTK pads a text array that the file's end cuts short, and says nothing. A word after the end
# makes that an error; in a whole file the only complaint is of the word itself.
_END = "past_the_end_of_the_file"
_SOURCE_OF_MESSAGE = r".*: In .*, line \d+\n|\w+ \(0x\w+\): | for file: .*"


def _vtk(module: str, name: str) -> Any:
    return getattr(importlib.import_module(f"vtkmodules.{module}"), name)


def _read(path: Path, scratch: Path) -> Any:
    messages = _vtk("vtkCommonCore", "vtkStringOutputWindow")()
    messages.SetInstance(messages)
    reader = _vtk(*_READERS[path.suffix.lower()])()
    if path.suffix.lower() == ".vtk":
        for kind in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
        data = path.read_bytes()
        if re.search(rb"(?im)^\s*ascii\s*$", data[:1024]):
            path = scratch / "marked.vtk"
            path.write_bytes(data + f"\n\n{_END}\n".encode())
    reader.SetFileName(str(path))
    reader.Update()
    for message in messages.GetOutput().split("\n\n"):
        if message.strip() and _END not in message:
            raise ValueError(re.sub(_SOURCE_OF_MESSAGE, "", message))
    return reader.GetOutput()


def _filtered(name: str, mesh: Any) -> Any:
    step = _vtk("vtkFiltersCore", name)()
    step.SetInputData(mesh)
    step.Update()
    return step.GetOutput()


def _arrays(path: Path, scratch: Path) -> dict[str, Any]:
    to_numpy = _vtk("util.numpy_support", "vtk_to_numpy")
    mesh = _read(path, scratch)
    if mesh is None or not mesh.GetNumberOfPoints():
        raise ValueError("it holds no points")
    arrays = {"types": np.zeros(0), "offsets": np.zeros(1, int), "connectivity": np.zeros(0, int)}
    if mesh.IsA("vtkPolyData") and mesh.GetNumberOfStrips():
        mesh = _filtered("vtkTriangleFilter", mesh)
    if mesh.GetNumberOfCells():
        if not mesh.IsA("vtkUnstructuredGrid"):
            mesh = _filtered("vtkAppendFilter", mesh)
        arrays["types"] = np.fromiter(map(mesh.GetCellType, range(mesh.GetNumberOfCells())), int)
        arrays["offsets"] = to_numpy(mesh.GetCells().GetOffsetsArray())
        arrays["connectivity"] = to_numpy(mesh.GetCells().GetConnectivityArray())
    arrays["points"] = to_numpy(mesh.GetPoints().GetData())
    if path.read_bytes().count(b"<Piece ") > 1:
        # The pieces of a parallel run each have their own copy of the nodes that they share.
        _, first, copy_of = np.unique(arrays["points"], True, True, axis=0)
        arrays["connectivity"] = first[copy_of.ravel()][arrays["connectivity"]]
    for kind, data in (("point", mesh.GetPointData()), ("cell", mesh.GetCellData())):
        found = [data.GetArray(k) for k in range(data.GetNumberOfArrays())]
        found = [array for array in found if array is not None and array.GetName()]
        arrays[f"{kind}_names"] = np.array([array.GetName() for array in found], dtype=str)
        arrays.update({f"{kind}{k}": to_numpy(array) for k, array in enumerate(found)})
    return arrays


def main(path: str, store: str, expanded_bytes: str) -> int:
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        memory = 2 * 2**30 + 4 * int(expanded_bytes)
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        np.savez(store, **_arrays(Path(path), Path(store).parent))
    except Exception as error:
        print(" ".join(str(error).split()) or type(error).__name__)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
