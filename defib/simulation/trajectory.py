"""The frames of a sweep, stored or recomputed from checkpoints."""

from collections.abc import Iterator
from typing import Protocol

from defib.simulation.stepper import Frame


class March(Protocol):
    def __call__(self, step: int, frame: Frame, /, *, end: int) -> Iterator[Frame]:
        """The frames that follow this one, up to step `end`."""


class Trajectory:
    """Frames from step `first` to step `last`, in either direction.

    Multiples of `every` and both ends are kept. Any other frame is recomputed with the rest of
    its segment, so reading in order, either way, costs one more sweep.
    """

    def __init__(self, march: March, first: int, frame: Frame, last: int, every: int = 1) -> None:
        self._march = march
        self._first, self._last, self._every = first, last, every
        self._direction = 1 if last >= first else -1
        self._checkpoints = {first: frame}
        self._segment: dict[int, Frame] = {}

    def compute(self) -> Iterator[tuple[int, Frame]]:
        """Run the sweep, yielding each new step and frame."""
        for step, frame in self._onward(self._first, self._last + self._direction):
            if step % self._every == 0 or step == self._last:
                # Frames share their memory with their neighbours, which a checkpoint would pin.
                self._checkpoints[step] = frame if self._every == 1 else frame.copy()
            yield step, frame

    def fill(self) -> "Trajectory":
        for _ in self.compute():
            pass
        return self

    def __getitem__(self, step: int) -> Frame:
        if step in self._checkpoints:
            return self._checkpoints[step]
        if step not in self._segment:
            below = step - step % self._every
            low = max(below, min(self._first, self._last))
            high = min(below + self._every, max(self._first, self._last))
            self._segment = {}  # free the old segment first
            self._segment = dict(self._onward(*(low, high)[:: self._direction]))
        return self._segment[step]

    def _onward(self, start: int, stop: int) -> Iterator[tuple[int, Frame]]:
        steps = range(start + self._direction, stop, self._direction)
        frames = self._march(start, self._checkpoints[start], end=stop - self._direction)
        return zip(steps, frames, strict=True)
