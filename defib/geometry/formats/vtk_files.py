"""VTK's formats: through meshio where it reads them whole, or else through VTK itself."""

import contextlib
import io
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Integers
from defib.base.errors import InputError
from defib.geometry.formats.raw import SHAPES, Block, RawMesh, whole_numbers
from defib.geometry.formats.source import as_utf8, expanded, first_bytes, format_suffix
from defib.geometry.formats.vtk_expansion import ExpandsTooFar, limited_expansion
from defib.geometry.limits import check_size, expanded_limit

_MESHIO_SHAPES = {shape: shape for shape in SHAPES} | {
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
}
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
_UNSUPPORTED = {6: "triangle strip", _POLYGON: "polygon", 41: "convex point set", 42: "polyhedron"}


def read_vtk(path: Path) -> RawMesh:
    suffix = format_suffix(path)
    with expanded(path) as plain, tempfile.TemporaryDirectory(prefix="defib-") as folder:
        # A .pvtu file must stay beside its pieces.
        if suffix != ".pvtu" and _is_resaved_text(first_bytes(plain, 1024)):
            text = re.sub(
                rb'\A(<\?xml[^>]*?) encoding="[^"]*"', rb"\1", as_utf8(plain, path).lstrip()
            )
            plain = Path(folder, "mesh" + suffix)
            plain.write_bytes(text)
        raw = None
        if suffix in (".vtk", ".vtu", ".vtp"):
            cells = _declared_cells(plain.read_bytes(), suffix, path)
            raw = _read_with_meshio(plain, path, cells) if cells else None
        return raw or _read_with_vtk(plain, path, Path(folder, "mesh.npz"))


def _is_resaved_text(head: bytes) -> bool:
    """Whether an editor left a byte-order mark, blank lines or old line ends, as VTK never does."""
    if head.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff", b"#\0", b"<\0", b"\0#", b"\0<")):
        return True
    returns_only = b"\r" in head and b"\n" not in head
    return head.lstrip().startswith((b"# vtk", b"<")) and (head[:1].isspace() or returns_only)


def _declared_cells(data: bytes, suffix: str, path: Path) -> int | None:
    """Refuse counts that the file cannot hold. The cells of a lone unstructured grid, if it is."""
    if suffix == ".vtk":
        if not data[:64].lower().startswith(b"# vtk datafile"):
            raise InputError(f"{path}: not a VTK file: it does not start with '# vtk DataFile'")
        pattern = rb"\n(POINTS|CELLS|CELL_TYPES|POLYGONS|POINT_DATA|CELL_DATA) +(\d{1,30})"
        room, grid = len(data), b"UNSTRUCTURED_GRID" in data[:1024]
    else:
        if b"<VTKFile" not in data[:4096]:
            raise InputError(f"{path}: not a VTK XML file: it has no <VTKFile>")
        pattern = rb"NumberOf(Points|Cells|Polys)=[\"'] *(\d{1,30})"
        room = expanded_limit(len(data)) // 8 if b"compressor" in data[:4096] else len(data)
        grid = b"<UnstructuredGrid" in data[:4096]
    counts = [(name.decode(), int(count)) for name, count in re.findall(pattern, data)]
    for name, count in counts:
        if count > room:
            raise InputError(
                f"{path}: declares {count:,} for {name}, more than {len(data):,} bytes can hold"
            )
        check_size(*((count, 0) if name.lower() == "points" else (0, count)), str(path))
    cells = [count for name, count in counts if name in ("CELL_TYPES", "Cells")]
    return cells[0] if grid and len(cells) == 1 else None


def _read_with_meshio(plain: Path, path: Path, cells: int) -> RawMesh | None:
    """None wherever meshio fails or skips cells; VTK then reads the file or says what is wrong."""
    import meshio

    read = meshio.vtk.read if format_suffix(path) == ".vtk" else meshio.vtu.read
    complaints, limit = io.StringIO(), expanded_limit(plain.stat().st_size)
    try:
        with contextlib.redirect_stderr(complaints), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with limited_expansion(limit):
                mesh = read(str(plain))
        raw = RawMesh(path, np.asarray(mesh.points, dtype=float), point_data=dict(mesh.point_data))
        for block in mesh.cells:
            shape = _MESHIO_SHAPES[block.type.rstrip("0123456789")]
            raw.append(shape, whole_numbers(block.data, "node numbers", path))
        raw.cell_data = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    except ExpandsTooFar:
        raise InputError(
            f"{path}: its arrays expand to more than {limit // 2**20:,} MiB, too much for a file "
            "of its size; save it without compression if that is right"
        ) from None
    except Exception:  # meshio's failures are of every type, and rarely name a cause
        return None
    return raw if raw.cell_count == cells and not complaints.getvalue() else None


def _read_with_vtk(plain: Path, path: Path, store: Path) -> RawMesh:
    """In a process of its own, since VTK may crash or hang on a damaged file."""
    size = plain.stat().st_size
    script = Path(__file__).with_name("vtk_process.py")
    command = [sys.executable, "-P", script, plain.absolute(), store, str(expanded_limit(size))]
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
        arrays: dict[str, Any] = dict(stored)
    raw = RawMesh(path, arrays["points"].astype(float))
    _add_cells(raw, arrays["types"], arrays["offsets"], arrays["connectivity"])
    for kind, data in (("point", raw.point_data), ("cell", raw.cell_data)):
        data.update({str(n): arrays[f"{kind}{k}"] for k, n in enumerate(arrays[f"{kind}_names"])})
    return raw


def _add_cells(raw: RawMesh, types: Integers, offsets: Integers, connectivity: Integers) -> None:
    sizes = np.diff(offsets)
    if len(sizes) != len(types) or (sizes < 0).any() or offsets[-1] > len(connectivity):
        raise raw.error("its cell types, offsets and connectivity do not agree")
    for code in np.unique(types).tolist():
        for size in np.unique(sizes[types == code]).tolist():
            polygon = {3: "triangle", 4: "quadrilateral"}.get(size) if code == _POLYGON else None
            shape = polygon or _VTK_SHAPES.get(code)
            positions = np.flatnonzero((types == code) & (sizes == size))
            if shape is None:
                name = _UNSUPPORTED.get(code, f"VTK type {code}")
                raise raw.error(
                    f"has {len(positions):,} {name} cells of {size} nodes, which are not "
                    "supported; convert them with ParaView's Tetrahedralize filter"
                )
            nodes = connectivity[offsets[positions, None] + np.arange(size)].astype(np.int64)
            raw.blocks.append(Block(shape, nodes, positions))
