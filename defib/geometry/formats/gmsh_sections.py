"""The sections of a gmsh file, and their numbers, whether text or binary."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.geometry.formats.raw import whole_numbers
from defib.geometry.formats.rows import Rows, parse_rows
from defib.geometry.formats.source import as_utf8, expanded, first_bytes

_Kind = Literal["int", "size", "float"]
_FORMAT = re.compile(rb"\$MeshFormat\s+([\d.]{1,8})\s+([01])\s+([48])[ \t\r]*\n")


@dataclass(frozen=True)
class GmshSection:
    path: Path
    name: str
    body: bytes
    line: int
    #: The NumPy type of each kind of number in a binary file; empty for text.
    layout: dict[_Kind, str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: ${self.name} {cause}")

    def rows(self) -> Rows:
        return parse_rows(self.body, self.path, self.line)

    def numbers(self) -> "Numbers":
        return Numbers(self)

    def after_lines(self, count: int) -> tuple[list[bytes], "GmshSection"]:
        *lines, rest = self.body.split(b"\n", count)
        if len(lines) < count:
            raise self.error("is shorter than its counts say")
        return lines, replace(self, body=rest, line=self.line + count)

    def after_count(self) -> tuple[int, "GmshSection"]:
        (line,), rest = self.after_lines(1)
        if not re.fullmatch(rb"\d{1,18}", line.strip()):
            raise self.error("lacks a count")
        return int(line), rest


class Numbers:
    """A section read in order. No count is believed until its numbers are seen to be there."""

    def __init__(self, section: GmshSection) -> None:
        self.section = section
        self._values = None if section.layout else section.rows().values
        self._place = 0

    def _advance(self, length: int) -> int:
        available = len(self.section.body if self._values is None else self._values)
        if self._place + length > available:
            raise self.section.error("is shorter than its counts say")
        self._place += length
        return self._place - length

    def _take(self, count: int, kind: _Kind) -> NDArray[Any]:
        if self._values is not None:
            return self._values[self._advance(count) : self._place]
        dtype = np.dtype(self.section.layout[kind])
        return np.frombuffer(self.section.body, dtype, count, self._advance(count * dtype.itemsize))

    def floats(self, count: int) -> Floats:
        return self._take(count, "float").astype(float, copy=False)

    def integers(self, count: int, kind: _Kind = "size") -> Integers:
        return self._whole(self._take(count, kind))

    def _whole(self, values: NDArray[Any]) -> Integers:
        return whole_numbers(values, f"counts and tags in ${self.section.name}", self.section.path)

    def count(self, kind: _Kind = "size") -> int:
        value = int(self.integers(1, kind)[0])
        if value < 0:
            raise self.section.error(f"has a negative count or number, {value}")
        return value

    def numbered_rows(self, count: int, width: int) -> tuple[Integers, Floats]:
        if self._values is not None:
            rows = self.floats(count * (1 + width)).reshape(count, 1 + width)
            return self._whole(rows[:, 0]), rows[:, 1:]
        layout = self.section.layout
        dtype = np.dtype([("number", layout["int"]), ("values", layout["float"], (width,))])
        start = self._advance(count * dtype.itemsize)
        records = np.frombuffer(self.section.body, dtype, count, start)
        return self._whole(records["number"]), records["values"].astype(float)

    def finish(self, declared: int, found: int) -> None:
        if declared != found:
            raise self.section.error(f"declares {declared:,} entries, but has {found:,}")
        if self._values is not None and self._place < len(self._values):
            raise self.section.error("is longer than its counts say")


def read_sections(path: Path) -> tuple[int, list[GmshSection]]:
    """The major version, and the sections in order."""
    with expanded(path) as plain:
        heading = _FORMAT.search(first_bytes(plain, 4096))
        binary = heading is not None and heading[2] == b"1"
        data = plain.read_bytes() if binary else as_utf8(plain, path)
    heading = _FORMAT.search(data, 0, 4096)
    if heading is None:
        raise InputError(
            f"{path}: not a gmsh 2.2 or 4.1 file: it lacks a valid $MeshFormat; "
            "open it in gmsh, and save it in one of those"
        )
    version = heading[1].decode()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"{path}: gmsh format {version} is not supported; save as 2.2 or 4.1")
    order = "<" if data[heading.end() : heading.end() + 1] == b"\1" else ">"
    layout: dict[_Kind, str] = {}
    if heading[2] == b"1":
        layout = {"int": order + "i4", "size": f"{order}i{int(heading[3])}", "float": order + "f8"}

    sections, place, line = [], 0, 1
    opening = re.compile(rb"\$(\w{1,40})[ \t\r]*\n")
    while start := opening.search(data, place):
        name = start[1].decode()
        stop = data.find(b"$End" + start[1], start.end())
        if stop < 0:
            raise InputError(f"{path}: ${name} has no $End{name}; is the file cut short?")
        line += data.count(b"\n", place, start.end())
        sections.append(GmshSection(path, name, data[start.end() : stop], line, layout))
        line += data.count(b"\n", start.end(), stop)
        place = stop + 1
    return int(version[0]), sections
