"""The signals of a WFDB record."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from defib.base.errors import InputError, warn
from defib.signals.channels import Channel, check_samples
from defib.signals.text import read_text
from defib.signals.units import factor, ratio


def read(path: Path) -> list[Channel]:
    record, *lines = _header(path)
    return _join_segments(path, record, lines) if "/" in record[0] else _read_segment(path)


def _header(path: Path) -> list[list[str]]:
    """The fields of each line. The library drops all but ASCII, which turns µV into V."""
    lines = [line.strip() for line in read_text(path).split("\n")]
    fields = [line.split(maxsplit=8) for line in lines if line and not line.startswith("#")]
    if not fields:
        raise InputError("the header has no record line")
    return fields


def _frame_rate(record: list[str]) -> float:
    return float(record[2].partition("/")[0]) if len(record) > 2 else 250.0


def _describe(fields: list[str]) -> tuple[str, str, int]:
    """A signal line's name, unit and samples in a frame."""
    in_frame = re.match(r"\d+x(\d+)", fields[1])
    unit = fields[2].partition("/")[2] if len(fields) > 2 else ""
    return "".join(fields[8:]), unit or "mV", int(in_frame[1]) if in_frame else 1


def _read_segment(path: Path) -> list[Channel]:
    import wfdb

    first, *lines = _header(path)
    if len(lines) != int(first[1]):
        raise InputError(f"{path.name} announces {first[1]} signals, but describes {len(lines)}")
    name, described = str(path.absolute().with_suffix("")), [_describe(line) for line in lines]
    header, rate = wfdb.rdheader(name), _frame_rate(first)
    check_samples((header.sig_len or 1) * sum(count for *_, count in described))
    if len(first) > 3 and header.sig_len != int(first[3]):
        raise InputError(f"the rate '{first[2]}' must be written as a plain decimal number")
    stored = [row for row, line in enumerate(lines) if line[0] != "~" and line[1] != "0"]
    if not stored:
        return []
    for row in stored:
        _check_calibration(path, lines[row], header.adc_gain[row], header.baseline[row])
    if header.sig_len == 0:
        raise InputError(f"{path.name} states a length of 0; give the number of samples")
    several = any(count > 1 for *_, count in described)
    record = wfdb.rdrecord(name, channels=stored, smooth_frames=not several)
    signals = dict(zip(stored, record.e_p_signal if several else record.p_signal.T, strict=True))
    frames = len(signals[stored[0]]) // described[stored[0]][2]
    return [
        Channel(label, signals.get(row, np.full(frames * count, np.nan)), unit, rate * count)
        for row, (label, unit, count) in enumerate(described)
    ]


def _check_calibration(path: Path, fields: list[str], gain: float, baseline: int) -> None:
    """The library reads on past a field that it does not understand."""
    stated = re.fullmatch(r"([^(/]*)(?:\((-?\d+)\))?(?:/.*)?", fields[2] if len(fields) > 2 else "")
    if stated and not float(stated[1] or 0):
        warn(f"{path}: a signal is not calibrated, so 200 steps are taken as one unit")
    elif not stated or float(stated[1]) != gain:
        raise InputError(f"the gain '{fields[2]}' must be written as a plain decimal number")
    zero = int(fields[4]) if len(fields) > 4 else 0
    is_potential = factor(_describe(fields)[1], "potential")
    if stated and is_potential and baseline != (int(stated[2]) if stated[2] else zero):
        raise InputError(f"the baseline of '{' '.join(fields)}' cannot be read")


def _join_segments(path: Path, record: list[str], lines: list[list[str]]) -> list[Channel]:
    """Segments may lack signals, order them anew, and have gains and units of their own."""
    names, lengths = [line[0] for line in lines], [int(line[1]) for line in lines]
    headers = [None if name == "~" else path.with_name(f"{name}.hea") for name in names]
    layout = [_describe(line) for line in _header(next(filter(None, headers)))[1:]]
    check_samples(sum(lengths) * sum(count for *_, count in layout))
    rate = _frame_rate(record)
    joined = [
        Channel(name, np.full(sum(lengths) * count, np.nan), unit, rate * count)
        for name, unit, count in layout
    ]
    rows, filled = {name: row for row, (name, *_) in enumerate(layout)}, set()
    for header, length, stop in zip(headers, lengths, np.cumsum(lengths), strict=True):
        if header is None or not length:
            continue
        for position, part in enumerate(_read_segment(header)):
            row = position if lengths[0] else rows.get(part.name)
            if row is None:
                raise InputError(f"{header.name} has '{part.name}', which the layout lacks")
            if row not in filled:
                joined[row] = replace(joined[row], unit=part.unit)
                filled.add(row)
            whole, count = joined[row], layout[row][2]
            if len(part.values) != length * count:
                raise InputError(f"{header.name} does not hold the {length} frames announced")
            if (size := ratio(part.unit, whole.unit)) is None:
                raise InputError(f"'{part.name}' changes its unit from {whole.unit} to {part.unit}")
            span = slice((stop - length) * count, stop * count)
            whole.values[span] = part.values * size
    return joined
