"""Where action potentials begin, and which way they point, judged by slope alone."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError

#: Spans in ms over which a rise is measured; noisier traces need longer ones.
_SPANS = (10.0, 20.0, 40.0, 80.0)
_CLEAR_OF_NOISE = 14.0
_CLEAR_POLARITY = 1.25


@dataclass(frozen=True)
class Upstrokes:
    #: +1 if action potentials point up in the file, -1 if down.
    sign: int
    #: The trace pointing up, without spikes narrower than `reach`.
    smooth: Floats
    #: The steepest sample of each complete upstroke.
    samples: Integers
    #: Half the span of an upstroke, in samples.
    reach: int
    #: The typical rise over that span, and the noise of one sample.
    rise: float
    noise: float


def noise_level(values: Floats) -> float:
    """The standard deviation of white noise, from the median second difference."""
    return float(1.4826 * np.median(np.abs(np.diff(values, 2))) / np.sqrt(6))


def find_upstrokes(values: Floats, step: float, sign: int | None) -> Upstrokes:
    """The fastest edges of evenly sampled values. Slopes ignore drift; a median ignores spikes."""
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        raise InputError(f"the trace is flat (every sample is {values[0]:g})")
    noise = noise_level(values)
    for span in _SPANS:
        reach = max(1, round(span / 2 / step))
        if 6 * reach > len(values):
            break
        smooth = median_filter(values, 2 * reach + 1, mode="nearest")
        padded = np.pad(smooth, reach, mode="edge")
        rise = padded[2 * reach :] - padded[: -2 * reach]
        rise -= np.median(rise)
        up, down = _typical_peak(rise, reach), _typical_peak(-rise, reach)
        floor = _CLEAR_OF_NOISE * noise * np.sqrt(np.pi / (2 * reach + 1))
        if max(up, down) <= max(floor, 0.02 * np.ptp(smooth), 1e-9 * np.ptp(values)):
            continue
        if sign is None and max(up, down) < _CLEAR_POLARITY * min(up, down):
            raise InputError(
                "the polarity is ambiguous, as the trace rises as fast as it falls; if it does "
                'show action potentials, set \'polarity\' to "up" or "down"'
            )
        sign = sign or (1 if up > down else -1)
        top = up if sign > 0 else down
        found = _peaks(sign * rise, 0.4 * top, reach)
        found = found[(found > reach) & (found < len(values) - 3 * reach)]
        if len(found):
            return Upstrokes(sign, sign * smooth, found, reach, top, noise)
    raise InputError("the trace is flat or only noise: it has no complete upstroke")


def _typical_peak(rise: Floats, reach: int) -> float:
    """The median of the peaks that come near the highest."""
    heights = rise[_peaks(rise, 0.4 * rise.max(), reach)]
    return float(np.median(heights)) if len(heights) else 0.0


def _peaks(rise: Floats, height: float, reach: int) -> Integers:
    """The top of each hill that passes `height`; a short or shallow dip does not end a hill."""
    above = np.flatnonzero(rise > height / 2)
    hills = np.split(above, np.flatnonzero(np.diff(above) > 2 * reach) + 1)
    tops = np.array([hill[np.argmax(rise[hill])] for hill in hills if len(hill)], dtype=np.int64)
    return tops[rise[tops] > height]
