"""What a table or a set of arrays says about when its samples were taken."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import warn
from defib.signals.array_files import Arrays
from defib.signals.ecg_names import is_standard
from defib.signals.spelling import is_number, to_number
from defib.signals.table import Table
from defib.signals.units import TIME_NAMES, factor, required_factor, split_unit

_COUNTER_NAMES = ("index", "sample", "sample #", "samples", "frame")
_RATE_NAME = re.compile(r"(fs|sr|s?rate|sfreq|fps|(sampl(e|ing)|frame)(rate|freq(uency)?))(hz)?")
_RATE_LINE = re.compile(
    r"(?i)[#%/\s\"]*(?:(?:sampl(?:e|ing)|frame)[\s_]*(?:rate|freq(?:uency)?)|fs|"
    r"(?P<step>sampl(?:e|ing)[\s_]*(?:interval|period)))"
    r"[\s_]*(?:[(\[]?(?P<before>[^\W\d]+)[)\]]?)?[\s\":=,;]+"
    r"(?P<value>\d[\d.,]*(?<=\d)(?:e[+-]?\d+)?)[\s\",;]*(?P<after>[^\s\",;]*)[\s\",;]*"
)
_CLOCK = re.compile(r"\[?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)\]?")


@dataclass(frozen=True, eq=False)
class Timing:
    times: Floats | None = None
    #: Of the times; empty if the file states none.
    unit: str = ""
    rate_hz: float | None = None


def looks_like_time(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and np.mean(steps >= 0) > 0.98 and values[-1] > values[0])


def is_counter(values: Floats) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …"""
    return len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def split_table(table: Table) -> tuple[int | None, list[int]]:
    """The column of times, if there is one, and the columns of signals."""
    counters = [table.find(name) for name in _COUNTER_NAMES]
    if any(table.names) and not table.names[0]:
        counters.append(0)  # the row numbers of a data frame
    columns = [i for i in range(len(table.names)) if table.is_numeric(i) and i not in counters]
    time = table.find(*TIME_NAMES)
    if time is None:
        stems = [split_unit(heading, "time") for heading in table.names]
        named = [i for i, (stem, unit) in enumerate(stems) if unit and stem.lower() in TIME_NAMES]
        bare = [i for i, (stem, unit) in enumerate(stems) if not stem and factor(unit, "time")]
        first = columns[:1] if len(columns) > 1 else []
        rising = (i for i in named + bare + first if i in columns and _rises(table, i))
        time = next(rising, None)
    return time, [i for i in columns if i != time]


def _rises(table: Table, column: int) -> bool:
    is_signal = factor(table.unit(column), "potential") or is_standard(table.names[column])
    return not is_signal and looks_like_time(table.numbers(column, allow_missing=True))


def table_timing(table: Table, time: int | None) -> Timing:
    """From the column of times, or else from a title line such as "Sample rate: 500 Hz"."""
    rate = _rate_in_title(table)
    if time is None:
        return Timing(rate_hz=rate)
    if not table.is_numeric(time):
        clocks = [_CLOCK.fullmatch(label) for label in table.labels(time)]
        if all(clocks):
            parts = [[float(p.replace(",", ".")) for p in c.groups("0")] for c in clocks if c]
            seconds = np.unwrap(np.array(parts) @ [3600.0, 60.0, 1.0], period=86_400)
            return Timing(seconds - seconds[0], "s")
    times, unit = table.numbers(time), table.unit(time, "time")
    if rate and not unit and is_counter(times):
        return Timing(rate_hz=rate)
    return Timing(times, unit)


def _rate_in_title(table: Table) -> float | None:
    for line in table.preamble:
        match = _RATE_LINE.fullmatch(line[:200])
        if not match or not is_number(match["value"]):
            continue
        values = {to_number(match["value"], mark) for mark in ".,"} - {None}
        unit = match["before"] or match["after"]
        size = factor(unit, "time") if match["step"] else factor(unit or "Hz", "rate")
        if size and len(values) == 1 and (value := values.pop()):  # 1,000 may be one or a thousand
            return 1000 / (value * size) if match["step"] else value * size
    return None


def take_timing(path: Path, arrays: Arrays, variable: str | None) -> Timing:
    """From the variables that hold times or a rate, which are removed from `arrays`."""
    times, unit, rates = None, "", {}
    for key, array in list(arrays.items()):
        if array.dtype.kind != "f" or key == variable or not arrays.goes_with(key, variable):
            continue
        name = key.rpartition(".")[2]
        stem, stated = split_unit(name, "time")
        if array.size > 1 and (stem or "t").lower() in TIME_NAMES:
            if times is None and array.size in array.shape and looks_like_time(array.ravel()):
                times, unit = arrays.pop(key).ravel(), stated
            continue
        stem, stated = split_unit(name, "rate")
        if _RATE_NAME.fullmatch(stem.lower().replace("_", "")) and np.all(array == array.flat[0]):
            size = required_factor(stated or "Hz", "rate", f"{path}, '{key}'")
            rates[key] = float(arrays.pop(key).flat[0]) * size
    if len(set(rates.values())) > 1:
        warn(f"{path}: no rate is taken from it, as these disagree: {', '.join(rates)}")
        rates = {}
    stated_units = arrays.take_text(("time_unit", "time_units", "t_unit"), variable)
    return Timing(times, unit or "".join(stated_units), next(iter(rates.values()), None))
