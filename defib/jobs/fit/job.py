"""Running and checking a fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from defib.base.errors import InputError
from defib.base.progress import Progress, silent
from defib.jobs.overrides import Overrides
from defib.jobs.result import Result

if TYPE_CHECKING:
    from defib.fitting.objective import Objective
    from defib.jobs.fit.schema import FitProblem, FitSection

#: Keys that may change between a run and its resumption.
_FREE_TO_CHANGE = {"budget", "workers"}
_BASE_MEMORY_MB = 300


def check(problem: str | Path, overrides: Overrides = None) -> dict[str, Any]:
    """Read and validate a fit and its data, without running it."""
    settings, objective = _load(problem, overrides)
    section = settings.fit
    ranges = zip(objective.names, objective.start, objective.lower, objective.upper, strict=True)
    return {
        "model": _model_name(section),
        "data": objective.misfit.kind,
        "measurements": len(objective.misfit.data),
        "unknowns": {
            name: f"from {start:g}, within [{lower:g}, {upper:g}]"
            for name, start, lower, upper in ranges
        },
        "fixed": objective.fixed,
        "method": section.method,
        "scouts": section.scouts,
        "memory_mb": _BASE_MEMORY_MB + len(objective.misfit.data) // 1000,
    }


def fit(
    problem: str | Path,
    *,
    out: str | Path | None = None,
    overrides: Overrides = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Result:
    """Fit the model of a problem file to its data, and write a result folder."""
    from defib.base.interrupt import stop_on_signal
    from defib.fitting.scouting import search
    from defib.jobs.fit.outcome import finish
    from defib.jobs.folder import ResultFolder
    from defib.optimize.cost import Budget

    settings, objective = _load(problem, overrides)
    section = settings.fit
    folder = ResultFolder.open(
        problem, settings, "fit", out=out, resume=resume, overwrite=overwrite
    )
    # The optimiser keeps its own log; this store only guards against a changed problem.
    stated = section.model_dump(exclude=_FREE_TO_CHANGE, exclude_defaults=True, warnings=False)
    store = folder.checkpoint({"fit": stated})
    store.load()
    store.save({})
    with stop_on_signal(), folder.timed("search"):
        found = search(
            objective,
            str(section.method),
            section.scouts or 0,
            options=section.options,
            budget=Budget(**section.budget.model_dump()),
            starts=section.starts,
            seed=section.seed,
            workers=section.workers,
            folder=folder.path,
            progress=progress,
        )
    return finish(folder, section, objective, found, _model_name(section), progress)


def _model_name(section: "FitSection") -> str:
    return section.model or Path(str(section.model_file)).name


def _load(problem: str | Path, overrides: Overrides) -> tuple["FitProblem", "Objective"]:
    """The settings with the defaults that depend on the data filled in, and their objective."""
    from defib.fitting.scouting import USUAL_SCOUTS
    from defib.jobs.fit.objective import build_objective
    from defib.jobs.fit.schema import FitProblem
    from defib.jobs.fit.user_model import USUAL_SECONDS_EACH
    from defib.jobs.problem_file import read_problem
    from defib.optimize.methods import METHODS, check_options

    section = read_problem(problem, FitProblem, overrides).fit
    method = section.method or ("cmaes" if section.yields else "least_squares")
    try:
        check_options(method, section.options)
        objective = build_objective(section)
        if not objective.names:
            raise InputError("fit.parameters: nothing is left to fit; give a parameter a start")
        if (METHODS[method].needs_box or section.scouts) and not objective.boxed:
            needy = "a scout" if section.scouts else method
            raise InputError(f"fit.parameters: {needy} needs both bounds of every unknown")
        if section.scouts and objective.misfit.noisy:
            raise InputError("fit.scouts: scouts cannot rank a noisy model; use starts")
    except InputError as error:
        raise InputError(f"{problem}: {error}") from None
    scouts = section.scouts
    if scouts is None:
        scouted = (
            section.method is None and objective.boxed and not (section.phases or section.yields)
        )
        scouts = USUAL_SCOUTS if scouted else 0
    budget = section.budget
    if objective.runs_python and budget.seconds_each is None:
        budget = budget.model_copy(update={"seconds_each": USUAL_SECONDS_EACH})
    section = section.model_copy(update={"method": method, "scouts": scouts, "budget": budget})
    return FitProblem.model_construct(fit=section), objective
