"""What a second thread or rank gains within one simulation of over 100,000 nodes.

    python scripts/benchmarks/cores.py [CASE...] [memory] [simulate]

The cases are tetrahedra, sheet, ionic and bidomain. Each run has its own process. A sweep's wall
time is the least of several rounds, which leaves out most of the machine's other work.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import defib
from defib.base.memory import reusing_freed_memory
from defib.base.parallel import world
from defib.simulation.scenario import Onset
from defib.simulation.shock import Shock

#: Threads, and ranks.
WAYS = {"one core": (1, 1), "two threads": (2, 1), "two ranks": (1, 2)}
STEPS = {"tetrahedra": 10, "sheet": 60, "ionic": 20, "bidomain": 3, "memory": 80}
IONIC = ("ionic", "memory")
ROUNDS = 5
VENTRICLES = Path(__file__).parents[2] / "problems/ventricles.toml"
FINER = ["mesh.biventricle.resolution=1.2", "solver.mass=consistent", "time.confirm=1"]


def make_shock(case: str, threads: int) -> Shock:
    """Two-variable cells start with fronts all over the mesh. Ionic ones are shocked at rest."""
    conduction: Any = defib.Monodomain(0.4, 0.2)
    cell, step = ("ten-tusscher-2006-epi", 0.05) if case in IONIC else ("aliev-panfilov", 0.5)
    if case in IONIC:
        mesh, conduction = defib.slab((12, 4, 2), (120, 40, 20)), defib.Monodomain(0.1, 0.03)
    elif case in ("sheet", "bidomain"):
        mesh = defib.slab((400, 256), (400, 256))
    else:
        mesh = defib.slab((46, 46, 46), (46, 46, 46), "tetrahedron")
    if case == "bidomain":
        conduction = defib.Bidomain((0.17, 0.04), (0.3, 0.12), chi=400, thickness=1)
    heart, size = defib.Heart(mesh, cell, conduction), np.ptp(mesh.points, axis=0)
    solver = defib.SolverOptions(threads=threads, mesh_ranks=world().size)
    electrode = defib.Electrode(defib.Ball(tuple(size / 2), size[0] / 4))
    end = step * STEPS[case]
    simulation = defib.Simulation(heart, [], [electrode], step=step, end=end, solver=solver)
    state = heart.resting_state()
    if case not in IONIC:
        state[0] = 0.5 + 0.5 * np.tanh(2 * np.sin(mesh.points[:, :2] @ [0.25, 0.1]) - 1)
    return simulation.shock(Onset(heart, state, 1.0))


def measure(case: str, threads: int) -> dict[str, Any]:
    shock, rounds = make_shock(case, threads), []
    pulse = np.full((STEPS[case], 1), 80.0 if case in IONIC else 1e-3)
    with reusing_freed_memory():  # as a design does
        for _ in range(1 if case == "memory" else 1 + ROUNDS):
            shock.release()
            marks = [(time.perf_counter(), time.process_time())]
            for sweep in (shock.value, shock.gradient):
                sweep(pulse)
                marks.append((time.perf_counter(), time.process_time()))
            rounds.append(np.diff(marks, axis=0))
    (state, cpu), (adjoint, _) = np.min(rounds, axis=0) / STEPS[case]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {
        "nodes": shock.stepper.operators.all_nodes,
        "times": [state, state + adjoint],
        "cpu": sum(world().gather_all(cpu)),
        "gradient": shock.gradient(pulse).ravel().tolist(),
        "gb": max(world().gather_all(peak)),
    }


def run(ranks: int, *arguments: object) -> bytes:
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment).stdout


def sweeps(case: str) -> None:
    print("| Way | Nodes | State, ms a step | Gradient | CPU time | Peak GB | Change |")
    print("|---" * 7 + "|")
    one: dict[str, Any] = {}
    for way, (threads, ranks) in WAYS.items():
        if case == "memory" and threads > 1:
            continue
        got = json.loads(run(ranks, __file__, "--measure", case, threads))
        one = one or got
        pairs = zip(got["times"], one["times"], strict=True)
        times = " | ".join(f"{1e3 * own:.3g} ({alone / own:.2f}×)" for own, alone in pairs)
        change = np.linalg.norm(np.subtract(got["gradient"], one["gradient"]))
        print(
            f"| {way} | {got['nodes']:,} | {times} | {got['cpu'] / one['cpu']:.2f} | "
            f"{got['gb']:.2f} | {change / np.linalg.norm(one['gradient']):.0e} |",
            flush=True,
        )


def simulate() -> None:
    """The whole command on finer ventricles, from start-up to the last figure."""
    print("| Way | Wall s | Speed-up | Simulating, s | Final norm |\n" + "|---" * 5 + "|")
    seconds = []
    for way, (threads, ranks) in WAYS.items():
        with tempfile.TemporaryDirectory() as out:
            settings = [f"--set={each}" for each in (*FINER, f"solver.threads={threads}")]
            start = time.perf_counter()
            run(ranks, "-m", "defib", "simulate", VENTRICLES, "--out", out, "--quiet", *settings)
            seconds.append(time.perf_counter() - start)
            summary = json.loads(Path(out, "summary.json").read_text())
        print(
            f"| {way} | {seconds[-1]:.1f} | {seconds[0] / seconds[-1]:.2f} | "
            f"{summary['timings']['simulation']:.1f} | {summary['final_norm']:.10g} |",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measured = measure(sys.argv[2], int(sys.argv[3]))
        if world().is_root:
            print(json.dumps(measured))
    elif set(sys.argv[1:]) - {*STEPS, "simulate"}:
        sys.exit(__doc__)
    else:
        for name in sys.argv[1:] or [*STEPS, "simulate"]:
            print(f"\n## {name}\n")
            simulate() if name == "simulate" else sweeps(name)
