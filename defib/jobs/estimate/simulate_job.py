"""`defib simulate` on a problem with an [estimate] table."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from defib.base.arrays import Floats
from defib.base.progress import Progress
from defib.inference.problem import Leads
from defib.inference.sensitivity import cell_sensitivity
from defib.inference.simulator import Simulator
from defib.jobs.estimate import output
from defib.jobs.estimate.setup import Setup
from defib.jobs.estimate.sizes import sizes
from defib.jobs.folder import ResultFolder
from defib.jobs.result import Result


def run(setup: Setup, progress: Progress, **destination: Any) -> Result:
    sizes(setup)
    heart = setup.heart
    progress("forward problem", f"{len(heart.mesh.points):,} nodes")
    setup.check_capture()
    problem, signals = setup.problem, setup.measurement().signals
    folder = ResultFolder.open(
        setup.path, setup.settings, "estimate", command="simulate", **destination
    )
    excitability = setup.healthy() if heart.truth is None else heart.truth
    everywhere = Leads((), sparse.identity(len(excitability), format="csr"))
    simulator = Simulator(replace(problem, leads=everywhere))
    potentials = simulator.signals(excitability).astype(np.float32)
    suffixes = ["", *(f"_{number}" for number in range(2, len(potentials) + 1))]
    beats = dict(zip(suffixes, potentials, strict=True))
    arrivals = {f"activation_ms{end}": _activation(v, problem.times) for end, v in beats.items()}
    series = {f"v{end}": v.T for end, v in beats.items()}
    output.write_map(
        folder, heart, excitability, None, arrivals, times=problem.times, node_series=series
    )
    output.write_leads(folder, "ecg", problem, signals)
    excited = heart.heart.volumes @ (potentials[0] > 0.5) / heart.heart.volumes.sum()
    folder.write_csv("history.csv", {"time_ms": problem.times, "excited_share": excited})
    values = output.describe(heart, problem) | {
        "most_excited_share": excited.max(),
        "step_ms": simulator.stepping.step_ms,
        "added_mass": simulator.stepping.added_mass,
    }
    if setup.given.sensitivity:
        times, spreads = cell_sensitivity(heart.heart.parameters)
        columns = {"time_ms": times}
        for name, (mean, deviation) in spreads.items():
            columns |= {f"{name}_mean": mean, f"{name}_deviation": deviation}
        folder.write_csv("sensitivity.csv", columns)
        values["sensitivity"] = {name: spread[1].mean() for name, spread in spreads.items()}
    summary = folder.finish("done", values, seed=setup.given.seed)
    return Result(folder.path, summary, 0)


def _activation(potentials: Floats, times: Floats) -> Floats:
    """When each node first passes half the peak; NaN where it never does."""
    nodes, after = np.arange(len(potentials)), (potentials > 0.5).argmax(axis=1)
    high, low = potentials[nodes, after], potentials[nodes, after - 1]
    late = (high - 0.5) / np.where(after > 0, high - low, np.nan)
    return times[after] - late * (times[1] - times[0])
