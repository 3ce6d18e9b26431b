"""A mesh with named fields as XDMF and HDF5, for ParaView and for redrawing figures."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike, NDArray

from defib.base.errors import InputError
from defib.base.files import atomic_path, write_text
from defib.base.hdf5 import h5py
from defib.geometry.mesh import Mesh
from defib.geometry.series import Fields

FORMAT_VERSION = 1
_CENTRES = {"node": "Node", "cell": "Cell"}

Named = Mapping[str, ArrayLike]


def write_fields(
    path: Path,
    mesh: Mesh,
    node_fields: Named | None = None,
    cell_fields: Named | None = None,
    times: ArrayLike = (),
    node_series: Named | None = None,
    cell_series: Named | None = None,
) -> None:
    """Write `path` and the `.h5` file beside it, with the mesh's own tags, fibres and numbering."""
    times = np.asarray(times, dtype=float)
    if np.any(np.diff(times) <= 0):
        raise ValueError("the times of a series must increase")
    own_cell_fields = {"tag": mesh.tags, "fibre": mesh.fibres, "sheet": mesh.sheets}
    static = {
        "node": {"source_node": mesh.source_nodes, **(node_fields or {})},
        "cell": {**own_cell_fields, **(cell_fields or {})},
    }
    series = {"node": node_series or {}, "cell": cell_series or {}}
    sizes = {"node": len(mesh.points), "cell": len(mesh.cells)}
    heavy = path.with_suffix(".h5")
    # Through a Python file, so that a full disk is an OSError and not a crash inside HDF5.
    with (
        atomic_path(heavy) as temporary,
        temporary.open("w+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        file.attrs["defib"] = json.dumps(_description(mesh))
        file["points"], file["cells"], file["times"] = _in_space(mesh.points), mesh.cells, times
        for centre, size in sizes.items():
            group = file.create_group(f"{centre}_fields", track_order=True)
            for name, values in static[centre].items():
                if values is not None:
                    group[_key(name)] = _checked(name, values, size)
            group = file.create_group(f"{centre}_series", track_order=True)
            for name, frames in series[centre].items():
                _write_series(group, name, frames, len(times), size)
        light = _light_data(file, heavy.name, mesh.cell_type)
    write_text(path, light)


def read_fields(path: Path, by_frame: bool = False) -> Fields:
    """Read what `write_fields` wrote. `by_frame` leaves each series' frames until they are used."""
    with _opened(path.with_suffix(".h5")) as file:
        return _read(file, path.with_suffix(".h5") if by_frame else None)


@dataclass(frozen=True)
class _StoredSeries:
    heavy: Path
    group: str
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, rows: int | list[int]) -> NDArray[Any]:
        if isinstance(rows, list):
            return np.array([self[row] for row in rows])
        key = str(range(self.count)[rows])
        with _opened(self.heavy) as file:
            return file[self.group][key][()]


@contextmanager
def _opened(heavy: Path) -> Iterator[h5py.File]:
    try:
        with heavy.open("rb") as stream, h5py.File(stream, "r") as file:
            yield file
    except (OSError, KeyError, ValueError) as error:
        cause = "is damaged or was not written by defib" if heavy.exists() else "is missing"
        raise InputError(f"{heavy} {cause}") from error


def _description(mesh: Mesh) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "cell_type": mesh.cell_type,
        "unit": mesh.unit,
        "coordinates": mesh.points.shape[1],
        "tag_names": {name: int(tag) for name, tag in mesh.tag_names.items()},
        "grid": mesh.grid and [int(count) for count in mesh.grid],
    }


def _key(name: str) -> str:
    """A name that HDF5 and XDMF's `file:/path` do not split."""
    return name.replace("%", "%25").replace("/", "%2F").replace(":", "%3A")


def _name(key: str) -> str:
    return key.replace("%3A", ":").replace("%2F", "/").replace("%25", "%")


def _in_space(vectors: NDArray[Any]) -> NDArray[Any]:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def _checked(name: str, values: ArrayLike, size: int) -> NDArray[Any]:
    array = np.asarray(values)
    if array.shape not in ((size,), (size, 2), (size, 3)):
        raise ValueError(f"field {name} has shape {array.shape}, for {size} places")
    if array.dtype.kind != "f":
        array = array.astype(np.int32 if array.dtype.itemsize < 4 else np.int64)
    return _in_space(array) if array.ndim == 2 else array


def _write_series(parent: h5py.Group, name: str, frames: Any, count: int, size: int) -> None:
    if len(frames) != count or count == 0:
        raise ValueError(f"series {name} has {len(frames)} frames, for {count} times")
    # A data set per frame: ParaView's three XDMF readers disagree about hyperslabs.
    group = parent.create_group(_key(name))
    for index, frame in enumerate(frames):
        group[str(index)] = _checked(name, frame, size)


def _light_data(file: h5py.File, heavy_name: str, cell_type: str) -> str:
    def add(parent: ElementTree.Element, tag: str, data: h5py.Dataset, **attributes: str) -> None:
        item = ElementTree.SubElement(
            ElementTree.SubElement(parent, tag, attributes),
            "DataItem",
            Dimensions=" ".join(map(str, data.shape)),
            NumberType="Float" if data.dtype.kind == "f" else "Int",
            Precision=str(data.dtype.itemsize),
            Format="HDF",
        )
        item.text = f"{heavy_name}:{data.name}"

    root = ElementTree.Element("Xdmf", Version="3.0")
    parent = ElementTree.SubElement(root, "Domain")
    times = file["times"][()].tolist()
    if times:
        parent = ElementTree.SubElement(
            parent, "Grid", Name="tissue", GridType="Collection", CollectionType="Temporal"
        )
    count = str(len(file["cells"]))
    for index in range(max(len(times), 1)):
        grid = ElementTree.SubElement(parent, "Grid", Name="tissue", GridType="Uniform")
        if times:
            ElementTree.SubElement(grid, "Time", Value=repr(times[index]))
        add(grid, "Topology", file["cells"], TopologyType=cell_type.title(), NumberOfElements=count)
        add(grid, "Geometry", file["points"], GeometryType="XYZ")
        for name, centre, data in _attributes(file, index):
            kind = "Scalar" if data.ndim == 1 else "Vector"
            add(grid, "Attribute", data, Name=name, AttributeType=kind, Center=centre)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"


def _attributes(file: h5py.File, index: int) -> Iterator[tuple[str, str, h5py.Dataset]]:
    for centre, label in _CENTRES.items():
        for key, frames in file[f"{centre}_series"].items():
            yield _name(key), label, frames[str(index)]
        for key, data in file[f"{centre}_fields"].items():
            yield _name(key), label, data


def _read(file: h5py.File, source: Path | None) -> Fields:
    about = json.loads(file.attrs["defib"])
    times = file["times"][()]

    def values(data: h5py.Dataset) -> NDArray[Any]:
        return data[()] if data.ndim == 1 else data[()][:, : about["coordinates"]]

    def static(centre: str) -> dict[str, NDArray[Any]]:
        return {_name(key): values(data) for key, data in file[f"{centre}_fields"].items()}

    def frames(group: h5py.Group) -> Any:
        if source is not None and group["0"].ndim == 1:
            return _StoredSeries(source, group.name, len(times))
        return np.array([values(group[str(index)]) for index in range(len(times))])

    def series(centre: str) -> dict[str, NDArray[Any]]:
        return {_name(key): frames(group) for key, group in file[f"{centre}_series"].items()}

    nodes, cells = static("node"), static("cell")
    mesh = Mesh(
        points=np.ascontiguousarray(values(file["points"])),
        cells=file["cells"][()],
        cell_type=about["cell_type"],
        unit=about["unit"],
        tags=cells.pop("tag", None),
        tag_names=about["tag_names"],
        fibres=cells.pop("fibre", None),
        sheets=cells.pop("sheet", None),
        source_nodes=nodes.pop("source_node", None),
        grid=tuple(about["grid"]) if about["grid"] else None,
        is_sound=True,
    )
    return Fields(mesh, nodes, cells, times, series("node"), series("cell"))
