"""Pacing protocols: what is done to the tissue before a shock, or instead of one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Combination, Floats
from defib.base.progress import Progress, silent
from defib.simulation.discretisation import Discretisation
from defib.simulation.sweeps import Frame, Sweeps
from defib.simulation.tissue import Tissue


@dataclass(frozen=True, eq=False)
class Stimulus:
    """A current `load`, in the user's node order, on for `duration` ms from each of `starts`."""

    load: Floats
    starts: Sequence[float]
    duration: float

    def share(self, begin: float, end: float) -> float:
        """The part of [begin, end] during which it is on, so that no charge depends on the step."""
        on = sum(max(min(end, s + self.duration) - max(begin, s), 0.0) for s in self.starts)
        return on / (end - begin)


def whole_steps(duration: float, step: float) -> int:
    """The steps that fit into `duration`, forgiving rounding."""
    return math.floor(duration / step + 1e-6)


def pace(
    sweeps: Sweeps, frame: Frame, stimuli: Sequence[Stimulus], begin: float = 0.0
) -> Iterator[Frame]:
    """The local frames after `frame`, which stands at time `begin`, without end."""
    loads = np.array([sweeps.operators.to_local(stimulus.load) for stimulus in stimuli])

    def load(m: int) -> Combination | None:
        span = begin + (m - 1) * sweeps.step, begin + m * sweeps.step
        shares = [stimulus.share(*span) for stimulus in stimuli]
        return Combination(shares, loads) if any(shares) else None

    return sweeps.state(0, frame, load)


@dataclass(frozen=True, eq=False)
class Protocol:
    """Stimuli applied from the state `initial`, in the user's node order, at time 0."""

    initial: Frame
    stimuli: Sequence[Stimulus]
    step: float

    def states_at(
        self,
        times: Sequence[float],
        tissue: Tissue,
        discretisation: Discretisation,
        progress: Progress = silent,
    ) -> Iterator[tuple[float, Frame]]:
        """Each of the rising `times` and its state, in one pass. A time may fall inside a step."""
        sweeps = Sweeps(tissue, discretisation, self.step)
        frame, reached = sweeps.to_local(self.initial), 0
        frames = pace(sweeps, frame, self.stimuli)
        for time in times:
            while reached < whole_steps(time, self.step):
                frame, reached = next(frames), reached + 1
                if reached % 20 == 0:
                    progress("protocol", f"{reached * self.step:.0f} of {times[-1]:g} ms")
            state, left = sweeps.to_user(frame), time - reached * self.step
            if left > 1e-6 * self.step:
                last = Sweeps(tissue, discretisation, left)
                rest = pace(last, last.to_local(state), self.stimuli, reached * self.step)
                state = last.to_user(next(rest))
            yield time, state
