"""defib beside textbook DOLFINx, fenicsx-beat, dolfinx-adjoint and Finitewave, on one core.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/speed.py OUT

Prints Markdown tables, and writes speed.json and error-against-time.png into OUT. Needs DOLFINx
0.11. A peer that is not installed is skipped, with the command that installs it.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from peers import accuracy, load_peers, textbook
from peers.case import PROBLEMS, shipped
from peers.sweep_costs import Rows, SweepCosts

from defib import DesignProblem
from defib.base.memory import reusing_freed_memory
from defib.figures.stored import read_summary

QUICK_SHEET = {"mesh.slab.cells": [40, 64], "protocol.duration": 135.0, "time.step": 0.08}
QUICK_VENTRICLES = {"mesh.biventricle.resolution": 6.0, "protocol.duration": 300.0}
#: By problem: its kind of mesh, its quick form, the ms that its wave is followed, and the errors.
WAVES: dict[str, tuple[str, dict[str, Any], float, tuple[float, ...]]] = {
    "reentry": ("Sheet", QUICK_SHEET, 2.56, (0.02, 0.01, 0.005, 0.0025)),
    "ventricles": ("Tetrahedra", QUICK_VENTRICLES, 16.0, (0.08, 0.04, 0.02, 0.01)),
}
METHOD = """\
Times are CPU times on one core, warm, and medians of {rounds} rounds in which the contenders take
turns (fewer on tetrahedra). A ratio is the median of the rounds' own. defib runs
whole sweeps of each problem's first guess of a pulse. The others run four short windows, spread
evenly over that sweep and started from defib's states, and their times are scaled up. Differences
are relative, in L², and the largest at the end of any window. fenicsx-beat has another scheme.
dolfinx-adjoint replays its tape from the recorded solutions, so its state sweep needs no Newton
step here: that flatters its times, and inflates its derivatives as multiples of that sweep.
"""


class Report:
    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / "speed.json"
        self._tables: dict[str, Rows] = {}

    def add(self, title: str, rows: Rows) -> None:
        self._tables[title] = rows
        self._path.write_text(json.dumps(self._tables, indent=1))
        print(f"## {title}\n\n| {' | '.join(rows[0])} |\n{'|---' * len(rows[0])}|")
        for row in rows:
            print(f"| {' | '.join(map(_cell, row.values()))} |")
        print(flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.{3 if value >= 1e-3 else 2}g}"
    return "" if value is None else str(value)


def _size(design: DesignProblem) -> str:
    run = design.simulation
    return f"{len(run.heart.mesh.points):,} nodes, {run.steps:,} steps of {run.step:g} ms"


def _designs(out: Path, textbook_sweep: float) -> Rows:
    """From start-up to the last figure: with nothing compiled yet, and then again."""
    command = [sys.executable, "-m", "defib", "design", str(PROBLEMS / "reentry.toml")]
    command += ["--out", str(out / "design"), "--overwrite", "--quiet"]
    rows: Rows = []
    with tempfile.TemporaryDirectory() as cache:
        for run in ("first", "second", "third"):
            start, environment = time.perf_counter(), os.environ | {"DEFIB_CACHE": cache}
            environment.pop("OMP_NUM_THREADS", None)  # a user has all cores
            subprocess.run(command, check=True, env=environment, stdout=subprocess.DEVNULL)
            seconds = time.perf_counter() - start
            rows.append(
                {
                    "Run": run,
                    "Wall s": seconds,
                    "Textbook sweeps": seconds / textbook_sweep,
                    "J": f"{read_summary(out / 'design')['objective']:.3f}",
                    "Peak GB": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6,
                }
            )
    return rows


def _steps(report: Report, peers: dict[str, Any], quick: bool) -> None:
    rounds, plain = 2 if quick else 11, {"textbook DOLFINx": textbook}
    print(METHOD.format(rounds=rounds))
    split = {"fenicsx-beat": peers["fenicsx_beat"]} if "fenicsx_beat" in peers else {}
    sheet = shipped("reentry", QUICK_SHEET if quick else {})
    costs = SweepCosts(sheet, 2 if quick else 8, rounds)
    report.add(f"State sweep on the sheet: {_size(sheet)}", costs.forward(plain | split))
    report.add("Solvers tried on the sheet", costs.trials)
    report.add(
        "Derivatives on the sheet", costs.derivatives(peers.get("taped"), 3 if quick else 10)
    )
    for mass in ("consistent", "lumped"):
        design = shipped("ventricles", (QUICK_VENTRICLES if quick else {}) | {"solver.mass": mass})
        costs = SweepCosts(design, 1 if quick else 3, min(rounds, 5))
        title = f"State sweep on tetrahedra, {mass} mass: {_size(design)}"
        report.add(title, costs.forward(plain | split))
        report.add(f"Solvers tried on tetrahedra, {mass} mass", costs.trials)


def _design(report: Report, peers: dict[str, Any], quick: bool) -> None:
    forward = SweepCosts(shipped("reentry"), 8, 5).forward({"textbook DOLFINx": textbook})
    report.add(
        "The command `defib design reentry.toml`", _designs(report.folder, forward[-1]["s a sweep"])
    )


def _errors(report: Report, peers: dict[str, Any], quick: bool) -> None:
    fronts = {}
    for name, (kind, small, horizon, errors) in WAVES.items():
        (onset,) = shipped(name, small if quick else {}).simulation.onsets()
        study = accuracy.Accuracy(onset.heart, onset.state, horizon, 16 if quick else 64)
        study.try_all(peers, finer=kind == "Sheet")  # on finer tetrahedra, the trials take too long
        title = f"{kind}: {horizon:g} ms of {name}"
        fronts[title] = study.fronts()
        report.add(f"{title}; the reference is good to {study.uncertainty:.1g}", fronts[title])
        if rows := study.at_errors(errors, 1 if quick else 5):
            report.add(f"{kind} at equal error", rows)
    accuracy.draw(fronts, report.folder / "error-against-time.png")


PARTS = {"errors": _errors, "steps": _steps, "design": _design}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="the folder for the results")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument("--only", choices=PARTS, help="one part of the benchmark")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    with reusing_freed_memory(1e9):  # as a design does
        report, peers = Report(arguments.out), load_peers()
        for name in [arguments.only] if arguments.only else list(PARTS)[: 3 - arguments.quick]:
            PARTS[name](report, peers, arguments.quick)
    print(f"The whole run took {time.process_time():.0f} s of CPU.")


if __name__ == "__main__":
    main()
