"""Lines of numbers, parsed in bulk, with errors that name the line."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.geometry.formats.raw import is_whole

_PIECE_BYTES = 2**20
_IS_SPACE = np.isin(np.arange(256), list(b" \t\n\r\v\f"))


@dataclass(frozen=True, eq=False)
class Rows:
    """The lines that are not blank, which may differ in length."""

    path: Path
    values: Floats
    #: For each row: where it starts in `values`, how many numbers it has, and its line.
    starts: Integers
    widths: Integers
    lines: Integers

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: slice | Integers) -> "Rows":
        return Rows(
            self.path, self.values, self.starts[which], self.widths[which], self.lines[which]
        )

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def row(self, row: int) -> Floats:
        return self.values[self.starts[row] : self.starts[row] + self.widths[row]]

    def require_width(self, *allowed: int) -> None:
        if len(odd := np.flatnonzero(~np.isin(self.widths, allowed))):
            expected = " or ".join(map(str, allowed))
            raise self.error(odd[0], f"expected {expected} entries, found {self.widths[odd[0]]}")

    def columns(self, first: int, stop: int) -> Floats:
        if len(short := np.flatnonzero(self.widths < stop)):
            raise self.error(short[0], f"expected {stop} entries, found {self.widths[short[0]]}")
        return self.values[self.starts[:, None] + np.arange(first, stop if len(self) else first)]

    def integers(self, first: int, stop: int) -> Integers:
        values = self.columns(first, stop)
        if len(odd := np.argwhere(~is_whole(values))):
            raise self.error(odd[0, 0], f"expected a whole number, found {values[tuple(odd[0])]:g}")
        return values.astype(np.int64)

    def counted(self, kind: str) -> "Rows":
        """The rows after the first, whose first number must be their count."""
        if not len(self):
            raise InputError(f"{self.path}: holds no {kind}")
        declared, found = self.row(0)[0], len(self) - 1
        if declared != found:
            hint = "; is the file cut short?" if declared > found else ""
            raise self.error(0, f"declares {declared:,.0f} {kind}, but {found:,} follow{hint}")
        return self[1:]


def parse_rows(text: bytes, path: Path, first_line: int = 1) -> Rows:
    """Numbers separated by white space. Comments start with # or %."""
    values, widths = [np.empty(0)], [np.empty(0, dtype=np.int64)]
    start, line = 0, first_line
    while start < len(text):
        stop = text.find(b"\n", start + _PIECE_BYTES) + 1 or len(text)
        piece = text[start:stop]
        if b"#" in piece or b"%" in piece:
            piece = re.sub(rb"[#%][^\n]*", b"", piece)
        piece = piece.removesuffix(b"\n") + b"\n"
        characters = np.frombuffer(piece, np.uint8)
        space = _IS_SPACE[characters]
        word_ends = np.flatnonzero(~space[:-1] & space[1:])
        counts = np.diff(np.searchsorted(word_ends, np.flatnonzero(characters == 10)), prepend=0)
        try:
            values.append(np.fromiter(map(float, piece.split()), float, len(word_ends)))
        except ValueError:
            values.append(_parse_slowly(piece, path, line))
        widths.append(counts)
        start, line = stop, line + len(counts)
    counts = np.concatenate(widths)
    filled = np.flatnonzero(counts)
    counts = counts[filled]
    return Rows(path, np.concatenate(values), counts.cumsum() - counts, counts, filled + first_line)


def _parse_slowly(piece: bytes, path: Path, first_line: int) -> Floats:
    """Accept Fortran's exponents, and name the first word that is no number."""
    values = []
    for number, line in enumerate(piece.split(b"\n"), first_line):
        for word in line.split():
            try:
                values.append(float(word.lower().replace(b"d", b"e")))
            except ValueError:
                hint = "; use spaces between numbers, and decimal points" if b"," in word else ""
                shown = word[:40].decode(errors="replace")
                raise InputError(
                    f"{path}, line {number}: {shown!r} is not a number{hint}"
                ) from None
    return np.array(values)
