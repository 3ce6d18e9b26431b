"""How much of the state, adjoint and tangent trajectories fits a memory budget."""

import math
from dataclasses import dataclass

from defib.base.errors import InputError


@dataclass(frozen=True)
class Storage:
    """Every so-manieth frame of each trajectory is kept; the rest is recomputed on demand."""

    state: int = 1
    adjoint: int = 1
    tangent: int = 1
    #: Steps whose potential is kept besides. The gate follows from it without a solve.
    potentials: int = 0

    def vectors(self, steps: int, states: int = 2) -> int:
        """The most vectors held at once."""
        frames = (steps // every + 1 + every for every in (self.state, self.adjoint, self.tangent))
        return states * sum(frames) + self.potentials

    def bytes(self, nodes: int, steps: int, copies: int = 1, states: int = 2) -> int:
        return 8 * nodes * copies * self.vectors(steps, states)


def plan_storage(
    nodes: int, steps: int, budget: float, copies: int = 1, states: int = 2
) -> Storage:
    """The plan that recomputes least when so many copies share `budget` bytes.

    A Hessian action reads the state twice, so the state is the last to be given up.
    """
    room = int(min(budget / (8 * nodes * copies), 1e15))
    k = max(round(math.sqrt(steps)), 1)
    for plan in (Storage(), Storage(1, 1, k), Storage(1, k, k)):
        if plan.vectors(steps, states) <= room:
            return plan
    least = Storage(k, k, k).vectors(steps, states)
    if least > room:
        raise InputError(
            f"{steps:,} steps on {nodes:,} nodes need at least "
            f"{8e-9 * nodes * least * copies:.3g} GB for checkpoints, but the budget is "
            f"{budget / 1e9:.3g} GB; raise solver.memory_gb"
        )
    return Storage(k, k, k, min(room - least, steps))
