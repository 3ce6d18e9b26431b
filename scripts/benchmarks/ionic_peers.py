"""Error against CPU time on Niederer's slab: defib, fenicsx-beat and Finitewave, on one core.

    OMP_NUM_THREADS=1 python scripts/benchmarks/ionic_peers.py OUT TEN_TUSSCHER_EPI.cellml

Prints a Markdown table. Runs are kept in OUT and not repeated. The file is for fenicsx-beat, which
has no cell of its own. A peer that is not installed is skipped, with the command that installs it.
"""

import argparse
import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from peers import load_peers
from peers.slab import POINTS, Contender, Slab, activation, split_steps

from defib.base.arrays import Floats
from defib.geometry.mesh import CellType

#: A contender's name and function, its mesh, and its step.
Run = tuple[str, Contender, Slab, float]
#: The cells, whether the splitting is Strang's, the step, and the meshes' densities.
_BEAT_RUNS: tuple[tuple[CellType, bool, float, tuple[int, ...]], ...] = (
    ("tetrahedron", False, 0.1, (4, 5)),
    ("tetrahedron", True, 0.2, (5, 6)),
    ("tetrahedron", True, 0.1, (5, 6)),
    ("hexahedron", True, 0.1, (6, 8)),
)


def runs(cellml: Path) -> Iterator[Run]:
    for step, finest in ((0.2, 7), (0.1, 8)):
        yield from (("defib", split_steps, Slab(density), step) for density in range(5, finest + 1))
    peers = load_peers()
    if beat := peers.get("fenicsx_beat"):
        for kind, strang, step, densities in _BEAT_RUNS:
            name = f"fenicsx-beat, {kind[:-2]}a" + ", Strang" * strang
            steps = partial(beat.slab_steps, cellml=cellml, solver="CG + Jacobi", strang=strang)
            yield from ((name, steps, Slab(density, kind), step) for density in densities)
    if wave := peers.get("finite_wave"):
        yield from (("Finitewave", wave.slab_steps, Slab(density), 0.05) for density in (5, 8))


def measured(
    out: Path, name: str, steps: Contender, slab: Slab, step: float
) -> tuple[Floats, float]:
    path = out / f"{name} {slab.density} {step}.json"
    if not path.exists():
        times, seconds = activation(steps(slab, step), step)
        path.write_text(json.dumps([times.tolist(), seconds]))
    times, seconds = json.loads(path.read_text())
    return np.array(times), seconds


def reference(out: Path) -> Floats:
    """On a fine mesh, consistent and lumped mass err by as much in opposite directions."""
    fine, masses = Slab(20), {"consistent": False, "lumped": True}
    both = (
        measured(out, f"reference, {mass}", partial(split_steps, lumped=lumped), fine, 0.05)[0]
        for mass, lumped in masses.items()
    )
    return np.mean(list(both), axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="the folder for the runs")
    parser.add_argument("cellml", type=Path, help="ten Tusscher's epicardial cell of 2006")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    exact = reference(arguments.out)
    corners = np.flatnonzero((POINTS % POINTS.max(axis=0) == 0).all(axis=1))
    print("Reference:", *(f"{POINTS[k]} {exact[k]:.2f} ms" for k in corners), sep="\n    ")
    print("| Solver | Nodes | Step, ms | Far corner, ms | Error, % | CPU s |\n" + "|---" * 6 + "|")
    for name, steps, slab, step in runs(arguments.cellml):
        times, seconds = measured(arguments.out, name, steps, slab, step)
        error = 100 * np.linalg.norm(times - exact) / np.linalg.norm(exact)
        figures = f"{times[-1]:.1f} | {error:.1f} | {seconds:.3g}"
        print(f"| {name} | {np.prod(slab.cells + 1):,} | {step} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
