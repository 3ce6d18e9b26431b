"""`defib verify`: the gradient and the Hessian against finite differences."""

import math

import numpy as np

from defib.base.progress import Progress
from defib.control.derivative_check import difference_errors
from defib.control.objective import open_objective
from defib.control.pulse import Pulse
from defib.jobs.folder import ResultFolder
from defib.jobs.pulse.bench import Bench
from defib.jobs.pulse.pulse_file import pulse_columns
from defib.jobs.pulse.scores import columns_of, pulse_scores
from defib.jobs.result import Result


def run(bench: Bench, folder: ResultFolder, given: Pulse, progress: Progress) -> Result:
    rig, rows = bench.rig, []
    pulse = Pulse.on_steps(given.averaged(rig.step), rig.step)
    with open_objective(rig, bench.scenarios, bench.costs) as objective, folder.timed("check"):
        progress("derivatives", "gradient and Hessian action")
        values = {
            "objective": objective.value(pulse.values),
            "residual": math.sqrt(Pulse(pulse.edges, objective.gradient(pulse.values)).energy),
            "transversality": objective.transversality(pulse.values),
        }
        epsilons = bench.problem.settings.verify.epsilons
        for row in difference_errors(objective, pulse.values, epsilons):
            rows.append(row)
            progress("differences", f"ε = {row['epsilon']:g}")
    columns = columns_of(rows)
    folder.write_csv("pulse.csv", pulse_columns(pulse))
    for name in ("derivatives.csv", "history.csv"):
        folder.write_csv(name, columns)
    for name in ("gradient", "hessian"):
        values[f"{name}_error"] = float(np.fmin.reduce(columns[f"{name}_relative"]))
    summary = values | pulse_scores(pulse) | bench.problem.description()
    counts = {"evaluations": 1 + 2 * len(rows), "gradients": 1, "hessian_actions": 1}
    return Result(folder.path, folder.finish("done", summary, counts=counts), 0)
