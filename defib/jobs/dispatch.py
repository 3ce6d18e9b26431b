"""The commands that serve several jobs, and choose one by what a problem holds."""

import importlib
from pathlib import Path
from typing import Any

from defib.base.errors import InputError
from defib.base.progress import ShowProgress, show_progress
from defib.heart.pulse import Pulse
from defib.jobs.problem_file import Overrides, Problem, job_of, problem_path
from defib.jobs.result import Result


def check(problem: Problem, overrides: Overrides = None) -> dict[str, Any]:
    """Validate a problem without running it. Returns its sizes and the memory it needs.

    Arguments are as for `design`.

    >>> defib.check("reentry.toml")["nodes"]
    """
    job = job_of(problem, overrides)
    return importlib.import_module(f"defib.jobs.{job}").check(problem, overrides)


def simulate(
    problem: Problem,
    *,
    pulse: str | Path | Pulse | None = None,
    out: str | Path | None = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Simulate the tissue, shocked by `pulse` if given; or the ECG of an estimate's problem.

    `pulse` is a `Pulse`, a pulse file or a design's result folder. For the rest, see `design`.

    >>> defib.simulate("reentry.toml", pulse=defib.Pulse([0, 5], [-80])).summary["outcome"]
    """
    job, path = job_of(problem, overrides), problem_path(problem)
    if job == "fit":
        raise InputError(f"{path}: has a [fit] table and no tissue; run it with `defib fit`")
    if job == "estimate" and pulse is not None:
        raise InputError(f"{path}: has an [estimate] table, so no electrodes to take a pulse")
    with show_progress(progress) as report:
        return importlib.import_module(f"defib.jobs.{job}").simulate(
            problem,
            out=out,
            overrides=overrides,
            resume=resume,
            overwrite=overwrite,
            progress=report,
            **({} if pulse is None else {"pulse": pulse}),
        )
