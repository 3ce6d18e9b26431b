"""The jobs on an [estimate] problem: from file to objects, and from their result to a folder."""

from pathlib import Path
from typing import Any

from defib.base.progress import ShowProgress, show_progress
from defib.base.record import record_of
from defib.inference.ecg import simulate_ecg
from defib.inference.sizes import edge_per_front_length
from defib.jobs.estimate.problem import open_estimate
from defib.jobs.folder import ResultFolder
from defib.jobs.problem_file import Overrides, Problem
from defib.jobs.result import Result


def estimate(
    problem: Problem,
    *,
    out: str | Path | None = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Estimate where the heart is infarcted, from a recording or from a synthetic case.

    Arguments are as for `design`. Among the `overrides`, arrays can stand for the files of the
    electrodes, the transfer matrix and the recording, and a `Mesh` for the heart's or the torso's.

    >>> defib.estimate("infarct.toml", overrides={"estimate.leads.use": 12}).summary["verdict"]
    """
    with open_estimate(problem, overrides) as read, show_progress(progress) as report:
        stated = read.problem()
        stated.set_up(report)
        folder = ResultFolder.open(
            problem, read.settings, "estimate", out=out, resume=resume, overwrite=overwrite
        )
        store = folder.checkpoint(read.fingerprint(stated))
        return folder.write(record_of(stated.solve(progress=report, checkpoint=store)))


def simulate(
    problem: Problem,
    *,
    out: str | Path | None = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Write the ECG and the potentials of the problem's true heart, or else of a healthy one."""
    with open_estimate(problem, overrides) as read:
        heart, truth = read.heart, read.truth()
        scarred = heart if truth is None else heart.replace(parameters={"a": truth})
        record = record_of(simulate_ecg(scarred, **read.shared_arguments(), progress=progress))
        if read.settings.estimate.sensitivity:
            from defib.inference.sensitivity import add_sensitivity

            add_sensitivity(record, heart.values)
        where: dict[str, Any] = {"out": out, "resume": resume, "overwrite": overwrite}
        folder = ResultFolder.open(problem, read.settings, "estimate", command="simulate", **where)
        return folder.write(record)


def check(problem: Problem, overrides: Overrides = None) -> dict[str, Any]:
    """Read and validate all input. Returns the problem's sizes and the memory that it needs."""
    with open_estimate(problem, overrides) as read:
        stated = read.problem()
        edges = {"edge_per_front_length": round(edge_per_front_length(read.heart), 2)}
        return {"job": "estimate", "method": stated.method, **stated.sizes(), **edges}
