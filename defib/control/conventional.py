"""Pulses of the usual shapes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal, get_args

import numpy as np

from defib.base.arrays import Floats

Waveform = Literal[
    "rectangular monophasic",
    "rectangular biphasic",
    "exponential monophasic",
    "exponential biphasic",
    "ramp monophasic",
    "ramp biphasic",
    "capacitor monophasic",
    "capacitor biphasic",
]
WAVEFORMS: tuple[Waveform, ...] = get_args(Waveform)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A pulse on the time grid whose largest value is 1. An unused electrode has polarity 0."""

    waveform: str
    shape: Floats
    polarity: tuple[int, ...]
    step: float
    #: In µF, if it is a capacitor's discharge.
    capacitance: float = math.nan

    @property
    def duration(self) -> float:
        return len(self.shape) * self.step


def polarities(electrodes: int) -> list[tuple[int, ...]]:
    """Together and then each alone, in both signs. Beyond three, together they have one sign."""
    together = list(product((1, -1), repeat=electrodes)) if electrodes <= 3 else []
    together = together or [(1,) * electrodes, (-1,) * electrodes]
    alone = [
        tuple(sign * (k == used) for k in range(electrodes))
        for used, sign in product(range(electrodes), (1, -1))
    ]
    return list(dict.fromkeys(together + alone))


def candidates(
    waveform: str,
    durations: Sequence[float],
    step: float,
    signs: Sequence[tuple[int, ...]],
    tilt: float,
) -> list[Candidate]:
    """Every duration in every polarity.

    An exponential loses the share `tilt` over the whole pulse. A biphasic pulse reverses half way.
    A ramp rises from zero; its second phase is level, at half of the peak.
    """
    found = []
    for steps in sorted({max(round(duration / step), 2) for duration in durations}):
        elapsed = np.arange(steps) / steps
        shape = (1 - tilt) ** elapsed if waveform.startswith("exponential") else np.ones(steps)
        if waveform.startswith("ramp"):
            rise = steps // 2 if waveform.endswith("biphasic") else steps
            shape = np.append(np.arange(0.5, rise) / (rise - 0.5), np.full(steps - rise, 0.5))
        if waveform.endswith("biphasic"):
            shape[steps // 2 :] *= -1
        found += [Candidate(waveform, np.outer(shape, sign), sign, step) for sign in signs]
    return found


def discharge(
    waveform: str, capacitance: float, ohms: float, step: float, sign: tuple[int, ...], tilt: float
) -> Candidate:
    """Of so many µF into a load. Each phase ends at the step nearest to losing the share `tilt`."""
    decay = 1e-3 * capacitance * ohms
    steps = max(round(-decay * math.log(1 - tilt) / step), 1)
    phases = np.repeat([1, -1] if waveform.endswith("biphasic") else [1], steps)
    shape = phases * np.exp(-step / decay * np.arange(len(phases)))
    return Candidate(waveform, np.outer(shape, sign), sign, step, capacitance)
