"""Running and checking a fit."""

from pathlib import Path
from typing import Any

from defib.base.progress import ShowProgress
from defib.jobs.problem_file import Overrides, Problem, holds_objects
from defib.jobs.result import Result

#: Keys that may change between a run and its resumption.
_FREE_TO_CHANGE = {"budget", "workers"}
_BASE_MEMORY_MB = 300


def check(problem: Problem, overrides: Overrides = None) -> dict[str, Any]:
    """Read and validate a fit and its data, without running it."""
    from defib.fitting.fit import model_name
    from defib.jobs.fit.reading import read_fit

    _, stated = read_fit(problem, overrides)
    cost = stated.cost
    ranges = zip(cost.names, cost.start, cost.lower, cost.upper, strict=True)
    return {
        "model": model_name(stated.model),
        "data": cost.misfit.kind,
        "measurements": len(cost.misfit.data),
        "unknowns": {
            name: f"from {start:g}, within [{lower:g}, {upper:g}]"
            for name, start, lower, upper in ranges
        },
        "fixed": cost.fixed,
        "method": stated.method,
        "scouts": stated.scouts,
        "memory_mb": _BASE_MEMORY_MB + len(cost.misfit.data) // 1000,
    }


def fit(
    problem: Problem,
    *,
    out: str | Path | None = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: ShowProgress = None,
) -> Result:
    """Fit the model of a problem file, or of a mapping with its keys, and write a result folder.

    `overrides` replace values by dotted key. `fit.model` may be a `CellModel` or an `Ode`,
    `fit.model_file` a function, a recording's `file` an array, and any data their object.

    >>> defib.fit("problems/phases.toml", overrides={"fit.phases.durations": [8, 380, 65, 320]})
    """
    from defib.base.interrupt import stop_on_signal
    from defib.base.record import record_of
    from defib.fitting.problem import fingerprint
    from defib.jobs.fit.reading import read_fit, wording
    from defib.jobs.folder import ResultFolder

    settings, stated = read_fit(problem, overrides)
    folder = ResultFolder.open(
        problem, settings, "fit", out=out, resume=resume, overwrite=overwrite
    )
    keys = settings.fit.model_dump(exclude=_FREE_TO_CHANGE, exclude_defaults=True, warnings=False)
    store = folder.checkpoint({"fit": fingerprint(stated) if holds_objects(settings) else keys})
    with stop_on_signal(), wording(problem, settings.fit):
        found = stated.solve(checkpoint=store, progress=progress)
    return folder.write(record_of(found))
