"""What VTK passes over in silence when it reads an STL or PLY surface."""

import re

from defib.geometry.formats.raw import RawMesh

_PLY_GEOMETRY = {"x", "y", "z", "nx", "ny", "nz", "vertex_indices", "vertex_index"}
_PLY_LOOKS = {"red", "green", "blue", "alpha", "u", "v", "s", "t", "texcoord"}
_PLY_BYTES = {"char": 1, "short": 2, "int": 4, "float": 4, "double": 8}
_PLY_BYTES |= {f"{kind}{8 * size}": size for kind in ("int", "float") for size in (1, 2, 4, 8)}


def check_surface(raw: RawMesh, data: bytes, suffix: str) -> None:
    raw.often_a_boundary = True
    (_check_stl if suffix == ".stl" else _check_ply)(raw, data)


def _check_stl(raw: RawMesh, data: bytes) -> None:
    if re.search(rb"(?i)\A\s*solid.*\s+facet\s", data[:1024]):
        if not re.search(rb"(?i)endsolid", data[-1024:]):
            raise raw.error("has no endsolid; is the file cut short?")
    elif len(data) < 84 + 50 * (declared := int.from_bytes(data[80:84], "little")):
        raise raw.error(f"declares {declared:,} triangles, but is cut short")
    if len(set(raw.cell_data.get("STLSolidLabeling", [0]))) == 1:
        raw.cell_data.clear()


def _check_ply(raw: RawMesh, data: bytes) -> None:
    header, _, body = data.partition(b"end_header")
    corners = sum(block.nodes.size for block in raw.blocks)
    count = numbers = size = 0
    for kind, *words in filter(None, map(str.split, header.decode(errors="replace").splitlines())):
        if kind == "element" and re.fullmatch(r"[0-9]{1,18}", "".join(words[1:])):
            count = int(words[1])
        elif kind == "property" and len(words) > 1:
            *types, name = words[words[0] == "list" :]
            counts = (count, corners if name.startswith("vertex_ind") else 0)
            for times, own in zip(counts, types, strict=False):
                numbers, size = numbers + times, size + times * _PLY_BYTES.get(own.lstrip("u"), 1)
            if name not in _PLY_GEOMETRY | _PLY_LOOKS:
                raw.concern(f"left out the property {name!r}; `meshio convert` keeps it in a .vtu")
    if len(body.split()) < numbers if b"format ascii" in header else len(body) <= size:
        raise raw.error("holds less than its header declares; is the file cut short?")
