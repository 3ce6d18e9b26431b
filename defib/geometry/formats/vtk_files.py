"""The formats that VTK reads: through meshio where it reads them whole, or else through VTK."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from defib.base.arrays import Integers
from defib.base.errors import InputError
from defib.geometry.formats.kinds import VTK_XML, mesh_format
from defib.geometry.formats.parts import joined
from defib.geometry.formats.raw import TENSOR_ORDER, Block, RawMesh
from defib.geometry.formats.source import as_utf8, expanded, first_bytes
from defib.geometry.formats.surfaces import check_surface
from defib.geometry.formats.through_meshio import read_with_meshio
from defib.geometry.formats.vtk_expansion import ExpandsTooFar, limited_expansion
from defib.geometry.limits import check_size, expanded_limit

_VTK_TYPES = {
    "vertex": (1, 2),
    "line": (3, 4, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_VTK_SHAPES = {code: shape for shape, codes in _VTK_TYPES.items() for code in codes}
_POLYGON = 7
_IN_TENSOR_ORDER = (8, 11)
_WITH_OTHER_FILES = (".pvtu", ".pvtp", ".vtm", ".case")
_UNSUPPORTED = {6: "triangle strip", _POLYGON: "polygon", 41: "convex point set", 42: "polyhedron"}


def read_vtk(path: Path) -> RawMesh:
    suffix = mesh_format(path)
    with expanded(path) as plain, tempfile.TemporaryDirectory(prefix="defib-") as folder:
        if suffix not in _WITH_OTHER_FILES and _is_resaved_text(first_bytes(plain, 1024), suffix):
            text = re.sub(
                rb'\A(<\?xml[^>]*?) encoding="[^"]*"', rb"\1", as_utf8(plain, path).lstrip()
            )
            plain = Path(folder, "mesh" + suffix)
            plain.write_bytes(text)
        if suffix == ".vtk" or suffix in VTK_XML:
            cells = _declared_cells(plain.read_bytes(), suffix, path)
            if cells and (raw := _read_with_meshio(plain, path, suffix, cells)):
                return raw
        raw = _read_with_vtk(plain, path, suffix, Path(folder, "mesh.npz"))
        if suffix in (".stl", ".ply"):
            check_surface(raw, plain.read_bytes(), suffix)
        return raw


def _is_resaved_text(head: bytes, suffix: str) -> bool:
    """Whether an editor left a byte-order mark, blank lines or old line ends, as VTK never does."""
    if head.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff", b"#\0", b"<\0", b"\0#", b"\0<")):
        return True
    if suffix in (".stl", ".ply"):
        return b"\0" not in head and bool(re.search(rb"(?i)format ascii|facet\s+normal", head))
    returns_only = b"\r" in head and b"\n" not in head
    return head.lstrip().startswith((b"# vtk", b"<")) and (head[:1].isspace() or returns_only)


def _declared_cells(data: bytes, suffix: str, path: Path) -> int | None:
    """Refuse counts that the file cannot hold. The cells of a lone unstructured grid, if it is."""
    if suffix == ".vtk":
        if not data[:64].lower().startswith(b"# vtk datafile"):
            raise InputError(f"{path}: not a VTK file: it does not start with '# vtk DataFile'")
        pattern = rb"\n(POINTS|CELLS|CELL_TYPES|POLYGONS|POINT_DATA|CELL_DATA) +(\d{1,30})"
        # meshio drops field data without a word.
        has_fields = re.search(rb"(?i)DATASET \w+\s+FIELD", data[:1024])
        room, grid = len(data), b"UNSTRUCTURED_GRID" in data[:1024] and not has_fields
    else:
        if b"<VTKFile" not in data[:4096]:
            raise InputError(f"{path}: not a VTK XML file: it has no <VTKFile>")
        pattern = rb"NumberOf(Points|Cells|Polys)=[\"'] *(\d{1,30})"
        room = expanded_limit(len(data)) // 8 if b"compressor" in data[:4096] else len(data)
        fields = data[: max(data.find(b"</FieldData>"), 0)].partition(b"<FieldData>")[2]
        has_fields = re.search(rb'NumberOfComponents="[23]"|"tag_names"', fields)
        grid = b"<UnstructuredGrid" in data[:4096] and not has_fields
    counts = [(name.decode(), int(count)) for name, count in re.findall(pattern, data)]
    for name, count in counts:
        if count > room:
            raise InputError(
                f"{path}: declares {count:,} for {name}, more than {len(data):,} bytes can hold"
            )
        check_size(*((count, 0) if name.lower() == "points" else (0, count)), str(path))
    cells = [count for name, count in counts if name in ("CELL_TYPES", "Cells")]
    return cells[0] if grid and len(cells) == 1 else None


def _read_with_meshio(plain: Path, path: Path, suffix: str, cells: int) -> RawMesh | None:
    """None wherever meshio fails or skips cells; VTK then reads the file or says what is wrong."""
    import meshio

    read = meshio.vtk.read if suffix == ".vtk" else meshio.vtu.read
    limit = expanded_limit(plain.stat().st_size)
    try:
        with limited_expansion(limit):
            raw, complaints = read_with_meshio(read, plain, path)
    except ExpandsTooFar:
        raise InputError(
            f"{path}: its arrays expand to more than {limit // 2**20:,} MiB, too much for a file "
            "of its size; save it without compression if that is right"
        ) from None
    except Exception:
        return None
    if suffix == ".vtk":
        # The legacy format writes a space or an accent in a name as %XX.
        raw.point_data = {unquote(name): values for name, values in raw.point_data.items()}
        raw.cell_data = {unquote(name): values for name, values in raw.cell_data.items()}
    return raw if raw.cell_count == cells and not complaints else None


def _read_with_vtk(plain: Path, path: Path, suffix: str, store: Path) -> RawMesh:
    """In a process of its own, since VTK may crash or hang on a damaged file."""
    size = plain.stat().st_size
    if suffix in _WITH_OTHER_FILES:
        beside = (*plain.parent.glob("*"), *plain.with_suffix("").glob("*"))
        size = sum(file.stat().st_size for file in beside if file.is_file())
    script = Path(__file__).with_name("vtk_process.py")
    command = [sys.executable, "-P", script, plain.absolute(), suffix, store, expanded_limit(size)]
    try:
        child = subprocess.run(
            list(map(str, command)), capture_output=True, timeout=60 + size / 1e6, check=False
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: VTK did not finish reading it; is it damaged?") from None
    if child.returncode:
        cause = child.stdout.decode(errors="replace").strip().replace(str(plain), path.name)
        raise InputError(f"{path}: damaged or cut short: {cause[:300] or 'VTK crashed on it'}")
    with np.load(store) as stored:
        return raw_from_arrays(path, dict(stored))


def raw_from_arrays(path: Path, arrays: dict[str, Any]) -> RawMesh:
    """The mesh behind the arrays that `vtk_process` makes of a data set."""
    parts = []
    for block, name in enumerate(arrays["blocks"]):
        raw = RawMesh(path, arrays[f"{block}points"].astype(float))
        _add_cells(raw, *(arrays[f"{block}{key}"] for key in ("types", "offsets", "connectivity")))
        for kind, data in (("point", raw.point_data), ("cell", raw.cell_data)):
            for k, label in enumerate(arrays[f"{block}{kind}_names"]):
                data[str(label)] = arrays[f"{block}{kind}{k}"]
        for entry in arrays[f"{block}field_vectors"]:
            raw.concern(f"left out the field data {str(entry)!r}; store it by node or by cell")
        for entry in arrays[f"{block}tag_names"]:
            if named := re.fullmatch(r"(-?[0-9]{1,18}) (.+)", entry):
                raw.region_names.append((named[2], raw.dimension, int(named[1])))
        parts.append((str(name), raw))
    return joined(path, parts)


def _add_cells(raw: RawMesh, types: Integers, offsets: Integers, connectivity: Integers) -> None:
    sizes = np.diff(offsets)
    if len(sizes) != len(types) or (sizes < 0).any() or offsets[-1] > len(connectivity):
        raise raw.error("its cell types, offsets and connectivity do not agree")
    for code in np.unique(types).tolist():
        if not code:
            # Empty or hidden cells keep their rows in the arrays, as vertices.
            positions = np.flatnonzero(types == 0)
            raw.blocks.append(Block("vertex", np.zeros((len(positions), 1), np.int64), positions))
            raw.notes.append(f"took {len(positions):,} empty or hidden cells as vertices")
            continue
        for size in np.unique(sizes[types == code]).tolist():
            polygon = {3: "triangle", 4: "quadrilateral"}.get(size) if code == _POLYGON else None
            shape = polygon or _VTK_SHAPES.get(code)
            positions = np.flatnonzero((types == code) & (sizes == size))
            if code == _POLYGON and size < 3:
                raise raw.error(f"damaged or cut short: {len(positions):,} faces have no area")
            if shape is None:
                name = _UNSUPPORTED.get(code, f"VTK type {code}")
                raise raw.error(
                    f"has {len(positions):,} {name} cells of {size} nodes, which are not "
                    "supported; convert them with ParaView's Tetrahedralize filter"
                )
            nodes = connectivity[offsets[positions, None] + np.arange(size)].astype(np.int64)
            if code in _IN_TENSOR_ORDER and size == len(TENSOR_ORDER[shape]):
                nodes = nodes[:, TENSOR_ORDER[shape]]
            raw.blocks.append(Block(shape, nodes, positions))
