"""The leads of a table or of a file of arrays, whichever way round they were saved."""

from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.signals.array_files import Arrays, pick_name, read_arrays
from defib.signals.channels import Channel
from defib.signals.ecg_names import is_standard, without_sign
from defib.signals.table import Table
from defib.signals.timing import (
    Timing,
    is_counter,
    looks_like_time,
    split_table,
    table_timing,
    take_timing,
)
from defib.signals.units import TIME_NAMES, split_unit

LABEL_NAMES = (
    *("leads", "names", "labels", "label", "lead_names", "leadnames", "lead_labels"),
    *("channels", "channel_names", "ch_names", "sig_name"),
)
_UNIT_NAMES = ("unit", "units")


def table_leads(table: Table, count: int, *, timed: bool) -> tuple[list[Channel], Timing]:
    """`count` is how many leads to expect, or 0. The time is only read if `timed`."""
    if _has_leads_in_rows(table, count):
        table = table.transposed()
    time, columns = split_table(table)
    named = any(table.names)
    if time == 0 and not named and len(table.names) == count:
        time, columns = None, [0, *columns]
    # Columns of words are remarks, and one without a heading among named ones is a row number.
    columns = [column for column in columns if table.names[column] or not named]
    if not columns:
        raise InputError(f"{table.path}: it holds no lead")
    signals = np.array([table.numbers(column, allow_missing=True) for column in columns])
    timing = table_timing(table, time) if timed else Timing()
    is_time = time is not None and split_unit(table.names[time], "time")[0].lower() in TIME_NAMES
    if not (is_time or timing.unit) and timing.times is not None and is_counter(timing.times):
        timing = table_timing(table, None)
    if not named and is_counter(signals[:, 0]):  # a data frame's numbers for its columns
        signals = signals[:, 1:]
    headings = [table.names[column] for column in columns]
    return [_channel(*pair) for pair in zip(headings, signals, strict=True)], timing


def _has_leads_in_rows(table: Table, count: int) -> bool:
    rows, columns = len(table), len(table.names)
    if not table.is_numeric(0) and sum(map(is_standard, table.labels(0)[:20])) > 1:
        return True
    if any(map(is_standard, table.names[:20])) or count in (columns, columns - 1):
        return False
    has_time = table.is_numeric(0) and split_unit(table.names[0], "time")[0].lower() in TIME_NAMES
    labelled = not table.is_numeric(0) or not any(table.names)
    return labelled and not has_time and (rows == count or columns > max(rows, 20))


def _channel(heading: str, values: Floats, unit: str = "") -> Channel:
    name, stated = split_unit(heading, "potential")
    if without_sign(heading)[1] < 0 and without_sign(name)[1] > 0:  # "aVR (inverted)"
        name, stated = heading, ""
    return Channel(name, values, stated or unit)


def array_leads(
    path: Path, variable: str | None, count: int, *, named: bool
) -> tuple[list[Channel], Timing]:
    """`count` is how many leads to expect, or 0; it is certain if the caller has `named` them."""
    arrays = read_arrays(path)
    timing = take_timing(path, arrays, variable)
    labels, units = arrays.take_text(LABEL_NAMES, variable), arrays.take_text(_UNIT_NAMES, variable)
    if not labels and not named and (cause := arrays.why_unread(LABEL_NAMES)):
        raise InputError(f"{path}: {cause}; or list the leads in `leads`")
    if cause := arrays.why_unread(_UNIT_NAMES):
        warn(f"{path}: its leads are taken to be in mV, as {cause}")
    if apart := _separate_leads(arrays, variable, labels):
        labels, signals = list(apart), list(apart.values())
    else:
        name = pick_name(path, arrays, variable)
        units = units or [split_unit(name, "potential")[1]]
        certain = count if named else len(labels)
        signals = list(_leads_first(path, arrays[name], certain, count, timing))
        if timing.times is None and len(signals) > (certain or 1) and looks_like_time(signals[0]):
            timing = Timing(signals.pop(0), timing.unit, timing.rate_hz)
    if len(labels) != len(signals):
        if labels and not named:
            raise InputError(f"{path}: it holds {len(signals)} leads, but {len(labels)} are named")
        labels = [""] * len(signals)
    if len(units) not in (0, 1, len(signals)):
        raise InputError(f"{path}: it holds {len(signals)} leads, but {len(units)} units")
    if timing.times is not None and len(timing.times) != len(signals[0]):
        raise InputError(f"{path}: it has {len(timing.times)} times but {len(signals[0])} samples")
    units = (units or [""]) * len(signals)
    return [_channel(*parts) for parts in zip(labels, signals, units, strict=False)], timing


def _separate_leads(arrays: Arrays, variable: str | None, labels: list[str]) -> dict[str, Floats]:
    """Leads that are each a variable, a field or a cell."""
    vectors = {
        key: array.ravel()
        for key, array in arrays.items()
        if array.dtype.kind == "f" and 1 < array.size == max(array.shape)
        if variable is None or key.startswith(f"{variable}.")
    }
    ends = [key.rpartition(".")[2] for key in vectors]
    if len(set(ends)) < len(ends) or len(ends) < 2:
        return {}
    if ends == [str(n) for n in range(1, len(set(labels)) + 1)] and len(ends) == len(labels):
        found = dict(zip(labels, vectors.values(), strict=True))
    elif sum(is_standard(split_unit(end)[0]) for end in ends) > 1:
        found = dict(zip(ends, vectors.values(), strict=True))
    else:
        return {}
    length = max(len(vector) for vector in found.values())
    # Shorter vectors are remarks, such as the places of the beats.
    return {k: v for k, v in found.items() if len(v) == length or is_standard(split_unit(k)[0])}


def _leads_first(path: Path, array: Floats, certain: int, likely: int, timing: Timing) -> Floats:
    signals = np.atleast_2d(array.squeeze())
    if signals.ndim != 2:
        raise InputError(f"{path}: expected leads by samples, but the shape is {signals.shape}")
    if signals.shape[0] == signals.shape[1]:
        raise InputError(f"{path}: ambiguous, as either side of {signals.shape} may be the leads")
    if timing.times is not None and len(timing.times) in signals.shape:
        return signals if signals.shape[1] == len(timing.times) else signals.T
    leads = next((n for n in (certain, likely) if n in signals.shape), min(signals.shape))
    return signals if len(signals) == leads else signals.T
