"""The commands that serve several jobs, and choose one by what a file holds."""

import importlib
from pathlib import Path
from typing import Any

from defib.base.errors import InputError
from defib.base.progress import Progress, silent
from defib.jobs.overrides import Overrides
from defib.jobs.result import Result


def check(problem: str | Path, overrides: Overrides = None) -> dict[str, Any]:
    """Validate a problem file without running it. Returns its sizes and the memory it needs."""
    from defib.jobs.problem_file import job_of

    job = job_of(problem, overrides)
    return importlib.import_module(f"defib.jobs.{job}").check(Path(problem), overrides)


def simulate(
    problem: str | Path,
    *,
    pulse: str | Path | None = None,
    out: str | Path | None = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """Simulate the tissue, shocked by the CSV file `pulse` if given; or an estimate's ECG."""
    from defib.jobs.problem_file import job_of

    job = job_of(problem, overrides)
    if job == "fit":
        raise InputError(f"{problem}: has a [fit] table and no tissue; run it with `defib fit`")
    if job == "estimate" and pulse is not None:
        raise InputError(f"{problem}: has an [estimate] table, so no electrodes to take a pulse")
    return importlib.import_module(f"defib.jobs.{job}").simulate(
        Path(problem),
        out=out,
        overrides=overrides,
        resume=resume,
        overwrite=overwrite,
        progress=progress,
        **({} if pulse is None else {"pulse": Path(pulse)}),
    )
