"""The cost of a bidomain step on `bath`: beside textbook DOLFINx, and on a finer mesh.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/bidomain.py peer|meshes

Times are CPU times on one core. The peer needs DOLFINx 0.11.
"""

import sys
from collections.abc import Callable
from functools import partial
from itertools import islice, product

import numpy as np
from peers.case import COMPILER_FLAGS, race, shipped
from peers.textbook import SOLVERS
from peers.textbook_bidomain import ELLIPTIC, Textbook

from defib import Pacing, Simulation
from defib.base.arrays import Floats
from defib.geometry.transfer import node_transfer
from defib.simulation.shock import Shock

#: The reference pulse, -8 mA for 4.8 ms, and 3.2 ms after it.
MILLIAMPS = np.repeat([-8.0, 0.0], [120, 80])
ONE_CORE = {"solver.threads": 1, "solver.workers": 1}


def own_run(simulation: Simulation, split: int, tolerance: float) -> Callable[[], Floats]:
    shock = simulation.with_steps(split * simulation.steps, tolerance).shock(simulation.onsets()[0])
    pulse = MILLIAMPS.repeat(split)[:, None]
    to_user = shock.stepper.operators.to_user
    return lambda: to_user(next(islice(shock.run(pulse), len(pulse) - 1, None))[0])


def beside_the_textbook() -> None:
    simulation = shipped("bath", ONE_CORE).simulation
    peer, state = Textbook(simulation), simulation.onsets()[0].state
    solvers = [name for name in SOLVERS if name != "LU"]
    choices = [*product(solvers, ["MUMPS"], COMPILER_FLAGS)]
    for _ in range(2):  # the parabolic solver first, and then the elliptic one
        tried = {c: partial(peer.stepper(*c), state, MILLIAMPS[:8]) for c in choices}
        seconds = race(tried, 2)
        best = min(seconds, key=lambda choice: seconds[choice].min())
        choices = [(best[0], name, best[2]) for name in ELLIPTIC]
    advance = peer.stepper(*best)
    runs = {
        f"textbook DOLFINx ({'; '.join(best)})": lambda: advance(state, MILLIAMPS)[0],
        "defib, tolerance 1e-6": own_run(simulation, 1, 1e-6),
        "defib, tolerance 1e-5": own_run(simulation, 1, 1e-5),
        "defib, tolerance 1e-4": own_run(simulation, 1, 1e-4),
    }
    halves, quarters = (own_run(simulation, split, 1e-6)() for split in (4, 8))
    exact = 2 * quarters - halves  # the lagged gate is of first order
    errors = {name: peer.case.distance(run(), exact) for name, run in runs.items()}
    times = race(runs, 3)
    print("| Solver | Error in time | ms a step | Textbook's over this |\n|---|---|---|---|")
    for name, taken in times.items():
        each, factor = 1e3 * np.median(taken) / len(MILLIAMPS), next(iter(times.values())) / taken
        print(f"| {name} | {errors[name]:.2e} | {each:.3g} | {np.median(factor):.3g} |")


def on_finer_meshes() -> None:
    """A design is made of gradients and Hessian actions. These run through 4 ms of the shock."""
    first = shipped("bath", ONE_CORE).simulation
    state, pulse = first.onsets()[0].state, MILLIAMPS[:100, None]
    print(
        "| Nodes | Gradient, ms a step | µs a node | Hessian action, µs a node |\n"
        + "|---" * 4
        + "|"
    )
    for times in range(2):
        heart = first.heart.on(first.heart.mesh.refined(times)) if times else first.heart
        carried = (node_transfer(first.heart.mesh, heart.mesh) @ state.T).T
        pacing = Pacing(state=carried)
        simulation = Simulation(
            heart, pacing, first.electrodes, step=0.04, end=4, solver=first.solver
        )
        shock = simulation.shock(simulation.onsets()[0])

        def gradient(shock: Shock = shock) -> None:
            shock.release()
            shock.gradient(pulse)

        action = partial(shock.hessian_action, pulse, pulse, single=True)
        seconds = race({"gradient": gradient, "action": action}, 2)
        nodes = len(heart.mesh.points)
        each, other = (seconds[name][-1] / len(pulse) for name in seconds)
        by_node = " | ".join(f"{1e6 * taken / nodes:.2g}" for taken in (each, other))
        print(f"| {nodes:,} | {1e3 * each:.3g} | {by_node} |", flush=True)


if __name__ == "__main__":
    studies = {"peer": beside_the_textbook, "meshes": on_finer_meshes}
    if len(sys.argv) != 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    studies[sys.argv[1]]()
