"""One channel of a recording, with its time in ms, from any file that holds one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.signals.array_files import ARRAY_SUFFIXES, MAX_ARRAY_BYTES, pick_array, read_arrays
from defib.signals.table import Table, read_table
from defib.signals.text import check_file
from defib.signals.units import required_factor, split_unit

MIN_SAMPLES = 20

_TIME_NAMES = ("time", "t", "times", "timestamp", "zeit", "temps", "tiempo", "ms", "s", "seconds")
_COUNTER_NAMES = ("index", "sample", "frame")
_RATE_NAMES = ("samplerate", "samplingrate", "fs", "sr", "rate", "fps", "framerate")


@dataclass(frozen=True)
class Recording:
    """Samples against time in ms. Missing samples are NaN."""

    name: str
    time: Floats
    values: Floats
    unit: str = ""


@dataclass(frozen=True)
class _Channel:
    """Samples, and whatever the file says about their time."""

    values: Floats
    unit: str = ""
    time: Floats | None = None
    time_unit: str = ""
    rate: float | None = None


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
    """Read a text table, or a MATLAB, NumPy or ABF file.

    `rate` is in Hz, and replaces the file's own time. `column` is a name or a position from 1;
    `sweep` counts from 1 too.
    """
    path = Path(path)
    if rate is not None and not 0 < rate < np.inf:
        raise InputError(f"{path}: the rate must be a positive number of Hz, but is {rate:g}")
    if variable is not None and path.suffix.lower() not in ARRAY_SUFFIXES:
        raise InputError(f"{path}: 'variable' is for MATLAB and NPZ files; use 'column'")
    if path.suffix.lower() == ".abf":
        channel = _from_abf(path, column, sweep)
    elif path.suffix.lower() in ARRAY_SUFFIXES:
        channel = _from_arrays(path, variable, column, sweep)
    else:
        _refuse_sweep(path, sweep)
        channel = _from_table(read_table(path, decimal=decimal), column)
    if np.isinf(channel.values).any():
        raise InputError(f"{path}: sample {np.isinf(channel.values).argmax() + 1} is infinite")
    if (count := int(np.isfinite(channel.values).sum())) < MIN_SAMPLES:
        raise InputError(f"{path}: {count} samples are too few for a recording")
    time = _time_in_ms(path, channel, rate, time_unit)
    return Recording(str(path), time, channel.values, channel.unit)


def _refuse_sweep(path: Path, sweep: int | None) -> None:
    if sweep not in (None, 1):
        raise InputError(f"{path}: only ABF and LabChart files have sweeps; use 'column'")


def _time_in_ms(path: Path, channel: _Channel, rate: float | None, unit: str | None) -> Floats:
    if rate is not None or channel.time is None:
        rate = rate or channel.rate
        if rate is None or not 0 < rate < np.inf:
            raise InputError(
                f"{path}: the file has no time; give the sampling rate in Hz (--rate, or the "
                "key 'rate')"
            )
        return np.arange(len(channel.values), dtype=np.float64) * (1000 / rate)
    steps = np.diff(channel.time)
    if not _increases(channel.time):
        at = int(np.argmin(steps > 0)) + 2
        raise InputError(
            f"{path}: time does not increase at sample {at} ({channel.time[at - 1]:g} after "
            f"{channel.time[at - 2]:g}); if it is rounded, give the rate instead"
        )
    unit = unit or channel.time_unit or _guess_time_unit(path, channel.time)
    return channel.time * required_factor(unit, "time", path)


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


def _increases(values: Floats) -> bool:
    return bool(np.all(np.diff(values) > 0))


def _looks_like_time(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and np.mean(steps >= 0) > 0.98 and values[-1] > values[0])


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


def _from_table(table: Table, column: str | int | None) -> _Channel:
    columns = [i for i in range(len(table.names)) if table.is_numeric(i)] or [0]
    counters = [table.find(name) for name in _COUNTER_NAMES]
    if any(table.names) and not table.names[0]:
        counters.append(0)  # the row numbers of a data frame
    columns = [i for i in columns if i not in counters]
    time = table.find(*_TIME_NAMES)
    if time is None and len(columns) > 1:
        first = table.numbers(columns[0], allow_missing=True)
        time = columns[0] if _looks_like_time(first) else None
    signals = {i: table.names[i] for i in columns if i != time}
    wanted = table.index(column) + 1 if isinstance(column, str) else column
    index = _choose(table.path, signals, wanted, "column")
    values = table.numbers(index, allow_missing=True)
    if time is None:
        return _Channel(values, table.unit(index))
    time_unit = table.unit(time, "time")
    return _Channel(values, table.unit(index), table.numbers(time), time_unit)


def _from_arrays(
    path: Path, variable: str | None, column: str | int | None, sweep: int | None
) -> _Channel:
    arrays = read_arrays(path)
    if {"data", "datastart", "dataend", "samplerate"} <= arrays.keys():
        return _from_labchart(path, arrays, column, sweep)
    _refuse_sweep(path, sweep)
    time, time_unit, rate = None, "", None
    for name, array in list(arrays.items()):
        bare, unit = split_unit(name.rpartition(".")[2].lower())
        if array.dtype.kind != "f" or name == variable:
            continue
        if array.size > 1 and bare in _TIME_NAMES and _looks_like_time(array.ravel()):
            time, time_unit = arrays.pop(name).ravel(), unit
        elif array.size == 1 and bare.replace("_", "").removesuffix("hz") in _RATE_NAMES:
            rate = float(array.item())
    matrix = np.atleast_2d(np.squeeze(pick_array(path, arrays, variable)))
    if matrix.ndim > 2:
        raise InputError(f"{path}: shape {matrix.shape} is no trace; save one pixel or a mean")
    signals = dict(enumerate(matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T))
    if time is None and len(signals) > 1 and _looks_like_time(signals[0]):
        time = signals.pop(0)
    values = signals[_choose(path, dict.fromkeys(signals, ""), column, "column")]
    if time is not None and len(time) != len(values):
        raise InputError(f"{path}: it has {len(time)} times but {len(values)} samples")
    return _Channel(values, "", None if rate else time, time_unit, rate)


def _from_labchart(
    path: Path, arrays: dict[str, np.ndarray], column: str | int | None, sweep: int | None
) -> _Channel:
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
        return _Channel(values, str(unit), rate=float(arrays["samplerate"][at]))
    except (IndexError, KeyError, TypeError) as error:
        raise InputError(f"{path}: an incomplete LabChart export: {error}") from None


def _from_abf(path: Path, column: str | int | None, sweep: int | None) -> _Channel:
    import pyabf

    check_file(path, MAX_ARRAY_BYTES // 4)
    try:
        file = pyabf.ABF(str(path))
        names = dict(enumerate(file.adcNames))
        voltages = {i: name for i, name in names.items() if file.adcUnits[i].endswith("V")}
        channel = _choose(path, (voltages if column is None else names) or names, column, "column")
        sweeps = dict.fromkeys(range(file.sweepCount), "")
        file.setSweep(_choose(path, sweeps, sweep, "sweep"), channel)
        values = np.array(file.sweepY, dtype=np.float64)
        return _Channel(values, file.adcUnits[channel], rate=float(file.dataRate))
    except InputError:
        raise
    except Exception as error:  # pyabf raises almost anything on a damaged file
        raise InputError(f"{path}: not a readable ABF file: {error}") from None
