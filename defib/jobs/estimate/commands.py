"""The jobs on an [estimate] problem: from file to objects, and from their result to a folder."""

from pathlib import Path
from typing import Any

from defib.base.errors import InputError
from defib.base.progress import ShowProgress, show_progress
from defib.base.record import record_of
from defib.inference.ecg import simulate_ecg
from defib.inference.options import DEFAULT_METHOD
from defib.inference.sizes import edge_per_front_length
from defib.jobs.estimate.problem import open_estimate
from defib.jobs.estimate.schema import EstimateSettings
from defib.jobs.folder import ResultFolder
from defib.jobs.problem_file import Overrides, Problem, problem_path, read_problem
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

    Arguments are as for `design`, but `problem` may also be a twelve-lead ECG's own file. Among
    the `overrides`, arrays can stand for the files of the electrodes, the transfer matrix and the
    recording, and a `Mesh` for the heart's or the torso's.

    >>> defib.estimate("patient.hea").summary["territory"]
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
    settings, inputs = read_problem(problem, EstimateSettings, overrides), []
    if (result := settings.estimate.result) is not None:
        from defib.jobs.estimate.stored_beat import repeat_beat

        record, inputs = (
            repeat_beat(result, settings.estimate.time, progress),
            [result / "beat.npz"],
        )
    else:
        with open_estimate(problem, overrides) as read:
            if settings.mesh is None:
                raise InputError(
                    f"{problem_path(problem)}: a recording alone has no heart to simulate; run "
                    "`defib estimate` on it, and simulate the result's folder"
                )
            heart, truth = read.heart, read.truth()
            scarred = heart if truth is None else heart.replace(parameters={"a": truth})
            record = record_of(simulate_ecg(scarred, **read.shared_arguments(), progress=progress))
        if settings.estimate.sensitivity:
            from defib.inference.sensitivity import add_sensitivity

            add_sensitivity(record, heart.values)
    where: dict[str, Any] = {"out": out, "resume": resume, "overwrite": overwrite, "inputs": inputs}
    return ResultFolder.open(problem, settings, "estimate", command="simulate", **where).write(
        record
    )


def check(problem: Problem, overrides: Overrides = None) -> dict[str, Any]:
    """Read and validate all input. Returns the problem's sizes and the memory that it needs."""
    with open_estimate(problem, overrides) as read:
        stated = read.problem()
        edges = {"edge_per_front_length": round(edge_per_front_length(read.heart), 2)}
        method = stated.method or DEFAULT_METHOD
        return {"job": "estimate", "method": method, **stated.sizes(), **edges}
