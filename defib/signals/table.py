"""One reader for every table of numbers that users bring, as text or in a workbook."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.signals import formats
from defib.signals.layout import Layout, find_layout, split
from defib.signals.spelling import decimal_mark, is_missing, is_number, to_number
from defib.signals.text import read_text
from defib.signals.units import Quantity, required_factor, split_unit
from defib.signals.workbook import sheet_text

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

    def find(self, *names: str, quantity: Quantity | None = None) -> int | None:
        """The column with the first of these names, ignoring case, spacing and a unit."""
        bare = [split_unit(heading, quantity)[0] for heading in self.names]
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

    def place(self, column: Column) -> str:
        """The file and the column, to start a message with."""
        return f"{self.path}, column {self._label(self.index(column))}"

    def unit(self, column: Column, quantity: Quantity | None = None) -> str:
        """The unit in the heading, as in "t (ms)", "t [ms]" or "t_ms"; empty if there is none."""
        return split_unit(self.names[self.index(column)], quantity)[1]

    def units(self, columns: Sequence[int], quantity: Quantity) -> list[str]:
        """Known units of columns that belong together: "x, y, z (cm)" gives all three theirs."""
        units = [self.unit(column, quantity) for column in columns]
        stated = {
            required_factor(unit, quantity, self.place(column)): unit
            for column, unit in zip(columns, units, strict=True)
            if unit
        }
        if len(stated) > 1 and not all(units):
            raise InputError(f"{self.place(columns[units.index('')])}: has no unit; state it")
        return [unit or next(iter(stated.values()), "") for unit in units]

    def transposed(self) -> "Table":
        """The table whose columns are these rows, headed by a first column of names, if any."""
        words = [self.labels(i) for i in range(len(self.names))[:2] if not self.is_numeric(i)]
        headings = words[0] if words else [""] * len(self)
        if len(words) == 2:
            headings = [f"{n} ({u})" if u else n for n, u in zip(*words, strict=True)]
        last = max((i for i in range(len(self.names)) if self.is_numeric(i)), default=len(words))
        columns = range(len(words), last + 1)
        values = np.array([self.numbers(column, allow_missing=True) for column in columns])
        body = [(self.line(0), "")] * len(values)
        return Table(self.path, Layout(None, headings, body, self.preamble), values, {})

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
        if index in self._faults:
            row = self._faults[index][0]
            cause = f"'{self.labels(index)[row][:40]}' is not a finite number"
        elif not allow_missing and np.isnan(values).any():
            row, cause = int(np.isnan(values).argmax()), "the value is missing"
        else:
            return values.copy()
        raise InputError(
            f"{self.path}, line {self.line(row)}, column {self._label(index)}: {cause}"
        )

    def matrix(self, *, allow_missing: bool = False) -> Floats:
        """All numeric columns, side by side."""
        columns = [i for i in range(len(self.names)) if self.is_numeric(i)] or [0]
        return np.column_stack([self.numbers(i, allow_missing=allow_missing) for i in columns])

    def _label(self, index: int) -> str:
        return f"'{self.names[index]}'" if self.names[index] else str(index + 1)


def read_table(
    path: str | Path,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    most_lines: int | None = None,
) -> Table:
    """Read CSV, plain columns, ATF or xlsx, finding the encoding, delimiter and heading.

    Title, comment and blank rows are skipped. What could be read in two ways is refused, unless
    `decimal` ("." or ",") settles it.
    """
    path = Path(path)
    format = formats.readable_format(path)
    if format is formats.XLSX:
        text = sheet_text(path, sheet, decimal)
    elif format in (formats.TEXT, formats.ATF) or path.suffix.lower() == ".dat":
        text = read_text(path)
    else:
        raise InputError(f"{path}: is {format.name}, but a table is needed; save it as CSV or xlsx")
    if most_lines is not None:
        text = "\n".join(text.split("\n", most_lines)[:most_lines])
    try:
        records, text = _without_atf_header(text) if format is formats.ATF else ([], text)
        layout = find_layout(text, decimal)
        layout = replace(layout, preamble=records + layout.preamble)
        if len(layout.body) * len(layout.headings) > MAX_CELLS:
            raise InputError(f"the table has more than {MAX_CELLS:,} cells")
        plain = None if decimal == "," and "." in text else _parse_plain(layout, decimal)
        values, faults = (plain, {}) if plain is not None else _parse_cells(layout, decimal)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Table(path, layout, values, faults)


def _without_atf_header(text: str) -> tuple[list[str], str]:
    """Axon's header records, and the text with blank lines in their place."""
    counts = re.match(r'"?ATF.*\n+"?(\d{1,4})"?[ \t,;]+"?\d+', text)
    if counts is None:
        raise InputError("not an Axon text file, which starts with 'ATF' and a line of two counts")
    lines = text.split("\n")
    filled = (n for n, line in enumerate(lines) if line.strip())
    titles = next(islice(filled, 2 + int(counts[1]), None), None)
    if titles is None or "=" in lines[titles][:30] or re.match(r"\s*[+-]?\d", lines[titles]):
        raise InputError(f"the column titles do not follow the {counts[1]} records of its header")
    return lines[:titles], "\n" * titles + "\n".join(lines[titles:])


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
