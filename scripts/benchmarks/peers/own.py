"""defib behind the face that its peers have."""

from collections import deque

from defib import Heart
from defib.base.arrays import Combination, Floats
from defib.simulation.crank_nicolson import CrankNicolson
from defib.simulation.discretisation import Discretisation
from defib.simulation.stepper import Frame
from peers.case import Advance


def stepper(heart: Heart, stimulus: Floats, discretisation: Discretisation, step: float) -> Advance:
    sweeps = CrankNicolson(heart, discretisation, step)
    load = sweeps.operators.to_local(stimulus[None])

    def advance(state: Frame, factors: Floats) -> Frame:
        loads = {m: Combination([factor], load) for m, factor in enumerate(factors, 1)}
        frames = sweeps.state(0, sweeps.operators.to_local(state), loads.get, end=len(factors))
        return sweeps.operators.to_user(deque(frames, 1)[0])

    return advance
