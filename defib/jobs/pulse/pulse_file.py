"""Pulse files: a table of `start_ms,end_ms,u1,…`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.heart.pulse import Pulse
from defib.signals.table import Table, read_table
from defib.signals.units import factor, is_uncalibrated, ratio, required_factor

#: Spellings of the unit in which a membrane is driven, at 1 µF/cm².
_MEMBRANE_UNITS = ("mV/ms", "V/s", "A/F", "uA/uF", "pA/pF", "uA/cm2", "uA/cm^2", "1/ms", "1")


def pulse_path(path: str | Path) -> Path:
    """A result folder stands for its pulse."""
    return Path(path, "pulse.csv") if Path(path).is_dir() else Path(path)


def read_pulse(
    path: str | Path, electrodes: int, final_time: float, units: Sequence[str] = ()
) -> Pulse:
    """Rows may have any lengths and order; between them the current is zero.

    `units` has each electrode's unit, such as "mA"; by default it is the cell model's own.
    """
    path = pulse_path(path)
    table = read_table(path)
    if any(table.names):
        times = [_time_column(table, name) for name in ("start", "end")]
        named = [table.find(f"u{k}", quantity="current") for k in range(1, len(table.names) + 1)]
        currents = [column for column in named if column is not None]
        others = [k for k in range(len(table.names)) if k not in times and table.is_numeric(k)]
        currents = currents or others
    else:
        times, currents = [0, 1], list(range(2, len(table.names)))
    if len(currents) != electrodes:
        raise InputError(
            f"{path}: has {len(currents)} columns of currents, and the problem has {electrodes} "
            "electrodes; the columns are start_ms, end_ms, u1, …"
        )
    starts, ends = (
        table.numbers(k) * required_factor(unit or "ms", "time", path)
        for k, unit in zip(times, table.units(times, "time"), strict=True)
    )
    values = np.column_stack(
        [
            _strengths(table, k, unit)
            for k, unit in zip(currents, units or [""] * electrodes, strict=True)
        ]
    )

    rows: list[Floats] = []
    edges, slack = [0.0], 1e-9 * final_time
    for row in np.argsort(starts, kind="stable"):
        place = f"{path}, line {table.line(row)}"
        if ends[row] <= max(starts[row], edges[-1]) and starts[row] >= edges[-1] - slack:
            raise InputError(f"{place}: ends at {ends[row]:g} ms, which is not after its start")
        if starts[row] < edges[-1] - slack:
            before = "the end of another row" if rows else "the shock"
            raise InputError(f"{place}: starts at {starts[row]:g} ms, before {before}")
        if ends[row] > final_time + slack:
            raise InputError(f"{place}: ends at {ends[row]:g} ms, past time.end = {final_time:g}")
        if starts[row] > edges[-1] + slack:
            edges.append(starts[row])
            rows.append(np.zeros(electrodes))
        edges.append(min(ends[row], final_time))
        rows.append(values[row])
    return Pulse(np.array(edges), np.array(rows))


def _strengths(table: Table, column: int, own: str) -> Floats:
    values, unit, place = table.numbers(column), table.unit(column, "current"), table.place(column)
    if not unit:
        return values
    if own and (size := ratio(unit, own)):
        return values * size
    if own:
        raise InputError(f"{place}: its electrode takes {own}, and '{unit}' is no such unit")
    if factor(unit, "current") or factor(unit, "potential"):
        warn(f"{place}: '{unit}' is not applied, as the electrode takes the cell model's own unit")
    elif not is_uncalibrated(unit) and not any(ratio(unit, known) for known in _MEMBRANE_UNITS):
        raise InputError(f"{place}: unknown unit '{unit}'; leave it out for the cell model's own")
    return values


def _time_column(table: Table, name: str) -> int:
    found = table.find(name, f"{name} time", f"t {name}", quantity="time")
    return table.index(name) if found is None else found
