"""Accuracy and cost of ionic tissue, on one core.

    OMP_NUM_THREADS=1 python scripts/benchmarks/ionic.py slab|cables|sweeps [MODEL.cellml ...]

`slab` has Niederer's nine times on three meshes, `cables` the speeds on finer and finer cables, and
`sweeps` the cost of derivatives for the built-in models and the given files.
"""

import argparse
import os
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from peers.case import PROBLEMS, race

import defib
from defib.base.memory import reusing_freed_memory
from defib.simulation.discretisation import Discretisation
from defib.simulation.shock import Shock
from defib.simulation.split import Split
from defib.simulation.storage import Storage, plan_storage

_ONE_CORE = defib.SolverOptions(threads=1)
#: Niederer's conductivities in S/m, and lengths in mm.
_CABLES = (0.133418, 16.0), (0.0176062, 6.4)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def cpu() -> float:
    """Seconds so far, with the compiler's."""
    return time.process_time() + sum(os.times()[2:4])


def slab() -> None:
    head("Cells, mm", *(f"P{k}" for k in range(1, 10)), "CPU s")
    for size, duration in ((0.5, 80.0), (0.2, 60.0), (0.1, 45.0)):
        cells = [round(side / size) for side in (20, 7, 3)]
        keys = {"mesh.slab.cells": cells, "protocol.duration": duration, "solver.threads": 1}
        with tempfile.TemporaryDirectory() as out:
            start = cpu()
            result = defib.simulate(PROBLEMS / "niederer.toml", overrides=keys, out=Path(out, "r"))
            times = result.summary["activation_ms"].values()
            row(size, *(t and f"{t:.2f}" for t in times), f"{cpu() - start:.0f}")


def cable_speed(conductivity: float, length: float, spacing: float, step: float) -> float:
    mesh = defib.slab((length, spacing), (round(length / spacing), 1))
    heart = defib.Heart(mesh, "ten-tusscher-2006-epi", defib.Monodomain(conductivity, unit="S/m"))
    stimulus = defib.Stimulus(defib.Box((0, 0), (length / 8, 1)), 50_000, 2.0, unit="uA/cm3")
    probes = {"near": (0.5 * length, 0), "far": (0.75 * length, 0)}
    run = defib.Simulation(
        heart, [stimulus], step=step, end=30, probes=probes, threshold=0.0, solver=_ONE_CORE
    )
    times = run.run().probe_activation
    return length / 4 / ((times["far"] or np.nan) - (times["near"] or np.nan))


def cables() -> None:
    head("Cells, mm", "Step, ms", "Along, m/s", "Across, m/s")
    for spacing, step in ((0.2, 0.05), (0.1, 0.05), (0.05, 0.05), (0.025, 0.02), (0.0125, 0.005)):
        both = (cable_speed(s, length, spacing, step) for s, length in _CABLES)
        row(spacing, step, *(f"{speed:.4f}" for speed in both))


def sweep_costs(cell: defib.CellModel, steps: int = 200) -> None:
    """A wave from the edge of a sheet of 4,225 nodes."""
    heart = defib.Heart(defib.slab((6.4, 6.4), (64, 64)), cell, 0.1)
    discretisation, nodes = Discretisation(heart.mesh), len(heart.volumes)
    edge = discretisation.load(defib.Box((0, 0), (1, 6.4)))[None]
    pulse, stepper = np.full((40, 1), 40.0), Split(heart, discretisation, 0.05)

    def shock(steps: int, storage: Storage | None = None) -> Shock:
        return Shock(stepper, heart.resting_state(), edge, steps, storage)

    stored, short = shock(steps), shock(len(pulse))
    stored.rest, short.rest  # noqa: B018  The single cell's solver is no part of the sweeps.
    start = cpu()
    short.hessian_action(pulse, pulse)
    compiling = cpu() - start

    def gradient() -> None:
        stored.release()
        stored.gradient(pulse)

    actions: dict[str, Callable[[], object]] = {
        "forward": lambda: [None for _ in zip(range(steps), stored.run(pulse), strict=False)],
        "gradient": gradient,
        "action": lambda: stored.hessian_action(pulse, pulse),
    }
    with reusing_freed_memory(Storage().bytes(nodes, steps, states=len(cell.states))):
        forward, *others = race(actions, 7).values()
    stored.release()
    short.release()
    budget = 3.5e6 * len(cell.states)  # about a sixth of all trajectories
    lean = shock(steps, plan_storage(nodes, steps, budget, states=len(cell.states)))
    tracemalloc.start()
    lean.hessian_action(pulse, pulse)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row(
        *(cell.name, len(cell.states), f"{compiling:.0f}"),
        f"{1e9 * np.median(forward) / nodes / steps:.0f}",
        *(f"{np.median(seconds / forward):.1f}" for seconds in others),
        f"{peak / 1e6:.0f} of {budget / 1e6:.0f}",
    )


def sweeps(files: list[Path]) -> None:
    titles = "Compiling, s", "Forward, ns a node and step", "Gradient", "Hessian action"
    head("Model", "States", *titles, "Peak and budget, MB")
    with tempfile.TemporaryDirectory() as empty:
        os.environ["DEFIB_CACHE"] = empty
        for name in ("luo-rudy-1991", "ten-tusscher-2006-epi"):
            sweep_costs(defib.CellModel.named(name))
        for file in files:
            sweep_costs(defib.CellModel.from_cellml(file))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["slab", "cables", "sweeps"])
    parser.add_argument("files", nargs="*", type=Path, help="more models, for sweeps")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "the mesh cannot resolve")
    if arguments.study == "sweeps":
        sweeps(arguments.files)
    else:
        {"slab": slab, "cables": cables}[arguments.study]()


if __name__ == "__main__":
    main()
