"""How the sweeps scale with nodes, memory and workers. `cores.py` has threads and ranks.

    python scripts/benchmarks/scaling.py [nodes] [million] [memory] [beat] [workers]

Each part prints a Markdown table. `workers` needs an idle machine.
"""

import json
import resource
import subprocess
import sys
import time
import timeit
import tracemalloc
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from peers.case import PROBLEMS, shipped

from defib import Ball, DesignProblem, Heart, Monodomain
from defib.geometry.slab import slab
from defib.jobs.pulse.problem import open_problem
from defib.simulation.crank_nicolson import CrankNicolson
from defib.simulation.discretisation import Discretisation
from defib.simulation.storage import Storage


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def cube(cells: int, lumped: bool, steps: int) -> dict[str, float]:
    """Fronts crossing a cube of tetrahedra. Their spacing is fixed, so is the work per node."""

    def sweeps_on(count: int) -> CrankNicolson:
        mesh = slab((float(count),) * 3, (count,) * 3, "tetrahedron")
        heart = Heart(mesh, "aliev-panfilov", Monodomain(0.4, 0.2))
        return CrankNicolson(heart, Discretisation(mesh, lumped=lumped), 0.5)

    def seconds_to(end: int, sweeps: CrankNicolson) -> float:
        phase = sweeps.heart.mesh.points @ [0.25, 0.1, 0.05]
        fronts = sweeps.operators.to_local(
            np.outer([1, 0], 0.5 + 0.5 * np.tanh(2 * np.sin(phase) - 1))
        )
        steps = sweeps.state(0, fronts, end=end)
        return timeit.timeit(lambda: deque(steps, 0), timer=time.process_time, number=1)

    seconds_to(1, sweeps_on(3))  # loads all libraries and kernels
    before, start = peak_bytes(), time.process_time()
    sweeps = sweeps_on(cells)
    Discretisation(sweeps.heart.mesh).load([Ball((0, 0, 0), 8)])
    set_up = time.process_time() - start

    # The first steps are taken off, as the first guess needs a history.
    first, repeats = 7, range(max(min(500_000 // cells**3, 20), 2))
    rounds = [[seconds_to(end, sweeps) for end in (first, first + steps)] for _ in repeats]
    shorter, longer = np.min(rounds, axis=0)
    step = (longer - shorter) / steps
    nodes = len(sweeps.heart.mesh.points)
    return {"nodes": nodes, "set_up": set_up, "step": step, "bytes": peak_bytes() - before}


def in_own_process(*arguments: object) -> dict[str, float]:
    command = [sys.executable, __file__, "--cube", json.dumps(arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def by_nodes(sizes: list[int]) -> None:
    print(
        "| Mass | Nodes | Set-up (s) | Step (ms) | ns a node | Peak bytes a node |\n"
        + "|---" * 6
        + "|"
    )
    for lumped in (False, True):
        for cells in sizes:
            run = in_own_process(cells, lumped, 10)
            step, nodes = run["step"], run["nodes"]
            print(
                f"| {'lumped' if lumped else 'consistent'} | {nodes:,} | {run['set_up']:.1f} | "
                f"{1e3 * step:.3g} | {1e9 * step / nodes:.0f} | {run['bytes'] / nodes:,.0f} |"
            )


def ionic_beat() -> None:
    """Niederer's tissue in a slab of 20 × 40 × 20 mm, paced on a face, for a whole beat."""
    overrides: dict[str, Any] = {"mesh.slab": {"size": [20, 40, 20], "cells": [100, 200, 100]}}
    overrides |= {"protocol.duration": 360.0, "protocol.step": 0.1, "output.interval": 60.0}
    face = {"boxes": [{"lower": [0, 0, 0], "upper": [1.5, 40, 20]}], "duration": 2.0}
    overrides["protocol.stimuli"] = [face | {"amplitude": 50000.0, "unit": "uA/cm3"}]
    with open_problem(PROBLEMS / "niederer.toml", overrides) as read:
        start, response = time.process_time(), read.simulation.run(progress=True)
        seconds, steps, apd = time.process_time() - start, read.simulation.steps, response.apd
    print(
        f"{len(apd):,} nodes and {steps:,} steps: {seconds:.0f} s of CPU, "
        f"{1e9 * seconds / steps / len(apd):.0f} ns a node and step, {peak_bytes() / 1e9:.1f} GB. "
        f"The last node is activated at {np.max(response.activation):.1f} ms, and the APD is "
        f"{np.nanmin(apd):.0f} to {np.nanmax(apd):.0f} ms; {np.isnan(apd).sum()} nodes have none."
    )


def derivatives(design: DesignProblem, repeats: int = 3) -> tuple[list[float], list[Any]]:
    """The times and the values of a gradient (with its state) and of a Hessian action."""
    start, times = design.first_guess().values, []
    with design.objective() as objective:
        for repeat in range(repeats):
            pulse, marks = start * (1 + 1e-3 * repeat), [time.perf_counter()]
            gradient = objective.gradient(pulse)
            marks.append(time.perf_counter())
            action = objective.hessian_action(pulse, start)
            times.append(np.diff([*marks, time.perf_counter()]))
    return np.min(times, axis=0).tolist(), [gradient, action]


def by_memory() -> None:
    simulation = shipped("reentry").simulation
    everything = Storage().bytes(len(simulation.heart.mesh.points), simulation.steps)
    print(
        "| Budget (MB) | Peak (MB) | Gradient (s) | Hessian action (s) | Change |\n"
        + "|---" * 5
        + "|"
    )
    designs = [shipped("reentry", {"solver.memory_gb": s * everything / 1e9}) for s in (1.01, 0.2)]
    runs = [derivatives(design) for design in designs]
    for design, (times, values) in zip(designs, runs, strict=True):
        tracemalloc.start()
        derivatives(design, repeats=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        costs = [f"{t:.2f} ({t / full:.2f}×)" for t, full in zip(times, runs[0][0], strict=True)]
        pairs = zip(values, runs[0][1], strict=True)
        change = max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs)
        budget = design.simulation.solver.budget
        print(f"| {budget / 1e6:.0f} | {peak / 1e6:.0f} | {' | '.join(costs)} | {change:.0e} |")


def by_workers() -> None:
    print("| Scenarios | One worker (s) | Two (s) | Speed-up |\n" + "|---" * 4 + "|")
    for count in (4, 5):
        scenarios = [{"shift": shift} for shift in np.linspace(-1, 1, count).tolist()]
        overrides = {"scenarios": scenarios, "time.step": 0.16}
        designs = (shipped("reentry", overrides | {"solver.workers": w}) for w in (1, 2))
        one, two = (sum(derivatives(design)[0]) for design in designs)
        print(f"| {count} | {one:.2f} | {two:.2f} | {one / two:.2f} |")


PARTS: dict[str, Callable[[], None]] = {
    "nodes": lambda: by_nodes([21, 46]),
    "million": lambda: by_nodes([99]),
    "memory": by_memory,
    "beat": ionic_beat,
    "workers": by_workers,
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--cube"]:
        print(json.dumps(cube(*json.loads(sys.argv[2]))))
    elif set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    else:
        for name in sys.argv[1:] or PARTS:
            print(f"\n## {name}\n")
            PARTS[name]()
