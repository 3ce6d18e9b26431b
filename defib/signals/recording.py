"""One channel of a recording, with its time in ms, from any file that holds one."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.signals import formats
from defib.signals.array_files import ARRAY_FORMATS, Arrays, pick_name, read_arrays
from defib.signals.channels import READERS, Channel, read_channels
from defib.signals.layout import split
from defib.signals.matlab import MAX_ARRAY_BYTES
from defib.signals.table import Table, read_table
from defib.signals.text import check_file
from defib.signals.timing import Timing, looks_like_time, split_table, table_timing, take_timing
from defib.signals.units import factor, required_factor, split_unit

MIN_SAMPLES = 20


@dataclass(frozen=True)
class Recording:
    """Samples against time in ms. Missing samples are NaN."""

    name: str
    time: Floats
    values: Floats
    unit: str = ""


#: The samples, their unit, and what the file says about their time.
_Trace = tuple[Floats, str, Timing]


def read_recording(
    path: str | Path,
    *,
    rate: float | None = None,
    column: str | int | None = None,
    variable: str | None = None,
    sweep: int | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
) -> Recording:
    """Read a table, or a MATLAB, NumPy, ABF, EDF or other instrument's file.

    `rate` is in Hz, and replaces the file's own time. `column` is a name or a position from 1;
    `sweep` counts from 1 too. `variable` names an array, or a workbook's sheet.
    """
    path = Path(path)
    if rate is not None and not 0 < rate < np.inf:
        raise InputError(f"{path}: the rate must be a positive number of Hz, but is {rate:g}")
    format = formats.readable_format(path)
    if variable is not None and format not in (*ARRAY_FORMATS, formats.XLSX):
        raise InputError(f"{path}: 'variable' is for MATLAB, NPZ and xlsx files; use 'column'")
    if format is formats.ABF:
        values, unit, timing = _from_abf(path, column, sweep)
    elif format is formats.ATF:
        values, unit, timing = _from_atf(read_table(path, decimal=decimal), column, sweep)
    elif format in ARRAY_FORMATS:
        values, unit, timing = _from_arrays(path, variable, column, sweep)
    elif format in READERS:
        _refuse_sweep(path, sweep)
        values, unit, timing = _from_channels(path, read_channels(path, format), column)
    else:
        _refuse_sweep(path, sweep)
        table = read_table(path, decimal=decimal, sheet=variable)
        values, unit, timing = _from_table(table, column, timed=rate is None)
    if np.isinf(values).any():
        raise InputError(f"{path}: sample {np.isinf(values).argmax() + 1} is infinite")
    if (count := int(np.isfinite(values).sum())) < MIN_SAMPLES:
        raise InputError(f"{path}: {count} samples are too few for a recording")
    timing = Timing(rate_hz=rate) if rate else replace(timing, unit=time_unit or timing.unit)
    return Recording(str(path), _time_in_ms(path, timing, len(values)), values, unit)


def _refuse_sweep(path: Path, sweep: int | None) -> None:
    if sweep not in (None, 1):
        raise InputError(f"{path}: only ABF, ATF and LabChart files have sweeps; use 'column'")


def _time_in_ms(path: Path, timing: Timing, count: int) -> Floats:
    times = timing.times
    if times is None:
        if timing.rate_hz is None or not 0 < timing.rate_hz < np.inf:
            raise InputError(
                f"{path}: the file has no time; give the sampling rate in Hz (--rate, or the "
                "key 'rate')"
            )
        return np.arange(count, dtype=np.float64) * (1000 / timing.rate_hz)
    if not (rises := np.diff(times) > 0).all():
        at = int(np.argmin(rises)) + 2
        raise InputError(
            f"{path}: time does not increase at sample {at} ({times[at - 1]:g} after "
            f"{times[at - 2]:g}); if it is rounded, give the rate instead"
        )
    return times * required_factor(timing.unit or _guess_time_unit(path, times), "time", path)


def _guess_time_unit(path: Path, time: Floats) -> str:
    """The one unit that puts the rate between 50 Hz and 200 kHz and the length above 20 ms."""
    step, span = float(np.median(np.diff(time))), float(time[-1] - time[0])
    units = [
        unit
        for unit, ms in (("s", 1000), ("ms", 1))
        if 0.00499 <= step * ms <= 20.01 and span * ms >= 20
    ]
    if len(units) != 1:
        raise InputError(
            f"{path}: the unit of time is ambiguous (steps of {step:g} over {span:g}); head the "
            "column 'time (s)' or 'time (ms)', or give 'time_unit' or the rate"
        )
    return units[0]


def _choose(path: Path, names: dict[int, str], wanted: str | int | None, kind: str) -> int:
    """The position of the wanted item, or of the only one."""
    for index, name in names.items():
        if wanted in (index + 1, name) or (wanted is None and len(names) == 1):
            return index
    if not names:
        raise InputError(f"{path}: it holds a time but no signal")
    listed = ", ".join(f"{i + 1} '{n}'" if n else str(i + 1) for i, n in list(names.items())[:12])
    cause = (
        f"ambiguous, as it has {len(names)} {kind}s" if wanted is None else f"no {kind} {wanted}"
    )
    raise InputError(f"{path}: {cause}; set '{kind}' to one of {listed}")


def _choose_channel(
    path: Path, names: list[str], units: list[str], column: str | int | None
) -> int:
    """The wanted channel, or else the only one that holds a potential."""
    every = dict(enumerate(names))
    potentials = {i: name for i, name in every.items() if factor(units[i], "potential")}
    return _choose(path, (potentials if column is None else every) or every, column, "column")


def _from_table(table: Table, column: str | int | None, *, timed: bool) -> _Trace:
    if len(table) < MIN_SAMPLES < len(table.names):
        table = table.transposed()
    time, columns = split_table(table)
    signals = {i: table.names[i] for i in columns or [0] if i != time}
    wanted = table.index(column) + 1 if isinstance(column, str) else column
    index = _choose(table.path, signals, wanted, "column")
    timing = table_timing(table, time) if timed else Timing()
    return table.numbers(index, allow_missing=True), table.unit(index), timing


def _from_atf(table: Table, column: str | int | None, sweep: int | None) -> _Trace:
    """After the time, each sweep has a column for each signal that the header lists."""
    record = next((line for line in table.preamble if re.match(r'"?Signals=', line)), "")
    signals = [cell for cell in split(record, "\t" if "\t" in record else ",")[1:] if cell]
    if len(signals) != len(table.names) - 1 or column in table.names:
        _refuse_sweep(table.path, sweep)
        return _from_table(table, column, timed=True)
    names = list(dict.fromkeys(signals))
    units = [table.unit(signals.index(name) + 1) for name in names]
    name = names[_choose_channel(table.path, names, units, column)]
    columns = [i for i, signal in enumerate(signals, 1) if signal == name]
    index = columns[_choose(table.path, dict.fromkeys(range(len(columns)), ""), sweep, "sweep")]
    return table.numbers(index, allow_missing=True), table.unit(index), table_timing(table, 0)


def _from_channels(path: Path, channels: list[Channel], column: str | int | None) -> _Trace:
    names, units = [c.name for c in channels], [c.unit for c in channels]
    channel = channels[_choose_channel(path, names, units, column)]
    return channel.values, channel.unit, Timing(rate_hz=channel.rate_hz)


def _from_arrays(
    path: Path, variable: str | None, column: str | int | None, sweep: int | None
) -> _Trace:
    arrays = read_arrays(path)
    if {"data", "datastart", "dataend", "samplerate"} <= arrays.keys():
        return _from_labchart(path, arrays, column, sweep)
    _refuse_sweep(path, sweep)
    timing = take_timing(path, arrays, variable)
    name = pick_name(path, arrays, variable)
    matrix = np.atleast_2d(np.squeeze(arrays[name]))
    if matrix.ndim > 2:
        raise InputError(f"{path}: shape {matrix.shape} is no trace; save one pixel or a mean")
    signals = dict(enumerate(matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T))
    if timing.times is None and len(signals) > 1 and looks_like_time(signals[0]):
        timing = replace(timing, times=signals.pop(0))
    values = signals[_choose(path, dict.fromkeys(signals, ""), column, "column")]
    if timing.times is not None and len(timing.times) != len(values):
        raise InputError(f"{path}: it has {len(timing.times)} times but {len(values)} samples")
    return values, split_unit(name)[1], replace(timing, times=None) if timing.rate_hz else timing


def _from_labchart(
    path: Path, arrays: Arrays, column: str | int | None, sweep: int | None
) -> _Trace:
    """LabChart keeps all channels and blocks in one vector, with their limits beside it."""
    try:
        starts = arrays["datastart"]
        titles = [str(title) for title in arrays.get("titles", [""] * len(starts))]
        filled = {i: title for i, title in enumerate(titles) if starts[i].max() > 0}
        channel = _choose(path, filled, column, "column")
        blocks = {i: "" for i, start in enumerate(starts[channel]) if start > 0}
        at = channel, _choose(path, blocks, sweep, "sweep")
        values = arrays["data"].ravel()[int(starts[at]) - 1 : int(arrays["dataend"][at])]
        if "scaleunits" in arrays:  # exported as 16-bit integers
            values = (values + arrays["scaleoffset"][at]) * arrays["scaleunits"][at]
        has_unit = "unittextmap" in arrays and arrays["unittextmap"][at] > 0
        unit = arrays["unittext"][int(arrays["unittextmap"][at]) - 1] if has_unit else ""
        return values, str(unit), Timing(rate_hz=float(arrays["samplerate"][at]))
    except (IndexError, KeyError, TypeError) as error:
        raise InputError(f"{path}: an incomplete LabChart export: {error}") from None


def _from_abf(path: Path, column: str | int | None, sweep: int | None) -> _Trace:
    import pyabf

    check_file(path, MAX_ARRAY_BYTES // 4)
    try:
        file = pyabf.ABF(str(path))
        channel = _choose_channel(path, file.adcNames, file.adcUnits, column)
        sweeps = dict.fromkeys(range(file.sweepCount), "")
        file.setSweep(_choose(path, sweeps, sweep, "sweep"), channel)
        values = np.array(file.sweepY, dtype=np.float64)
        return values, file.adcUnits[channel], Timing(rate_hz=float(file.dataRate))
    except InputError:
        raise
    except Exception as error:  # pyabf raises almost anything on a damaged file
        raise InputError(f"{path}: not a readable ABF file: {error}") from None
