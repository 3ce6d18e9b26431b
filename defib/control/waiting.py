"""Simple pulses that wait for a better moment of the wave, as starts for a design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from defib.control.conventional import Candidate, candidates, polarities

#: As shares of the horizon.
_SHORT, _DELAYS = 1 / 32, np.arange(1, 9) / 16


def waiting(best: Candidate, steps: int, window: int, balanced: Sequence[int]) -> list[Candidate]:
    """The best conventional shape and a short rectangle, delayed, in all polarities.

    The horizon has `steps` steps, and a pulse may use `window` of them.
    """
    signs, step = polarities(len(best.polarity)), best.step
    waveform = "rectangular biphasic" if len(balanced) else "rectangular monophasic"
    shapes = candidates(waveform, [2 * round(_SHORT * steps / 2) * step], step, signs, 0.0)
    if len(balanced):
        shapes.append(best)
    else:
        used = np.flatnonzero(best.polarity)[0]
        form = best.shape[:, used] * best.polarity[used]
        shapes += [replace(best, shape=np.outer(form, sign), polarity=sign) for sign in signs]
    return [
        replace(each, waveform="delayed", shape=np.pad(each.shape, ((delay, 0), (0, 0))))
        for each in shapes
        for delay in np.unique(np.ceil(_DELAYS * steps).astype(int))
        if delay + len(each.shape) <= window
    ]
