"""Running a pacing protocol."""

import math
from collections.abc import Callable, Iterator, Sequence

from defib.base.arrays import Combination, Floats
from defib.base.progress import Progress, silent
from defib.heart.pacing import Stimulus
from defib.simulation.stepper import Forcing, Stepper


def whole_steps(duration: float, step: float) -> int:
    """The steps that fit into `duration`, forgiving rounding."""
    return math.floor(duration / step + 1e-6)


def forcing(
    stepper: Stepper, stimuli: Sequence[Stimulus], loads: Floats, begin: float = 0.0
) -> Forcing:
    """For steps from the time `begin`. `loads` has a row per stimulus, in the user's node order."""
    local = stepper.operators.to_local(loads)

    def load(m: int) -> Combination | None:
        span = begin + (m - 1) * stepper.step, begin + m * stepper.step
        shares = [stimulus.share(*span) for stimulus in stimuli]
        return Combination(shares, local) if any(shares) else None

    return load


def states_at(
    times: Sequence[float],
    initial: Floats,
    stimuli: Sequence[Stimulus],
    loads: Floats,
    step: float,
    stepper_for: Callable[[float], Stepper],
    progress: Progress = silent,
) -> Iterator[Floats]:
    """The state at each of the rising `times`, in one pass. A time may fall inside a step."""
    stepper = stepper_for(step)
    frame, reached = stepper.operators.to_local(initial), 0
    frames = stepper.state(0, frame, forcing(stepper, stimuli, loads))
    for time in times:
        while reached < whole_steps(time, step):
            frame, reached = next(frames), reached + 1
            if reached % 20 == 0:
                progress("protocol", f"{reached * step:.0f} of {times[-1]:g} ms")
        state, left = stepper.operators.to_user(frame), time - reached * step
        if left > 1e-6 * step:
            last = stepper_for(left)
            load = forcing(last, stimuli, loads, reached * step)
            rest = last.state(0, last.operators.to_local(state), load, end=1)
            state = last.operators.to_user(next(rest))
        yield state
