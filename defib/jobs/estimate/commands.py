"""The commands on an [estimate] file. Each imports its work on use, to keep `check` quick."""

from pathlib import Path
from typing import Any

from defib.base.progress import Progress, silent
from defib.jobs.overrides import Overrides
from defib.jobs.result import Result


def estimate(
    problem: str | Path,
    *,
    out: str | Path | None = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """Estimate where the heart is infarcted, from a recording or from a synthetic case."""
    from defib.jobs.estimate.estimate_job import run
    from defib.jobs.estimate.setup import Setup

    setup = Setup(problem, overrides)
    return run(setup, progress, out=out, resume=resume, overwrite=overwrite)


def simulate(
    problem: str | Path,
    *,
    out: str | Path | None = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """Write the ECG and the potentials of the problem's true heart, or else of a healthy one."""
    from defib.jobs.estimate.setup import Setup
    from defib.jobs.estimate.simulate_job import run

    setup = Setup(problem, overrides, record=False)
    return run(setup, progress, out=out, resume=resume, overwrite=overwrite)


def check(problem: str | Path, overrides: Overrides = None) -> dict[str, Any]:
    """Read and validate all input. Returns the problem's sizes and the memory that it needs."""
    from defib.jobs.estimate.setup import Setup
    from defib.jobs.estimate.sizes import sizes

    return sizes(Setup(problem, overrides))


def describe_ecg(path: str | Path) -> dict[str, Any]:
    """The leads and beats of a multi-lead recording."""
    import numpy as np

    from defib.signals.ecg_beats import find_beats
    from defib.signals.ecg_files import read_ecg

    ecg = read_ecg(path)
    whole = np.isfinite(ecg.signals).all(axis=1)
    beats = find_beats(ecg.signals[whole], ecg.sample_ms)
    cycles = np.diff(beats) * ecg.sample_ms
    return {
        "samples": ecg.signals.shape[1],
        "rate_hz": 1000 / ecg.sample_ms,
        "duration_ms": ecg.duration_ms,
        "leads": list(ecg.names),
        "leads_with_gaps": [name for name, ok in zip(ecg.names, whole, strict=True) if not ok],
        "beats": len(beats),
        "cycle_length_ms": float(np.median(cycles)) if len(cycles) else None,
    }
