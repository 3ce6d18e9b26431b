"""Read a multi-lead recording from WFDB, a table, MATLAB or NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.signals.array_files import ARRAY_SUFFIXES, pick_array, read_arrays
from defib.signals.ecg_names import listing
from defib.signals.table import read_table
from defib.signals.units import required_factor, split_unit

MV_PER_UNIT = {"v": 1000.0, "mv": 1.0, "uv": 1e-3, "μv": 1e-3, "µv": 1e-3}
MOST_SAMPLES = 100_000_000

_TIME_NAMES = ("time", "t", "times", "elapsed time", "time_ms", "time_s")
_RATE_NAMES = ("fs", "rate", "rate_hz", "sampling_rate", "sampling_frequency")
_LABEL_NAMES = ("leads", "names", "labels", "lead_names", "channels", "sig_name")


@dataclass(frozen=True, eq=False)
class Ecg:
    path: Path
    names: tuple[str, ...]
    #: (leads, samples) in mV, where the file states a unit; NaN where a sample is missing.
    signals: Floats
    sample_ms: float

    @property
    def duration_ms(self) -> float:
        return (self.signals.shape[1] - 1) * self.sample_ms


def read_ecg(
    path: str | Path,
    *,
    rate_hz: float | None = None,
    names: Sequence[str] | None = None,
    variable: str | None = None,
    expected: Sequence[str] = (),
) -> Ecg:
    """Read every lead. `rate_hz` and `names` supply or replace what the file says.

    Leads without names are taken, with a warning, as the `expected` ones if they are as many.
    """
    path = Path(path)
    if path.suffix.lower() == ".hea" or (
        path.suffix.lower() in ("", ".dat") and path.with_suffix(".hea").is_file()
    ):
        found, signals, sample_ms = _read_wfdb(path.with_suffix(".hea"))
    elif path.suffix.lower() in ARRAY_SUFFIXES:
        found, signals, sample_ms = _read_arrays(path, variable, names, len(expected), rate_hz)
    else:
        found, signals, sample_ms = _read_table(path, rate_hz)
    if names is not None and len(names) != len(signals):
        raise InputError(f"{path}: it holds {len(signals)} leads, but {len(names)} are named")
    if names is None and not any(found) and len(expected) == len(signals):
        warn(f"{path}: its leads have no names, and are taken in the order {listing(expected)}")
        names = expected
    if names is None and not all(found):
        raise InputError(f"{path}: its {len(signals)} leads have no names; list them in `leads`")
    if rate_hz is not None:
        sample_ms = 1000 / rate_hz
    if sample_ms is None:
        raise InputError(f"{path}: it has neither times nor a sampling rate; give `rate_hz`")
    if signals.shape[1] < 2:
        raise InputError(f"{path}: the recording is shorter than a beat: it has no two samples")
    return Ecg(path, tuple(names or found), signals, sample_ms)


_Parts = tuple[list[str], Floats, float | None]


def _in_millivolts(unit: str) -> float:
    return MV_PER_UNIT.get(unit.lower(), 1.0)


def _read_wfdb(path: Path) -> _Parts:
    import wfdb

    record_name = str(path.absolute().with_suffix(""))
    try:
        header = wfdb.rdheader(record_name)
        if (header.sig_len or 0) * header.n_sig > MOST_SAMPLES:
            raise InputError(f"it has more than {MOST_SAMPLES:,} samples; cut out a few beats")
        record = wfdb.rdrecord(record_name)
        signals = record.p_signal.T * np.array([[_in_millivolts(unit)] for unit in record.units])
        return [name or "" for name in record.sig_name], signals, 1000 / record.fs
    except FileNotFoundError as error:
        raise InputError(f"{path}: the file {error.filename} is missing") from None
    except Exception as error:  # wfdb raises almost anything on a damaged record
        raise InputError(f"{path}: not a readable WFDB record: {error}") from None


def _read_table(path: Path, rate_hz: float | None) -> _Parts:
    table = read_table(path)
    time, counter = table.find(*_TIME_NAMES), table.find("sample", "sample #", "index")
    # Columns of words are remarks, and one without a heading among named ones is a row number.
    named = any(table.names)
    columns = [
        column
        for column, name in enumerate(table.names)
        if column not in (time, counter) and table.is_numeric(column) and (name or not named)
    ]
    if not columns:
        raise InputError(f"{path}: it holds no lead")
    signals = np.array(
        [table.numbers(c, allow_missing=True) * _in_millivolts(table.unit(c)) for c in columns]
    )
    sample_ms = None
    if time is not None and rate_hz is None:
        sample_ms = _interval(path, table.numbers(time), table.unit(time))
    return [split_unit(table.names[column])[0] for column in columns], signals, sample_ms


def _read_arrays(
    path: Path,
    variable: str | None,
    names: Sequence[str] | None,
    likely: int,
    rate_hz: float | None,
) -> _Parts:
    arrays = read_arrays(path)

    def take(known: tuple[str, ...], kind: str) -> tuple[str, np.ndarray | None]:
        for key, array in arrays.items():
            name, unit = split_unit(key.rpartition(".")[2])
            if name.lower() in known and array.dtype.kind == kind and key != variable:
                return unit, arrays.pop(key).ravel()
        return "", None

    (_, labels), (_, rate) = take(_LABEL_NAMES, "U"), take(_RATE_NAMES, "f")
    time_unit, times = take(_TIME_NAMES, "f")
    signals = np.atleast_2d(pick_array(path, arrays, variable).squeeze())
    if signals.ndim != 2:
        raise InputError(f"{path}: expected leads by samples, but the shape is {signals.shape}")
    found = [] if labels is None else [str(label) for label in labels]
    leads = len(names or found) or (likely if likely in signals.shape else min(signals.shape))
    if leads not in signals.shape:
        raise InputError(f"{path}: {leads} leads are named, but the shape is {signals.shape}")
    if signals.shape[0] == signals.shape[1]:
        raise InputError(f"{path}: ambiguous, as either side of {signals.shape} may be the leads")
    sample_ms = None
    if rate_hz is None and rate is not None:
        if rate.size != 1 or not 0 < rate[0] < np.inf:
            raise InputError(f"{path}: its sampling rate is not one positive number")
        sample_ms = 1000 / float(rate[0])
    elif rate_hz is None and times is not None:
        sample_ms = _interval(path, times, time_unit)
    return found or [""] * leads, signals if len(signals) == leads else signals.T, sample_ms


def _interval(path: Path, times: Floats, unit: str) -> float:
    """The sampling interval in ms. Without a unit, it is the one that gives 50 Hz to 20 kHz."""
    if len(times) < 2:
        raise InputError(f"{path}: the recording is shorter than a beat: it has no two samples")
    interval = float(times[-1] - times[0]) / (len(times) - 1)
    stray = np.abs(np.diff(times) - interval)
    if not (interval > 0 and stray.max() <= 0.6 * interval):
        at = times[np.nan_to_num(stray, nan=np.inf).argmax()]
        raise InputError(f"{path}: the times do not rise in even steps; see after {at:g}")
    return interval * required_factor(unit or ("s" if interval < 0.025 else "ms"), "time", path)
