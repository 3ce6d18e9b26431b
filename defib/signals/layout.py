"""Where a table lies in a text: its delimiter, its heading and its rows of data."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from defib.base.errors import InputError
from defib.signals.spelling import is_missing, is_number
from defib.signals.units import is_unit, names_a_quantity, ratio, split_unit

#: A line's number in the file, and its text.
Line = tuple[int, str]

_DELIMITERS = ("\t", ";", "|", ",", None)  # None is any run of spaces
_SAMPLE_CHARACTERS = 20_000
_BLANK = re.compile(r"[ \t,;|]*+(?:[-=_]{3}[-=_ \t,;|+]*+)?")  # a ruled line too
# A spreadsheet's #N/A, #DIV/0! or #NAME? is a cell, not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-ZÀ-Ý/0]{3,12}[!?])|%|//)+")
# Where 10³ would be normalised to 103.
_RAISED = re.compile(r"(?<=[0-9])(?=[⁰¹²³⁴-⁹])")
_INTEGER_PAIR = re.compile(r"\s*([+-]?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?\s*", re.ASCII)


@dataclass(frozen=True)
class Layout:
    delimiter: str | None
    #: One for each column; empty strings where the table has no heading.
    headings: list[str]
    body: list[Line]
    #: The lines above the data, comments included.
    preamble: list[str]


def split(text: str, delimiter: str | None) -> list[str]:
    """The trimmed cells of one line."""
    if '"' in text:
        spaced = text if delimiter else " ".join(text.split())
        try:
            cells = next(csv.reader([spaced], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            cells = text.split(delimiter)
    else:
        cells = text.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]


def find_layout(text: str, decimal: str | None) -> Layout:
    if not text.isascii():
        text = _RAISED.sub("^", text)
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("\u200b", "")
    filled = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not _BLANK.fullmatch(line)]
    lines = [(n, line) for n, line in filled if not _COMMENT.match(line)]
    sample = _tail(lines)
    allowed = [d for d in _DELIMITERS if d != decimal or d is None]
    delimiter = max(allowed, key=lambda d: _numeric_share(sample, d))
    start, stop, width = _find_body(lines, sample, delimiter)
    if delimiter == "," and decimal is None and _is_one_column(lines, start, stop):
        return find_layout(text, ",")
    above = [line for line in filled if line[0] < lines[start][0]]
    headings, heading_text = _find_headings(above, delimiter, width)
    body = [line for line in lines[start:stop] if line[1] != heading_text]
    return Layout(delimiter, headings, body, [line for _, line in above])


def _tail(lines: list[Line]) -> list[str]:
    """The last lines, which are data however long the title is."""
    sample: list[str] = []
    size = 0
    for _, line in reversed(lines[-200:]):
        sample.append(line)
        size += len(line)
        if size > _SAMPLE_CHARACTERS and len(sample) >= 3:
            break
    return sample


def _share(cells: list[str]) -> float:
    present = [cell for cell in cells if not is_missing(cell)]
    return sum(map(is_number, present)) / max(len(present), 1)


def _numeric_share(sample: list[str], delimiter: str | None) -> tuple[float, bool]:
    rows = [split(line, delimiter) for line in sample]
    shares = [_share(row) for row in rows]
    divides = any(len(row) > 1 and share > 0 for row, share in zip(rows, shares, strict=True))
    return round(sum(share**2 for share in shares), 6), divides


def _trimmed(cells: list[str]) -> list[str]:
    last = max((i for i, cell in enumerate(cells) if cell), default=-1)
    return cells[: last + 1]


def _find_body(lines: list[Line], sample: list[str], delimiter: str | None) -> tuple[int, int, int]:
    """The range of the lines that hold data, and how many cells they usually fill."""
    rows = [_trimmed(split(line, delimiter)) for line in sample]
    shares = [_share(row) for row in rows]
    if not any(shares):
        raise InputError("no rows of numbers found")
    rows = [row for row, share in zip(rows, shares, strict=True) if share > 0.6 * max(shares)]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    numeric = [i for i in range(width) if _share([row[i] for row in rows]) > 0.5]

    def is_data(index: int) -> bool:
        cells = split(lines[index][1], delimiter)
        values = [cells[i] for i in numeric if i < len(cells)]
        if delimiter is None and len(cells) != width and _share(cells) < 1:
            return False
        dashes = width > 1 and set(cells) <= {"-", ""}  # a row of units, none of them given
        return _share(values) == 1 or (all(map(is_missing, cells)) and not dashes)

    def is_lone(index: int) -> bool:
        return width > 1 and len(_trimmed(split(lines[index][1], delimiter))) == 1

    def is_numeric_title(index: int) -> bool:
        return index + 1 < len(lines) and is_lone(index) and not is_data(index + 1)

    start = next((i for i in range(len(lines)) if is_data(i) and not is_numeric_title(i)), None)
    if start is None:
        raise InputError("no rows of numbers found")
    stop = len(lines)
    while (
        is_lone(stop - 1) and not is_data(stop - 1) and lines[stop - 1][1][0] not in "#0123456789"
    ):
        stop -= 1
    # Spoilt first rows are data too, so that they are reported and not dropped as a title.
    while start > 0 and _is_spoilt(lines, start - 1, delimiter, width):
        start -= 1
    return start, stop, width


def _is_spoilt(lines: list[Line], index: int, delimiter: str | None, width: int) -> bool:
    cells = _trimmed(split(lines[index][1], delimiter))
    if len(cells) != width:
        return False
    if width == 1:
        return bool(re.fullmatch(r"#\S+|[+-]?\d[\d.,]*\S?[\d.,]*", cells[0][:50]))
    if is_number(cells[0]):
        return True
    over = _trimmed(split(lines[index - 1][1], delimiter)) if index else []
    has_heading = len(over) == width and _share(over) == 0
    below = split(lines[index + 1][1], delimiter)[0]
    is_named = width > 2 and not (is_number(below) or is_missing(below))
    starts_like_data = bool(re.match(r"#|[+-]?\d", cells[0]))
    return _share(cells) >= 0.5 and (has_heading or is_named or starts_like_data)


def _is_one_column(lines: list[Line], start: int, stop: int) -> bool:
    """Whether rows like 12,5 are one number each and not two; refuses when nothing tells."""
    pairs = []
    for _, line in lines[start:stop]:
        if match := _INTEGER_PAIR.fullmatch(line):
            pairs.append(match)
        elif not is_missing(line.strip()):
            return False
    if not pairs or (start > 0 and len(_trimmed(split(lines[start - 1][1], ","))) == 2):
        return False
    if any(pair[1] == "-0" or not pair[2] or re.match(r"0\d", pair[2]) for pair in pairs):
        return True
    number, line = lines[start]
    raise InputError(
        f"line {number}: '{line.strip()[:40]}' is ambiguous, as it may be two columns or one "
        "number with a decimal comma; name both columns in a heading, or use decimal points"
    )


def _heading_cells(text: str, delimiter: str | None, width: int) -> list[str]:
    comment = _COMMENT.match(text)
    text = text[comment.end() :].strip(" ") if comment else text
    cells = _trimmed(split(text, delimiter))
    if width == 1 and len(cells) <= 1:
        return cells
    if delimiter is None and len(cells) != width:
        words = re.findall(r"[^\s(\[]+(?: ?[(\[][^()\[\]]*[)\]])?", text)
        labelled = words[1:] if words and words[0].endswith(":") else words
        options = (labelled, re.split(r"\s{2,}|\t", text.strip()), split(text, ","))
        return next((option for option in options if len(option) == width), [])
    too_short = len(cells) < width and (comment is not None or len(cells) == 1)
    return [] if too_short else cells


def _is_row_of_units(names: list[str], row: list[str]) -> bool:
    units = [cell for cell in row if cell]
    if len(names) < len(row) or row == ["v"] or any(map(names_a_quantity, units[:4])):
        return False
    if 2 * sum(map(is_unit, units)) > len(units):
        return True
    # Unknown units must not pass for headings, or their columns would seem to have no unit.
    named = [name for name, unit in zip(names[:4], row, strict=False) if unit]
    has_values = any(name[:1].isdigit() for name in names)  # a title such as "Time,12:30"
    return not has_values and any(map(names_a_quantity, named))


def _with_unit(name: str, unit: str, line: int) -> str:
    unit = unit.strip("()[]")
    stated = split_unit(name)[1]
    if unit in ("", "-") or unit.lower() in ("unit", "units"):
        return name
    if stated and ratio(stated, unit) != 1:
        raise InputError(f"line {line} gives '{name}' another unit, '{unit}'; keep one of them")
    return name if stated else f"{name} ({unit})"


def _find_headings(above: list[Line], delimiter: str | None, width: int) -> tuple[list[str], str]:
    """The column headings, joined to a row of units if one follows, and the heading's line."""
    plain = [line for line in above if not _COMMENT.match(line[1])]
    for candidates in (plain, above):
        rows = [(_heading_cells(text, delimiter, width), text) for _, text in candidates[-2:]]
        if delimiter is None and len(rows) == 2 and not rows[-1][0]:
            words = candidates[-1][1].lstrip("#%/ ").split()
            if words and all(map(is_unit, words)):  # between spaces, none for the column of names
                rows[-1] = [""] * (width - len(words)) + words, rows[-1][1]
        if not rows or not rows[-1][0]:
            continue
        (names, text), (last, last_text) = rows[0], rows[-1]
        if len(rows) == 2 and _is_row_of_units(names, last):
            pairs = zip(names, last + [""] * len(names), strict=False)
            return [_with_unit(name, unit, candidates[-1][0]) for name, unit in pairs], text
        if len(last) < width and delimiter:
            raise InputError(
                f"line {candidates[-1][0]} names {len(last)} columns, but the rows below have "
                f"{width}; name every column, and use semicolons between decimal commas"
            )
        return last, last_text
    return [""] * width, ""
