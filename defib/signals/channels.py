"""One signal of an instrument's file, and the reader of each format that has such signals."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.signals import formats
from defib.signals.text import check_file

MOST_SAMPLES = 100_000_000

_MOST_BYTES = 500_000_000
#: The module whose `read(path)` gives the channels.
READERS = {
    formats.WFDB: "wfdb_files",
    formats.EDF: "edf_files",
    formats.DICOM: "dicom_files",
    formats.MUSE: "muse_files",
}


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    #: In `unit`; NaN where a sample is missing.
    values: Floats
    #: As the file spells it; empty if it states none.
    unit: str = ""
    rate_hz: float | None = None
    start_ms: float = 0.0


def read_channels(path: Path, format: formats.Format) -> list[Channel]:
    """Every signal of a file in one of the formats of `READERS`, each with its rate."""
    path = formats.wfdb_header(path) or path
    check_file(path, _MOST_BYTES)
    try:
        with np.errstate(all="ignore"):
            channels = import_module(f"defib.signals.{READERS[format]}").read(path)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except FileNotFoundError as error:
        raise InputError(f"{path}: the file {error.filename} is missing") from None
    except Exception as error:  # the libraries raise almost anything on a damaged file
        cause = str(error).removeprefix(f"{path}: ")[:200]
        raise InputError(
            f"{path}: not a readable {format.name.partition(' ')[2]}: {cause}"
        ) from None
    if not channels:
        raise InputError(f"{path}: it holds no signal")
    for channel in channels:
        if not (0 < channel.rate_hz < np.inf and np.isfinite(channel.start_ms)):
            raise InputError(f"{path}: '{channel.name}' has no valid sampling rate or start")
    return list(channels)


def check_samples(count: float) -> None:
    if count > MOST_SAMPLES:
        raise InputError(f"it has more than {MOST_SAMPLES:,} samples; cut out a few beats")


def on_one_clock(channels: Sequence[Channel]) -> tuple[Floats, float]:
    """(channels, samples) at the highest rate, with NaN outside each one's time; and that rate."""
    rates = [channel.rate_hz or 1.0 for channel in channels]
    rate, first = max(rates), min(channel.start_ms for channel in channels)
    starts = [(channel.start_ms - first) * rate / 1000 for channel in channels]
    strides = [rate / own for own in rates]
    length = max(a + len(c.values) * b for c, a, b in zip(channels, starts, strides, strict=True))
    check_samples(length * len(channels))
    signals = np.full((len(channels), round(length)), np.nan)
    for row, channel, start, stride in zip(signals, channels, starts, strides, strict=True):
        places = start + stride * np.arange(len(channel.values))
        span = np.arange(round(start), min(round(start + stride * len(places)), len(row)))
        if len(span):
            row[span] = np.interp(span, places, channel.values)
    return signals, rate
