"""Named positions from a table of electrodes."""

import re
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.signals.ecg_names import canonical
from defib.signals.table import Table, read_table
from defib.signals.units import factor, required_factor


def read_electrodes(path: Path, unit: str, dimension: int = 3) -> dict[str, Floats]:
    """Positions (x, y, z) in `unit`, which is also that of a table that states none.

    At least `dimension` coordinates are needed. Without names, electrodes are numbered from 1.
    """
    table = read_table(path)
    columns = range(len(table.names))
    numeric = [column for column in columns if table.is_numeric(column)]
    named = table.find("name", "label", "electrode", "lead", "site")
    found = [table.find(axis, quantity="length") for axis in "xyz"]
    axes = [column for column in found if column is not None]
    if not axes:
        axes = [column for column in numeric if column != named]
    elif None in found[: len(axes)]:
        axes = []
    if not dimension <= len(axes) <= 3:
        raise InputError(f"{path}: expected the columns name, x, y and z")
    own_unit = table.find("unit", "units")
    if named is None:
        named = next((c for c in columns if c not in (*numeric, *axes, own_unit)), None)
    places = np.zeros((len(table), 3))
    units = table.units(axes, "length")
    for axis, (column, stated) in enumerate(zip(axes, units, strict=True)):
        if not stated and own_unit is not None:
            by_row = table.labels(own_unit)
        else:
            by_row = [stated or _title_unit(table) or unit] * len(table)
        place = table.place(column if stated or own_unit is None else own_unit)
        sizes = np.array([required_factor(each, "length", place) for each in by_row])
        places[:, axis] = table.numbers(column) * (sizes / required_factor(unit, "length", path))
    return dict(zip(_names(table, named), places, strict=True))


def _title_unit(table: Table) -> str:
    """The unit in a line such as "# units: cm" or "Positions in cm" above the table."""
    for line in table.preamble:
        if match := re.search(r"(?i)\bunits?(?:position)?\s*[:=]\s*(?:in )?([^\s,;\"]+)", line):
            return match[1]
        for word in re.findall(r"(?i)(?:\bin |\bunits?(?:position)?[\s,;]+|[(\[])(\w+)", line):
            if factor(word, "length") and word not in ("in", "M"):
                return word
    return ""


def _names(table: Table, column: int | None) -> list[str]:
    names = [str(n + 1) for n in range(len(table))] if column is None else table.labels(column)
    seen = {""}
    for row, name in enumerate(names):
        if canonical(name) in seen:
            cause = f"a second electrode is named '{name}'" if name else "the name is missing"
            raise InputError(f"{table.path}, line {table.line(row)}: {cause}")
        if name.lower() in ("total", "sum", "mean", "average"):
            raise InputError(f"{table.path}, line {table.line(row)}: remove the row '{name}'")
        seen.add(canonical(name))
    return names
