"""Pulses of the usual shapes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from defib.base.arrays import Floats

WAVEFORMS = (
    "rectangular monophasic",
    "rectangular biphasic",
    "exponential monophasic",
    "exponential biphasic",
)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A pulse on the time grid whose largest value is 1. An unused electrode has polarity 0."""

    waveform: str
    shape: Floats
    polarity: tuple[int, ...]
    step: float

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

    An exponential loses the share `tilt` over the whole pulse, as one capacitor would. A biphasic
    pulse reverses half way.
    """
    found = []
    for steps in sorted({max(round(duration / step), 2) for duration in durations}):
        elapsed = np.arange(steps) / steps
        shape = (1 - tilt) ** elapsed if waveform.startswith("exponential") else np.ones(steps)
        if waveform.endswith("biphasic"):
            shape[steps // 2 :] *= -1
        found += [Candidate(waveform, np.outer(shape, sign), sign, step) for sign in signs]
    return found
