"""Maps of activation time and action-potential duration, built as the frames go by."""

import numpy as np

from defib.base.arrays import Floats
from defib.cells import CellModel

#: Shares of the way from rest to peak. The duration is APD90, from the same upstroke.
EXCITED = 0.4
REPOLARISED = 0.1


def first_crossing(times: Floats, potential: Floats, level: float) -> float | None:
    """When a trace first rises through the level."""
    for k in np.flatnonzero((potential[:-1] <= level) & (potential[1:] > level)):
        return float(np.interp(level, potential[k : k + 2], times[k : k + 2]))
    return None


class BeatMaps:
    """Each node's first upstroke in the run, and how long that beat lasted; NaN for none."""

    def __init__(
        self,
        model: CellModel,
        potential: Floats,
        paced_at_start: bool = False,
        threshold: float | None = None,
    ) -> None:
        self._up = model.level(EXCITED) if threshold is None else threshold
        self._down = model.level(REPOLARISED)
        self._earlier, self._time = potential, 0.0
        self.activation = np.where(paced_at_start & (potential > self._up), 0.0, np.nan)
        self.duration = np.full(len(potential), np.nan)

    def add(self, time: float, potential: Floats) -> None:
        rising = np.flatnonzero((self._earlier <= self._up) & (potential > self._up))
        rising = rising[np.isnan(self.activation[rising])]
        self.activation[rising] = self._crossing(rising, self._up, time, potential)
        falling = np.flatnonzero((self._earlier >= self._down) & (potential < self._down))
        falling = falling[np.isnan(self.duration[falling])]
        ends = self._crossing(falling, self._down, time, potential)
        self.duration[falling] = ends - self.activation[falling]
        self._earlier, self._time = potential, time

    def _crossing(self, nodes: np.ndarray, level: float, time: float, potential: Floats) -> Floats:
        before = self._earlier[nodes]
        return self._time + (time - self._time) * (level - before) / (potential[nodes] - before)
