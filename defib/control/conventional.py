"""The weakest pulses of the usual shapes that defibrillate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from defib.base.arrays import Floats
from defib.heart.pulse import Pulse

WAVEFORMS = (
    "rectangular monophasic",
    "rectangular biphasic",
    "exponential monophasic",
    "exponential biphasic",
)
#: Energy rises by this factor from rung to rung, and is then found to this share.
_RUNG = 2.0
_ACCURACY = 0.02

#: Whether each of several pulses defibrillates.
Trial = Callable[[Sequence[Floats]], list[bool]]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A pulse whose largest value is 1, on the time grid."""

    shape: Floats
    polarity: tuple[int, ...]
    step: float

    @property
    def duration(self) -> float:
        return len(self.shape) * self.step

    def amplitude(self, energy: float) -> float:
        return math.sqrt(energy / Pulse.on_steps(self.shape, self.step).energy)

    def with_energy(self, energy: float) -> Floats:
        return self.amplitude(energy) * self.shape


def candidates(
    waveform: str, durations: Sequence[float], step: float, electrodes: int, tilt: float
) -> list[Candidate]:
    """Every duration in every polarity. Beyond three electrodes, all have the same sign.

    An exponential loses the share `tilt` over the whole pulse, as one capacitor would. A biphasic
    pulse reverses half way.
    """
    signs = list(product((1, -1), repeat=electrodes)) if electrodes <= 3 else []
    signs = signs or [(1,) * electrodes, (-1,) * electrodes]
    found = []
    for steps in sorted({max(round(duration / step), 2) for duration in durations}):
        elapsed = np.arange(steps) / steps
        shape = (1 - tilt) ** elapsed if waveform.startswith("exponential") else np.ones(steps)
        if waveform.endswith("biphasic"):
            shape[steps // 2 :] *= -1
        found += [Candidate(np.outer(shape, sign), sign, step) for sign in signs]
    return found


def weakest(
    options: Sequence[Candidate], trial: Trial, amplitudes: tuple[float, float]
) -> tuple[Candidate, float] | None:
    """The candidate that works with the least energy, and that energy.

    Success need not grow with strength, so this climbs a ladder from below before it bisects.
    A window of success between two rungs can be missed.
    """
    lowest, highest = ({c: (a / c.amplitude(1)) ** 2 for c in options} for a in amplitudes)
    failed = dict.fromkeys(options, 0.0)
    rung = min(lowest.values())
    while active := [c for c in options if failed[c] < highest[c]]:
        energies = {c: min(rung, highest[c]) for c in active if rung >= lowest[c]}
        results = trial([c.with_energy(energy) for c, energy in energies.items()])
        working = {c: e for (c, e), works in zip(energies.items(), results, strict=True) if works}
        if working:
            return _bisect(working, failed, trial)
        failed |= energies
        rung *= _RUNG
    return None


def _bisect(
    working: dict[Candidate, float], failed: dict[Candidate, float], trial: Trial
) -> tuple[Candidate, float]:
    for _ in range(40):  # a wave that dies by itself would have no end
        least = min(working.values())
        middles = {
            c: (failed[c] + working[c]) / 2
            for c in working
            if failed[c] < least and working[c] > (1 + _ACCURACY) * failed[c]
        }
        if not middles:
            break
        results = trial([c.with_energy(energy) for c, energy in middles.items()])
        for (candidate, energy), works in zip(middles.items(), results, strict=True):
            (working if works else failed)[candidate] = energy
    return min(working.items(), key=lambda item: item[1])
