"""The time scales of a heart's beat, and the time step and horizon that follow from them."""

import math

import numpy as np

from defib.base.errors import InputError
from defib.heart.heart import Heart

_STEPS_PER_UPSTROKE = 6
#: Each divides 100, so that round times are whole numbers of steps.
_ROUND_STEPS = (1.0, 1.25, 2.0, 2.5, 4.0, 5.0)


def typical_parameters(heart: Heart) -> dict[str, float]:
    return {name: float(np.median(value)) for name, value in heart.values.items()}


def beat_duration(heart: Heart) -> float:
    """The APD90 of a typical cell's first beat, in ms."""
    measured = heart.cell.measure(typical_parameters(heart))
    if not (measured.excitable and measured.apd90):
        fault = "never recovers from a beat" if measured.excitable else "cannot be excited"
        raise InputError(f"with these parameters, a typical cell {fault}")
    return measured.apd90


def extents(heart: Heart) -> np.ndarray:
    """The sides of the mesh's bounding box, the longest first."""
    return np.sort(np.ptp(heart.mesh.points, axis=0))[::-1]


def default_step(heart: Heart, span: float | None = None) -> float:
    """A round step that resolves the upstroke, and goes into `span` a whole number of times."""
    if not 0 < heart.front.rise_time < math.inf:
        raise InputError("is needed, as this tissue carries no wave to measure it from")
    longest = min(heart.front.rise_time / _STEPS_PER_UPSTROKE, heart.front.longest_step / 2)
    power = 10.0 ** math.floor(math.log10(longest))
    step = float(f"{max((s for s in _ROUND_STEPS if s * power <= longest), default=1) * power:.3g}")
    return span / math.ceil(span / step - 1e-6) if span else step


def default_end(heart: Heart) -> float:
    """Time for a wave to cross the tissue, within limits, and for its last beat to end."""
    beat = beat_duration(heart)
    crossing = float(np.linalg.norm(extents(heart))) / max(heart.front.speed, 1e-100)
    return rounded(beat + min(max(crossing, beat / 2), 2 * beat))


def rounded(time: float) -> float:
    return float(f"{time:.2g}")
