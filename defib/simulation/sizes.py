"""How many steps and how much memory a simulation takes."""

import math
from typing import TYPE_CHECKING

from defib.base.errors import InputError, blame, named
from defib.base.memory import require_memory
from defib.base.parallel import world
from defib.geometry.limits import BYTES_PER_CORNER
from defib.heart.heart import Heart
from defib.simulation.storage import Storage, plan_storage

if TYPE_CHECKING:
    from defib.simulation.simulation import Simulation

MOST_STEPS = 10_000_000
#: In a conductor with more nodes, multigrid is the quicker: for time steps, and for a few solves.
MOST_FACTORED, MOST_FACTORED_ONCE = 250_000, 30_000
_SNAPSHOTS = 64
#: The interpreter with its libraries.
_BASE_BYTES = 350e6


def require_few_steps(steps: float) -> None:
    if steps > MOST_STEPS:
        raise InputError(f"takes {steps:.3g} steps; the limit is {MOST_STEPS:,}")


def count_steps(
    step: float, end: float | None, confirm: float, pacing: float = 0.0, pacing_step: float = 1.0
) -> int:
    """The steps up to `end`, or else those of the pacing."""
    if end is None:
        if pacing_step > pacing:
            raise InputError(f"needs a duration of at least one step, or else {named('end')}")
        return round(pacing / pacing_step)
    require_few_steps((end + confirm) / step)
    if (steps := round(end / step)) == 0 or abs(steps * step - end) > 1e-6 * step:
        raise InputError(f"{end:g} ms is no whole number of steps of {step:g}")
    return steps


def snapshot_stride(simulation: "Simulation") -> int:
    interval, steps = simulation.interval, simulation.steps
    return max(round(steps / _SNAPSHOTS if interval is None else interval / simulation.step), 1)


def storage_for(simulation: "Simulation", scenarios: int) -> tuple[Storage, int]:
    """The plan for the trajectories of so many scenarios, and their bytes."""
    heart, steps = simulation.heart, simulation.steps
    nodes, states = len(heart.mesh.points), len(heart.cell.states)
    # Machines differ, and ranks that share a mesh must recompute the same steps.
    budget = world().broadcast(simulation.solver.budget)
    with blame("solver.memory_gb"):
        storage = plan_storage(nodes, steps, budget, scenarios, states)
    return storage, storage.bytes(nodes, steps, scenarios, states)


def memory_needed(simulation: "Simulation", differentiated: int = 0) -> float:
    """In bytes, with derivatives in so many scenarios."""
    mesh = simulation.heart.mesh
    snapshots = simulation.steps // snapshot_stride(simulation) + 2
    fields = 4 * len(mesh.points) * snapshots * (3 if simulation.electrodes else 2)
    trajectories = storage_for(simulation, differentiated)[1] if differentiated else 0
    meshes = BYTES_PER_CORNER * mesh.cells.size + _conductor_bytes(simulation.heart)
    return _BASE_BYTES + meshes + fields + trajectories


def _conductor_bytes(heart: Heart) -> float:
    """A bidomain's second mesh, and its factor in both precisions."""
    if heart.bidomain is None:
        return 0.0
    mesh, nodes = heart.conductor.mesh, len(heart.conductor.mesh.points)
    entries = 12 * nodes ** (4 / 3) if mesh.dimension == 3 else 5 * nodes * math.log(nodes)
    factored = mesh.dimension == 2 or nodes <= MOST_FACTORED
    return BYTES_PER_CORNER * mesh.cells.size + 12 * entries * factored


def refuse_if_too_large(simulation: "Simulation", differentiated: int = 0) -> None:
    """Several ranks may have several machines, so they are given the benefit of the doubt."""
    needed = memory_needed(simulation, differentiated) / world().size
    advice = f"use a coarser mesh, a longer {named('interval')} or a lower solver.memory_gb"
    with blame("heart.mesh"):
        require_memory(needed, "this run", advice)
