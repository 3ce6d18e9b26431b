"""defib behind the face that its peers have."""

from collections import deque
from itertools import islice

from defib.arrays import Floats
from defib.tissue.discretisation import Discretisation
from defib.tissue.sweeps import Frame, Sweeps
from peers.case import Case, Stepper


def stepper(case: Case, step: float, discretisation: Discretisation) -> Stepper:
    sweeps = Sweeps(case.tissue, discretisation, step)
    load = sweeps.operators.to_local(case.load)

    def advance(state: Frame, factors: Floats) -> Frame:
        frames = sweeps.state(
            0, sweeps.to_local(state), lambda m: factors[m - 1] * load if factors[m - 1] else None
        )
        return sweeps.to_user(deque(islice(frames, len(factors)), 1)[0])

    return advance
