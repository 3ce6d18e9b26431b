"""The data files of a fit, read into what `defib.fitting` takes."""

from collections.abc import Sequence

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, blame, warn
from defib.fitting.data import Experiment, Restitution, Yields, built, require_known, yield_fault
from defib.jobs.fit.schema import ExperimentSection, RestitutionSection, YieldsSection
from defib.signals.table import Table, read_table
from defib.signals.units import factor, ratio, required_factor, split_unit

_RESTITUTION_HEADINGS = {
    "cycle_lengths": ("cycle_length", "cycle length", "BCL", "PCL", "CL", "S2"),
    "intervals": ("interval", "diastolic_interval", "diastolic interval", "DI"),
    "errors": ("error", "SE", "SEM"),
}


def read_experiment(
    key: str, section: ExperimentSection, quantities: Sequence[str], units: dict[str, str]
) -> Experiment:
    """`quantities` are what the model can be compared in; `key` names the section in messages.

    `units` gathers the first unit that a fit's tables state for the time and for each quantity.
    """
    for part, kind in (("columns", "state or observed quantity"), ("initial", "state")):
        with blame(f"{key}.{part}"):
            for name in getattr(section, part):
                require_known(name, quantities, kind)
    table = read_table(section.file, decimal=section.decimal)
    columns = {name: _position(table, column) for name, column in section.columns.items()}
    columns = columns or _columns_by_name(table, quantities)
    time = _time_column(key, section, table, columns)
    times = table.numbers(time) * _to_first_unit(table, time, units, None)
    if times.min() < section.start_time:
        raise InputError(
            f"{table.path}, line {table.line(int(times.argmin()))}: time {times.min():g} lies "
            f"before {key}.start_time = {section.start_time:g}"
        )
    measured = {
        name: table.numbers(column, allow_missing=True) * _to_first_unit(table, column, units, name)
        for name, column in columns.items()
    }
    weights = {
        name: _weights(table, weight, measured[name])
        if isinstance(weight, str) and name in measured
        else weight
        for name, weight in section.weights.items()
    }
    keys = section.model_dump(include={"initial", "conditions", "start_time"})
    return built(Experiment, key, keys | {"weights": weights}, times, measured)


def _to_first_unit(table: Table, column: int, units: dict[str, str], name: str | None) -> float:
    """A model has no units, but all the tables of one fit must have the same. None is the time."""
    unit = table.unit(column, None if name else "time")
    first = units.setdefault(name or "", unit) if unit else ""
    size = ratio(unit, first)
    if size is None:
        raise InputError(
            f"{table.place(column)}: is in '{unit}', but an earlier table in '{first}'; "
            "use one unit"
        )
    if size != 1:
        warn(f"{table.place(column)}: converted to {first}, the unit of an earlier table")
    return size


def _time_column(
    key: str, section: ExperimentSection, table: Table, columns: dict[str, int]
) -> int:
    """The stated column, the one named time, or the only one that is left."""
    weights = [table.index(name) for name in section.weights.values() if isinstance(name, str)]
    taken = [*columns.values(), *weights]
    left = [i for i in range(len(table.names)) if i not in taken and table.is_numeric(i)]
    time = _named_time(table) if section.time is None else _position(table, section.time)
    if time is None and len(left) != 1:
        raise InputError(f"{table.path}: no column is named time; name one in {key}.time")
    if time in taken:
        raise InputError(f"{table.path}: one column cannot be both the time and data")
    time = left[0] if time is None else time
    if not section.columns and (unused := [table.names[i] for i in left if i != time]):
        warn(f"{table.path}: not fitted, as the model has nothing so named: {', '.join(unused)}")
    return time


def _named_time(table: Table) -> int | None:
    """A capital T is as often a temperature or a state, so it does not name the time."""
    bare = [split_unit(heading)[0] for heading in table.names]
    found = table.find("time", "t") if "t" in bare else table.find("time")
    parts = enumerate(split_unit(heading, "time") for heading in table.names)
    timed = [i for i, (n, unit) in parts if n in ("t", "time", "Time") and factor(unit, "time")]
    return timed[0] if found is None and len(timed) == 1 else found


def _position(table: Table, column: int | str) -> int:
    return table.index(column if isinstance(column, str) else column - 1)


def _columns_by_name(table: Table, quantities: Sequence[str]) -> dict[str, int]:
    found = {name: index for name in quantities if (index := table.find(name)) is not None}
    # With states s and S, the column S belongs to S alone; and the column t not to a state T.
    exact = {n: i for n, i in found.items() if n in (table.names[i], split_unit(table.names[i])[0])}
    claimed = {*exact.values(), _named_time(table)}
    found = {name: index for name, index in found.items() if name in exact or index not in claimed}
    for index in found.values():
        if len(rivals := [name for name in found if found[name] == index]) > 1:
            raise InputError(
                f"{table.path}: the column '{table.names[index]}' could hold "
                f"{' or '.join(rivals)}; say which in 'columns'"
            )
    if not found:
        raise InputError(
            f"{table.path}: no column is named like one of {', '.join(quantities)}; "
            "say which column holds which in 'columns'"
        )
    return found


def _weights(table: Table, column: str, measured: Floats) -> Floats:
    weights = table.numbers(column, allow_missing=True)
    if (bad := ~(weights >= 0) & ~np.isnan(measured)).any():
        line = table.line(int(bad.argmax()))
        raise InputError(f"{table.path}, line {line}: weight '{column}' is negative or missing")
    return weights


def read_restitution(key: str, section: RestitutionSection) -> Restitution:
    keys = section.model_dump(exclude={"file", "decimal"}, exclude_none=True)
    if section.file is not None:
        table = read_table(section.file, decimal=section.decimal)
        headings = _RESTITUTION_HEADINGS | {"durations": _duration_headings(section.repolarised)}
        found = {part: table.find(*names, quantity="time") for part, names in headings.items()}
        if found["cycle_lengths"] is not None:
            found["intervals"] = None
        columns = {part: index for part, index in found.items() if index is not None}
        if "durations" not in columns or not {"cycle_lengths", "intervals"} & {*columns}:
            raise InputError(
                f"{table.path}: needs a column named {' or '.join(headings['durations'])}, and "
                f"one named cycle_length or interval; it has {', '.join(table.names[:20])}"
            )
        for part, index in columns.items():
            ms = required_factor(table.unit(index, "time") or "ms", "time", table.place(index))
            keys.setdefault(part, ms * table.numbers(index))
    return built(Restitution, key, keys)


def _duration_headings(repolarised: float) -> tuple[str, ...]:
    return f"APD{100 * repolarised:g}", "duration", "APD"


def read_yields(section: YieldsSection) -> Yields:
    table = read_table(section.file)
    sequences, yields = table.labels("sequence"), table.numbers("yield", allow_missing=True)
    for row, (sequence, share) in enumerate(zip(sequences, yields, strict=True)):
        if fault := yield_fault(sequence, share):
            raise InputError(f"{table.path}, line {table.line(row)}: {fault}")
    return built(Yields, "fit.yields", section.model_dump(exclude={"file"}), sequences, yields)
