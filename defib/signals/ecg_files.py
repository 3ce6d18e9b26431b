"""Read a multi-lead recording from any file that holds one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.signals import formats
from defib.signals.array_files import ARRAY_FORMATS
from defib.signals.channels import READERS, Channel, on_one_clock, read_channels
from defib.signals.ecg_names import canonical, is_standard, listing, without_sign
from defib.signals.ecg_sheets import array_leads, table_leads
from defib.signals.limb_leads import settle_limb_names
from defib.signals.table import read_table
from defib.signals.timing import Timing
from defib.signals.units import factor, is_uncalibrated, required_factor

_RATES_HZ = (5.0, 200_000.0)


@dataclass(frozen=True, eq=False)
class Ecg:
    path: Path
    names: tuple[str, ...]
    #: (leads, samples) in mV, where the file states a unit; NaN where a sample is missing.
    signals: Floats
    sample_ms: float
    #: The file's channels that hold no potential, such as pressure.
    others: tuple[str, ...] = ()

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
    numbered: bool = False,
) -> Ecg:
    """Read every lead. `rate_hz` and `names` supply or replace what the file says.

    Leads without names are taken, with a warning, as the `expected` ones if they are as many;
    or else they may be `numbered`. Cabrera's -aVR is given as aVR.
    """
    path = Path(path)
    count = len(expected if names is None else names)
    channels, timing = _read(path, variable, count, named=names is not None, timed=not rate_hz)
    if names is not None and len(names) != len(channels):
        raise InputError(f"{path}: it holds {len(channels)} leads, but {len(names)} are named")
    found = [channel.name for channel in channels]
    assumed = names is None and not any(found) and len(expected) == len(channels)
    if assumed:
        warn(f"{path}: its leads have no names, and are taken in the order {listing(expected)}")
    names = expected if assumed else names
    if names is None and not all(found) and not numbered:
        raise InputError(f"{path}: its {len(channels)} leads have no names; list them in `leads`")
    names = names or [name or str(number) for number, name in enumerate(found, 1)]
    channels = [replace(c, name=name) for c, name in zip(channels, names, strict=True)]
    leads, others = _in_millivolts(path, channels, expected)
    try:
        signals, own_rate = on_one_clock(leads)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if signals.shape[1] < 2:
        raise InputError(f"{path}: the recording is shorter than a beat: it has no two samples")
    if (huge := np.abs(signals) > 1e30).any():
        row, sample = np.argwhere(huge)[0]
        raise InputError(f"{path}: sample {sample + 1} of lead '{leads[row].name}' is infinite")
    if rate_hz or timing is None:
        timing = Timing(rate_hz=rate_hz or own_rate)
    sample_ms = _interval(path, timing)
    names = settle_limb_names(path, [lead.name for lead in leads], signals, assumed=assumed)
    return Ecg(path, *_upright(names, signals), sample_ms, others)


def _read(
    path: Path, variable: str | None, count: int, *, named: bool, timed: bool
) -> tuple[list[Channel], Timing | None]:
    """The channels, and their timing unless each has a rate of its own."""
    format = formats.readable_format(path)
    if format in READERS:
        return read_channels(path, format), None
    if format in ARRAY_FORMATS:
        return array_leads(path, variable, count, named=named)
    return table_leads(read_table(path, sheet=variable), count, timed=timed)


def _in_millivolts(
    path: Path, channels: list[Channel], expected: Sequence[str]
) -> tuple[list[Channel], tuple[str, ...]]:
    """The leads, and the names of the channels that are something else."""
    wanted = {canonical(name) for name in expected}
    leads, others, sizes = [], [], {}
    for channel in channels:
        size = factor(channel.unit, "potential")
        if size or not channel.unit or is_uncalibrated(channel.unit):
            leads.append(replace(channel, values=channel.values * (size or 1.0)))
            sizes[channel.name] = size
        elif is_standard(channel.name) or canonical(channel.name) in wanted:
            required_factor(channel.unit, "potential", f"{path}, lead '{channel.name}'")
        else:
            others.append(channel.name)
    if not leads:
        required_factor(channels[0].unit, "potential", f"{path}, lead '{channels[0].name}'")
    doubted = any(is_uncalibrated(lead.unit) for lead in leads) or set(sizes.values()) - {None, 1}
    if doubted and (unknown := [name for name, size in sizes.items() if size is None]):
        warn(f"{path}: taken to be in mV, as they have no unit of potential: {listing(unknown)}")
    return leads, tuple(others)


def _upright(names: list[str], signals: Floats) -> tuple[tuple[str, ...], Floats]:
    """Inverted leads turned back, or dropped where the lead itself is there too."""
    pairs = [without_sign(name) for name in names]
    plain = {canonical(name) for name, sign in pairs if sign > 0}
    rows = [r for r, (name, sign) in enumerate(pairs) if sign > 0 or canonical(name) not in plain]
    return tuple(pairs[r][0] for r in rows), signals[rows] * [[pairs[r][1]] for r in rows]


def _interval(path: Path, timing: Timing) -> float:
    """The sampling interval in ms, from a rate or else from times."""
    if (rate := timing.rate_hz) is None:
        interval = _even_step(path, timing)
    else:
        interval = 1000 / rate if rate > 0 else np.inf
    if not 1000 / _RATES_HZ[1] <= interval <= 1000 / _RATES_HZ[0]:
        raise InputError(
            f"{path}: samples {interval:g} ms apart are no ECG; check the unit of time, or give "
            "`rate_hz`"
        )
    return interval


def _even_step(path: Path, timing: Timing) -> float:
    """Without a unit, it is the one that gives 50 Hz to 20 kHz."""
    times = timing.times
    if times is None:
        raise InputError(
            f"{path}: it has neither times nor a sampling rate; give `rate_hz` (or --rate)"
        )
    step = float(times[-1] - times[0]) / (len(times) - 1)
    stray = np.abs(np.diff(times) - step)
    if not (step > 0 and stray.max() <= 0.6 * step):
        at = times[np.nan_to_num(stray, nan=np.inf).argmax()]
        raise InputError(f"{path}: the times do not rise in even steps; see after {at:g}")
    return step * required_factor(timing.unit or ("s" if step < 0.025 else "ms"), "time", path)
