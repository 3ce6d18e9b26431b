"""Medit's .mesh and .meshb, as Mmg, CGAL, FreeFEM and gmsh write them, through meshio."""

import re
import tempfile
from pathlib import Path

from defib.base.errors import InputError
from defib.geometry.formats.kinds import mesh_format
from defib.geometry.formats.raw import RawMesh
from defib.geometry.formats.source import as_utf8, expanded
from defib.geometry.formats.through_meshio import read_with_meshio

# The numbers in each entry of the sections that are read; a vertex has its coordinates too.
_WIDTHS = {
    **{"Vertices": 1, "Edges": 3, "Triangles": 4, "Quadrilaterals": 5, "Tetrahedra": 5},
    **{"Pyramids": 6, "Prisms": 7, "Hexahedra": 9, "Hexaedra": 9},
}
_CELLS = "(Tri|Quad|Tet|Pyr|Pri|Hex|Pent|Poly)"


def read_medit(path: Path) -> RawMesh:
    import meshio

    skipped: list[str] = []
    with expanded(path) as plain, tempfile.TemporaryDirectory(prefix="defib-") as folder:
        copy = Path(folder, "mesh" + mesh_format(path))
        if copy.suffix == ".mesh":
            copy.write_bytes(_tidied(as_utf8(plain, path), path, skipped))
        else:
            copy.symlink_to(plain.absolute())
        try:
            raw, complaints = read_with_meshio(meshio.medit.read, copy, path)
        except Exception as error:
            raise InputError(f"{path}: a damaged Medit mesh: {error or 'unreadable'}") from None
    if "End-of-file" in complaints:
        raise raw.error("has no End; is the file cut short?")
    for name in (*skipped, *re.findall(r"Gmf(\w+)", complaints)):
        if re.match(_CELLS, name):
            raise raw.error(f"has {name}, which are not read; save it at first order, or as .msh")
        raw.notes.append(f"left out its {name}")
    # Medit counts from 1, so a node 0 would wrap round.
    if any(block.nodes.min() < 0 for block in raw.blocks):
        raise raw.error("a cell uses node 0, but Medit counts nodes from 1")
    return raw


def _tidied(text: bytes, path: Path, skipped: list[str]) -> bytes:
    """The sections that meshio knows, laid out as it needs them, in full precision."""
    pieces = re.split(rb"(?<!\S)([A-Z][A-Za-z]{2}\w*)(?!\S)", re.sub(rb"#.*", b"", text))
    kept, dimension = [b"MeshVersionFormatted 2"], 0
    for name, body in zip(map(bytes.decode, pieces[1::2]), pieces[2::2], strict=True):
        count, *words = body.split() or [b""]
        if name == "Dimension":
            if count not in (b"2", b"3"):
                raise InputError(f"{path}: its Dimension should be 2 or 3")
            dimension = int(count)
            kept.append(b"Dimension " + count)
        elif name in _WIDTHS:
            width = _WIDTHS[name] + (dimension if name == "Vertices" else 0)
            if not re.fullmatch(rb"\d{1,18}", count) or int(count) * width != len(words):
                raise InputError(
                    f"{path}: {name} declares {count[:20].decode(errors='replace')} entries of "
                    f"{width} numbers, but {len(words):,} numbers follow; is the file cut short?"
                )
            kept += [name.encode(), count, b" ".join(words)] if words else []
        elif name not in ("MeshVersionFormatted", "End") and count != b"0":
            skipped.append(name[:40])
    if not dimension:
        raise InputError(f"{path}: not a Medit mesh: it has no Dimension")
    return b"\n".join([*kept, b"End\n"])
