"""Watching a run: snapshots, maps and activity."""

import math
from collections.abc import Mapping

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import warn
from defib.base.progress import Progress
from defib.simulation.maps import EXCITED, BeatMaps
from defib.simulation.probes import Traces
from defib.simulation.rhythm import Rhythm
from defib.simulation.stepper import Frame, Stepper


class Recorder:
    """It keeps every `stride`-th step, as local vectors. All ranks must watch."""

    def __init__(
        self,
        stepper: Stepper,
        initial: Frame,
        steps: int,
        stride: int,
        progress: Progress,
        stage: str,
        paced_at_start: bool = False,
        probes: Mapping[str, Floats] | None = None,
        threshold: float | None = None,
    ) -> None:
        self._stepper, self._progress, self._stage = stepper, progress, stage
        cell = stepper.heart.cell
        self.maps = BeatMaps(cell, initial[0], paced_at_start, threshold)
        self.traces = Traces(probes or {}, stepper.operators, stepper.step)
        self.traces.add(initial[0])
        self._bounded = any(map(math.isfinite, cell.valid_range))
        shown = sorted({*range(0, steps, stride), steps})
        self.rhythm = Rhythm(stepper, initial[0], shown)
        self._rows = {m: row for row, m in enumerate(shown)}
        self.times = np.round(stepper.step * np.array(shown), 9)
        # Beside the potential, only the gate of a two-variable model is worth its memory.
        names = ("v", "w") if len(cell.states) == 2 else ("v",)
        shape = len(shown), stepper.operators.size
        self._volumes = stepper.operators.to_local(stepper.heart.volumes)
        self.series = {name: np.empty(shape, np.float32) for name in names}
        self.activity: dict[str, list[float]] = {"time_ms": [], "norm": [], "excited_share": []}
        self._snapshot(0, initial)

    def watch(self, m: int, frame: Frame) -> None:
        time = m * self._stepper.step
        self.maps.add(time, frame[0])
        self.rhythm.watch(m, frame[0])
        self.traces.add(frame[0])
        if self._bounded:
            self._check_range(time, frame[0])
        if m in self._rows:
            self._snapshot(self._rows[m], frame)
            self._progress(self._stage, f"{time:.4g} of {self.times[-1]:g} ms")

    def _check_range(self, time: float, potential: Floats) -> None:
        cell, largest = self._stepper.heart.cell, self._stepper.operators.largest
        low, high = cell.valid_range
        if largest(potential) > high or -largest(-potential) < low:
            self._bounded = False
            warn(
                f"at {time:.4g} ms the potential leaves {low:g} to {high:g} {cell.potential_unit}, "
                f"where the {cell.name} model holds; weaken the stimulus"
                + ", or give the cell shock currents"
                * (high < 500)
            )

    def _snapshot(self, row: int, frame: Frame) -> None:
        operators, heart = self._stepper.operators, self._stepper.heart
        if row == len(self.times) - 1:
            self.final = frame
        for series, values in zip(self.series.values(), frame, strict=False):
            series[row] = values
        offset = frame[0] - heart.cell.rest[0]
        excited = operators.dot(self._volumes, 1.0 * (frame[0] > heart.cell.level(EXCITED)))
        self.activity["time_ms"].append(self.times[row])
        self.activity["norm"].append(math.sqrt(operators.dot(offset, operators.apply_mass(offset))))
        self.activity["excited_share"].append(
            excited / operators.dot(self._volumes, np.ones(operators.size))
        )
