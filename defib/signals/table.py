"""One reader for every table of numbers that users bring as text."""

import difflib
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.signals.layout import Layout, find_layout, split
from defib.signals.spelling import decimal_mark, is_missing, is_number, split_unit, to_number
from defib.signals.text import read_text

MAX_CELLS = 100_000_000

#: A column, by its name or its position from 0.
Column = str | int


@dataclass(frozen=True)
class Table:
    """Columns of numbers or labels. A bad cell is reported when its column is asked for."""

    path: Path
    _layout: Layout
    _values: Floats
    #: For each column with cells that are not numbers: the first such row, and how many there are.
    _faults: dict[int, tuple[int, int]]

    def __len__(self) -> int:
        return len(self._values)

    @property
    def names(self) -> list[str]:
        """The headings as written; empty strings if the table has none."""
        return self._layout.headings

    @property
    def preamble(self) -> list[str]:
        """The title, comment and heading lines above the data."""
        return self._layout.preamble

    def line(self, row: int) -> int:
        """The line of the file that holds this row."""
        return self._layout.body[row][0]

    def find(self, *names: str) -> int | None:
        """The column with the first of these names, ignoring case, spacing and a unit."""
        bare = [split_unit(heading)[0] for heading in self.names]
        for name in names:
            for headings, key in ((self.names, str), (bare, str), (self.names, _key), (bare, _key)):
                found = [i for i, h in enumerate(headings) if h and key(h) == key(name)]
                if len(found) > 1:
                    raise InputError(f"{self.path}: {len(found)} columns are named '{name}'")
                if found:
                    return found[0]
        return None

    def index(self, column: Column) -> int:
        """The position of a column that must exist."""
        if not isinstance(column, str):
            if not 0 <= column < len(self.names):
                raise InputError(f"{self.path}: no column {column + 1}; it has {len(self.names)}")
            return column
        found = self.find(column)
        if found is not None:
            return found
        near = difflib.get_close_matches(column, self.names, n=1)
        known = ", ".join(name for name in self.names[:20] if name)
        hint = f"did you mean '{near[0]}'?" if near else f"it has {known or 'no heading'}"
        raise InputError(f"{self.path}: no column '{column}'; {hint}")

    def unit(self, column: Column) -> str:
        """The unit in the heading, as in "t (ms)", "t [ms]" or "t_ms"; empty if there is none."""
        return split_unit(self.names[self.index(column)])[1]

    def is_numeric(self, column: Column) -> bool:
        """Whether the column holds more numbers than words."""
        index = self.index(column)
        return int(np.isfinite(self._values[:, index]).sum()) > self._faults.get(index, (0, 0))[1]

    def labels(self, column: Column) -> list[str]:
        """A column as text."""
        index = self.index(column)
        rows = (split(text, self._layout.delimiter) for _, text in self._layout.body)
        return [row[index] if index < len(row) else "" for row in rows]

    def numbers(self, column: Column, *, allow_missing: bool = False) -> Floats:
        """A column as finite numbers, with NaN for missing values if those are allowed."""
        index = self.index(column)
        values = self._values[:, index]
        name = f"'{self.names[index]}'" if self.names[index] else index + 1
        if index in self._faults:
            row = self._faults[index][0]
            cause = f"'{self.labels(index)[row][:40]}' is not a finite number"
        elif not allow_missing and np.isnan(values).any():
            row, cause = int(np.isnan(values).argmax()), "the value is missing"
        else:
            return values.copy()
        raise InputError(f"{self.path}, line {self.line(row)}, column {name}: {cause}")

    def matrix(self, *, allow_missing: bool = False) -> Floats:
        """All numeric columns, side by side."""
        columns = [i for i in range(len(self.names)) if self.is_numeric(i)] or [0]
        return np.column_stack([self.numbers(i, allow_missing=allow_missing) for i in columns])


def read_table(path: str | Path, *, decimal: str | None = None) -> Table:
    """Read CSV, TSV or plain columns, finding the encoding, delimiter, decimal mark and heading.

    Title, comment and blank rows are skipped. What could be read in two ways is refused, unless
    `decimal` ("." or ",") settles it.
    """
    text = read_text(path)
    try:
        layout = find_layout(text, decimal)
        if len(layout.body) * len(layout.headings) > MAX_CELLS:
            raise InputError(f"the table has more than {MAX_CELLS:,} cells")
        plain = None if decimal == "," and "." in text else _parse_plain(layout, decimal)
        values, faults = (plain, {}) if plain is not None else _parse_cells(layout, decimal)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Table(Path(path), layout, values, faults)


def _key(name: str) -> str:
    return re.sub(r"[\s_\-]+", "", unicodedata.normalize("NFKC", name)).casefold()


def _parse_plain(layout: Layout, decimal: str | None) -> Floats | None:
    """The quick way, for a full table of plain numbers."""
    lines = [text.replace(",", ".") if decimal == "," else text for _, text in layout.body]
    try:
        values = np.loadtxt(lines, delimiter=layout.delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    complete = values.shape == (len(lines), len(layout.headings))
    return values if complete and not np.isinf(values).any() else None


def _parse_cells(layout: Layout, decimal: str | None) -> tuple[Floats, dict[int, tuple[int, int]]]:
    width = len(layout.headings)
    rows = [(line, split(text, layout.delimiter)) for line, text in layout.body]
    cells = ((line, cell) for line, row in rows for cell in row)
    decimal = decimal or decimal_mark(cells, layout.delimiter)
    values = np.full((len(rows), width), np.nan)
    faults: dict[int, tuple[int, int]] = {}
    for index, (line, row) in enumerate(rows):
        # Between spaces, a short row does not say which of its cells is the missing one.
        short = layout.delimiter is None and len(row) < width
        extra = [cell for cell in row[width:] if not is_missing(cell)]
        if short or any(map(is_number, extra)):
            raise InputError(f"line {line} has {len(row)} cells, but the table {width} columns")
        for column, cell in enumerate(row[:width]):
            value = to_number(cell, decimal)
            if value is None:
                first, count = faults.get(column, (index, 0))
                faults[column] = (first, count + 1)
            else:
                values[index, column] = value
    return values, faults
