"""defib behind the face that its peers have."""

from collections import deque

from defib.simulation.sweeps import Frame, Sweeps

from defib.base.arrays import Combination, Floats
from defib.simulation.discretisation import Discretisation
from peers.case import Case, Stepper


def stepper(case: Case, step: float, discretisation: Discretisation) -> Stepper:
    sweeps = Sweeps(case.tissue, discretisation, step)
    load = sweeps.operators.to_local(case.load[None])

    def advance(state: Frame, factors: Floats) -> Frame:
        loads = {m: Combination([factor], load) for m, factor in enumerate(factors, 1)}
        frames = sweeps.state(0, sweeps.to_local(state), loads.get, end=len(factors))
        return sweeps.to_user(deque(frames, 1)[0])

    return advance
