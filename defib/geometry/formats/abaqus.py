"""The nodes, elements and element sets of an Abaqus input file.

meshio is not used: it keeps only the last *NODE block, ignores where instances are placed, and
gives sets to the wrong elements.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import InputError
from defib.geometry.formats.parts import joined
from defib.geometry.formats.raw import RawMesh, node_rows, whole_numbers
from defib.geometry.formats.rows import Rows, parse_rows
from defib.geometry.formats.source import text_bytes

_SOLIDS = {
    **{4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "wedge", 15: "wedge"},
    **dict.fromkeys((8, 20, 27), "hexahedron"),
}
_SURFACES = {3: "triangle", 6: "triangle"} | dict.fromkeys((4, 8, 9), "quadrilateral")
_FAMILIES = {
    r"(?:[A-Z]*C3D|Q3D|SC)(\d\d?)": _SOLIDS,
    r"(?:CP[SE]G?|D?CAX|[A-Z]*C2D|D?S|STRI|S?F?M3D|R3D)(\d)": _SURFACES,
    r"(?:T[23]D|DC1D)(\d)": {2: "line", 3: "line"},
}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_LEFT_OUT = {
    "ORIENTATION": "it may hold fibres",
    "DISTRIBUTION": "it may hold fibres",
    "TIE": "tied surfaces pass no current",
}
_MOST_FILES = 256


@dataclass(frozen=True)
class _Card:
    """A keyword with its options and its lines of data."""

    name: str
    options: dict[str, str]
    body: bytes
    path: Path
    line: int

    def rows(self) -> Rows:
        filled = re.sub(rb",(?=[ \t]*,[ \t,]*[^\s,])", b",0", self.body)
        return parse_rows(filled.replace(b",", b" "), self.path, self.line)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: *{self.name} {cause}")


@dataclass
class _Part:
    cards: list[_Card] = field(default_factory=list)
    placement: _Card | None = None


def read_abaqus(path: Path) -> RawMesh:
    cards = list(_cards(path, _Card("", {}, b"", path, 1), []))
    parts = [(name, _mesh(path, part)) for name, part in _parts(cards).items()]
    if not (parts := [(name, part) for name, part in parts if part.blocks]):
        raise InputError(f"{path}: not an Abaqus mesh: it has no *ELEMENT of a solid or a surface")
    # In Abaqus, instances that touch are not joined.
    raw = joined(path, parts, weld=False)
    names = {card.name for card in cards}
    for name in names & set(_LEFT_OUT):
        raw.concern(f"left out *{name}; {_LEFT_OUT[name]}")
    if "NSET" in names:
        raw.notes.append("left out the sets of nodes")
    return raw


def _cards(path: Path, current: _Card, opened: list[Path]) -> Iterator[_Card]:
    """The keywords in order. Data that an included file starts with belongs to `current`."""
    if len(opened) == _MOST_FILES:
        raise current.error(f"includes more than {_MOST_FILES} files; does one include itself?")
    opened.append(path)
    text = re.sub(rb"(?m)^[ \t]*\*\*.*", b"", text_bytes(path))
    pieces = re.split(rb"(?m)^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=))*.*)", text)
    line = 1
    for heading, body in zip([b"", *pieces[1::2]], pieces[::2], strict=True):
        name, *words = heading.decode().split(",")
        pairs = (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        name, line = " ".join(name.upper().split()), line + heading.count(b"\n")
        if heading and name != "INCLUDE":
            current = _Card(name, options, b"", path, line)
        if "INPUT" in options and name in ("INCLUDE", "NODE", "ELEMENT"):
            for card in _cards(path.parent / options["INPUT"].replace("\\", "/"), current, opened):
                yield (current := card)
        if body.strip() or (heading and name != "INCLUDE"):
            yield replace(current, body=body, path=path, line=line)
        line += body.count(b"\n")


def _parts(cards: list[_Card]) -> dict[str, _Part]:
    """The instances of the assembly or, where there is none, the parts themselves."""
    defined: dict[str, _Part] = {}
    placed: dict[str, _Part] = {}
    current = whole = _Part()
    for card in cards:
        name = card.options.get("NAME", "")
        if card.name in _GENERATORS and card.body.strip():
            raise card.error("is not supported; export the mesh with all its nodes written out")
        if card.name == "PART":
            current = defined.setdefault(name.upper(), _Part())
        elif card.name == "INSTANCE":
            if (part := defined.get(card.options.get("PART", "").upper())) is None:
                raise card.error("names a part that is not defined above it")
            current = placed[name] = _Part(list(part.cards), card)
        elif card.name in ("END PART", "END INSTANCE"):
            current = whole
        elif card.name in ("NODE", "ELEMENT", "ELSET"):
            owner = card.options.get("INSTANCE", "").upper()
            next((p for key, p in placed.items() if key.upper() == owner), current).cards.append(
                card
            )
    return {"model": whole} | (placed or defined)


def _mesh(path: Path, part: _Part) -> RawMesh:
    nodes = [_nodes(card) for card in part.cards if card.name == "NODE"]
    numbers = np.concatenate([np.empty(0, dtype=np.int64), *(own for own, _ in nodes)])
    points = np.vstack([np.empty((0, 3)), *(places for _, places in nodes)])
    raw = RawMesh(path, points if part.placement is None else _placed(points, part.placement))
    labels, sets = np.empty(0, dtype=np.int64), dict[str, str]()
    for card in (card for card in part.cards if card.name == "ELEMENT"):
        if (kind := _element_type(card.options.get("TYPE", ""))) is None:
            raw.concern(f"left out the elements of type {card.options.get('TYPE', '')[:20]!r}")
            continue
        entries = _elements(card, kind[1])
        raw.append(kind[0], node_rows(numbers, entries[:, 1:], path))
        if name := card.options.get("ELSET"):
            name = sets.setdefault(name.upper(), name)
            raw.add_to_set(name, len(labels) + np.arange(len(entries)))
        labels = np.concatenate([labels, entries[:, 0]])
    for card in (card for card in part.cards if card.name == "ELSET" and raw.blocks):
        # Abaqus/CAE makes a set for each side of each surface.
        if not re.fullmatch(r"_.*_S(\d|POS|NEG)", name := card.options.get("ELSET", "")):
            members = np.flatnonzero(_members(card, labels, raw, sets))
            raw.add_to_set(sets.setdefault(name.upper(), name), members)
    return raw


def _nodes(card: _Card) -> tuple[Integers, Floats]:
    if card.options.get("SYSTEM", "R").upper() != "R":
        raise card.error("is not in Cartesian coordinates; export it without SYSTEM")
    rows = card.rows()
    rows.require_width(3, 4, 7)
    points, solid = np.zeros((len(rows), 3)), np.flatnonzero(rows.widths > 3)
    points[:, :2] = rows.columns(1, 3).reshape(-1, 2)
    points[solid, 2] = rows[solid].columns(3, 4).ravel()
    return rows.integers(0, 1).ravel(), points


def _element_type(name: str) -> tuple[str, int] | None:
    for pattern, shapes in _FAMILIES.items():
        if (found := re.match(pattern, name.upper())) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    return None


def _elements(card: _Card, size: int) -> Integers:
    """Rows of a number and the nodes. A long element goes on over several lines."""
    rows = card.rows()
    ends = rows.starts + rows.widths
    odd = rows.starts // (size + 1) != (ends - 1) // (size + 1)
    odd[-1:] |= ends[-1:] % (size + 1) != 0
    if odd.any():
        raise rows.error(int(odd.argmax()), f"expected an element's number and {size} nodes")
    return whole_numbers(rows.values, "node numbers", card.path).reshape(-1, size + 1)


def _members(card: _Card, labels: Integers, raw: RawMesh, sets: dict[str, str]) -> Booleans:
    members = np.zeros(len(labels), dtype=bool)
    if "GENERATE" in card.options:
        rows = card.rows()
        rows.require_width(2, 3)
        for row in range(len(rows)):
            first, last, step = [*whole_numbers(rows.row(row), "ranges", card.path), 1][:3]
            members |= (labels >= first) & (labels <= last) & ((labels - first) % max(step, 1) == 0)
        return members
    words = [word.strip().strip('"') for word in re.split(r"[,\n]", card.body.decode())]
    listed = [int(word) for word in words if re.fullmatch(r"[0-9]{1,18}", word)]
    for word in (word for word in words if word and not re.fullmatch(r"[0-9]{1,18}", word)):
        if word.upper() not in sets:
            raw.concern(f"left {word[:40]!r} out of the set {card.options.get('ELSET')!r}")
            break
        members[raw.cell_sets.get(sets[word.upper()], [])] = True
    return members | np.isin(labels, listed)


def _placed(points: Floats, instance: _Card) -> Floats:
    """An instance is moved, and then turned about the line through two points."""
    from scipy.spatial.transform import Rotation

    rows = instance.rows()
    if rows.widths.tolist() not in ([], [3], [3, 7]) or not (abs(rows.values) < 1e30).all():
        raise instance.error("needs a line of 3 numbers to move it, then one of 7 to turn it")
    points = points + (rows.row(0) if len(rows) else 0.0)
    if len(rows) < 2:
        return points
    start, axis, degrees = rows.row(1)[:3], rows.row(1)[3:6] - rows.row(1)[:3], rows.row(1)[6]
    turn = Rotation.from_rotvec(np.radians(degrees) * axis / (np.linalg.norm(axis) or np.inf))
    return np.asarray(start + (points - start) @ turn.as_matrix().T)
