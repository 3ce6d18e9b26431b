"""The commands that serve several jobs, and choose one by what a file holds."""

import importlib
from pathlib import Path
from typing import Any, Literal

from defib.base.errors import InputError
from defib.base.progress import Progress, silent
from defib.jobs.overrides import Overrides
from defib.jobs.result import Result

_RECORDING_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".asc", ".mat", ".npy", ".npz", ".abf"}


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


def inspect(
    file: str | Path,
    *,
    kind: Literal["mesh", "recording", "ecg"] | None = None,
    rate: float | None = None,
    column: str | int | None = None,
    variable: str | None = None,
    sweep: int | None = None,
) -> dict[str, Any]:
    """What defib sees in a file. `rate` (Hz) and what follows are for recordings that need them."""
    path = Path(file)
    kind = kind or _kind_of(path, rate)
    choices = {"rate": rate, "column": column, "variable": variable, "sweep": sweep}
    for flag, value in choices.items():
        if value is not None and kind != "recording":
            raise InputError(f"{path}: --{flag} is for a recording, and this is read as: {kind}")
    if rate is not None and not 0 < rate < float("inf"):
        raise InputError(f"--rate should be a positive number of Hz, not {rate}")
    if kind == "recording":
        from defib.signals.describe import describe_recording

        return describe_recording(path, **choices)
    if kind == "ecg":
        from defib.jobs.estimate import describe_ecg

        return describe_ecg(path)
    from defib.geometry.describe import describe_mesh

    return describe_mesh(path)


def _kind_of(path: Path, rate: float | None) -> Literal["mesh", "recording", "ecg"]:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a mesh or a recording")
    if suffix == ".toml":
        raise InputError(f"{path}: is a problem file; try `defib check`")
    if suffix == ".hea" or (suffix in ("", ".dat", ".xyz") and path.with_suffix(".hea").is_file()):
        return "ecg"
    return "recording" if rate is not None or suffix in _RECORDING_SUFFIXES else "mesh"
