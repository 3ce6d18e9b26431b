"""How the sweeps scale with nodes, memory, ranks and workers.

    python scripts/benchmarks/scaling.py [nodes] [million] [memory] [ranks] [workers]

Each part prints a Markdown table. Run it on an idle machine.
"""

import json
import resource
import shutil
import subprocess
import sys
import time
import timeit
import tracemalloc
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from peers.case import shipped

from defib import DesignProblem, Heart, Monodomain
from defib.base.parallel import world
from defib.geometry.slab import slab
from defib.simulation.crank_nicolson import CrankNicolson
from defib.simulation.discretisation import Discretisation
from defib.simulation.storage import Storage


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def cube(cells: int, path: Any, lumped: bool, steps: int) -> dict[str, float]:
    """Fronts crossing a cube of tetrahedra. Their spacing is fixed, so is the work per node."""

    def sweeps_on(count: int) -> CrankNicolson:
        mesh = slab((float(count),) * 3, (count,) * 3, "tetrahedron")
        heart = Heart(mesh, "aliev-panfilov", Monodomain(0.4, 0.2))
        return CrankNicolson(
            heart, Discretisation(mesh, path=path, lumped=lumped, ranks=world()), 0.5
        )

    def seconds_to(end: int, sweeps: CrankNicolson) -> float:
        phase = sweeps.heart.mesh.points @ [0.25, 0.1, 0.05]
        fronts = sweeps.operators.to_local(
            np.outer([1, 0], 0.5 + 0.5 * np.tanh(2 * np.sin(phase) - 1))
        )
        return timeit.timeit(lambda: deque(sweeps.state(0, fronts, end=end), 0), number=1)

    seconds_to(1, sweeps_on(3))  # loads all libraries and kernels
    before, start = peak_bytes(), time.perf_counter()
    sweeps = sweeps_on(cells)
    set_up = time.perf_counter() - start

    # The first steps are taken off, as the first guess needs a history.
    first, repeats = 2 if path == "petsc" else 7, range(max(min(500_000 // cells**3, 20), 2))
    rounds = [[seconds_to(end, sweeps) for end in (first, first + steps)] for _ in repeats]
    shorter, longer = np.min(rounds, axis=0)
    step = (longer - shorter) / steps
    nodes = len(sweeps.heart.mesh.points)
    return {"nodes": nodes, "set_up": set_up, "step": step, "bytes": peak_bytes() - before}


def in_own_process(*arguments: object, ranks: int = 1) -> dict[str, float]:
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [sys.executable, __file__, "--cube", json.dumps(arguments)]
    command = command if ranks == 1 else [launcher, "-n", str(ranks), *command]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def by_nodes(sizes: list[int]) -> None:
    print(
        "| Mass | Nodes | Set-up (s) | Step (ms) | ns a node | Peak bytes a node |\n"
        + "|---" * 6
        + "|"
    )
    for lumped in (False, True):
        for cells in sizes:
            run = in_own_process(cells, "compiled", lumped, 10)
            step, nodes = run["step"], run["nodes"]
            print(
                f"| {'lumped' if lumped else 'consistent'} | {nodes:,} | {run['set_up']:.1f} | "
                f"{1e3 * step:.3g} | {1e9 * step / nodes:.0f} | {run['bytes'] / nodes:,.0f} |"
            )


def by_ranks() -> None:
    runs = [in_own_process(39, "petsc", False, 5, ranks=ranks) for ranks in (1, 2)]
    print("| Ranks | Nodes | Step (ms) | Speed-up |\n" + "|---" * 4 + "|")
    for ranks, run in enumerate(runs, 1):
        speed_up = runs[0]["step"] / run["step"]
        print(f"| {ranks} | {run['nodes']:,} | {1e3 * run['step']:.0f} | {speed_up:.2f} |")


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
    "ranks": by_ranks,
    "workers": by_workers,
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--cube"]:
        measured = cube(*json.loads(sys.argv[2]))
        if world().is_root:
            print(json.dumps(measured))
    elif set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    else:
        for name in sys.argv[1:] or PARTS:
            print(f"\n## {name}\n")
            PARTS[name]()
