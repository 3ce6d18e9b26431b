"""From a problem file to the `FitProblem` that it describes."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from defib.base.arguments import Held
from defib.base.errors import blame, worded_for_file
from defib.fitting.assembly import model_of, parameters_of, require_suitable, start_of
from defib.fitting.data import Experiment, PhaseDurations, Restitution, Trace, Yields, built
from defib.fitting.ode import Ode
from defib.fitting.problem import FitProblem
from defib.fitting.user_code import observed_names
from defib.jobs.fit.measurements import read_experiment, read_restitution, read_yields
from defib.jobs.fit.model_file import load_ode
from defib.jobs.fit.schema import BudgetSection, FitFile, FitSection
from defib.jobs.problem_file import Overrides, Problem, problem_path, read_problem

_KINDS = {
    "phases": PhaseDurations,
    "recordings": Trace,
    "restitution": Restitution,
    "experiments": Experiment,
    "yields": Yields,
}
_AS_THEY_ARE = {
    *("settling_beats", "tolerance", "method", "options", "scouts", "starts", "seed", "workers"),
    *("parameters", "stimulus", "budget"),
}


def read_fit(problem: Problem, overrides: Overrides = None) -> tuple[FitFile, FitProblem]:
    """The settings, with the defaults that depend on the data filled in, and their problem."""
    section = read_problem(problem, FitFile, overrides).fit
    keys = section.model_dump(include=_AS_THEY_ARE, exclude_none=True)
    with wording(problem, section):
        with blame("model"):
            model = model_of(_model(section))
        require_suitable(model, [kind for key, kind in _KINDS.items() if getattr(section, key)])
        stated = FitProblem(model, _data(section, model, keys["parameters"]), **keys)
    budget = BudgetSection(**vars(stated.budget))
    filled = {"method": stated.method, "scouts": stated.scouts, "budget": budget}
    return FitFile.model_construct(fit=section.model_copy(update=filled)), stated


def wording(problem: Problem, section: FitSection) -> AbstractContextManager[None]:
    keys = {key: f"fit.{key}" for key in _AS_THEY_ARE}
    keys |= {kind.__name__: f"fit.{key}" for key, kind in _KINDS.items()}
    keys["data"] = next((f"fit.{key}" for key in _KINDS if getattr(section, key)), "fit")
    keys["model"] = "fit.model" if section.model else "fit.model_file"
    keys |= {"a checkpoint": "--resume", "an Ode": "'model_file'"}
    keys["CellModel.from_cellml"] = "'model_file'"
    return worded_for_file(problem_path(problem), keys)


def _given(value: Any) -> Any:
    return value.value if isinstance(value, Held) else value


def _model(section: FitSection) -> Any:
    path = section.model_file if isinstance(section.model_file, Path) else None
    if section.is_of_a_cell and (path or section.cell):
        from defib.jobs.pulse.model_file import cell_model

        fixed = {name: stated.value for name, stated in section.parameters.items()}
        return cell_model("fit", section.model, path, section.cell, fixed)
    if not isinstance(source := section.model_file, Held):
        return _given(section.model) if source is None else load_ode(source, section.states)
    if callable(source.value):
        return built(Ode, "fit", {"states": section.states}, source.value)
    return source.value


def _data(section: FitSection, model: Any, parameters: dict[str, Any]) -> list[Any]:
    def each(key: str, read: Callable[[str, Any], Any]) -> list[Any]:
        stated, data = getattr(section, key), []
        listed = isinstance(stated, list)
        for index, entry in enumerate(stated if listed else [stated]):
            with blame(name := f"fit.{key}.{index}" if listed else f"fit.{key}"):
                data.append(entry.of(_KINDS[key]) if isinstance(entry, Held) else read(name, entry))
        return data

    if section.phases:
        return each("phases", lambda name, entry: built(PhaseDurations, name, dict(entry)))
    if section.yields:
        return each("yields", lambda _, entry: read_yields(entry))
    if section.restitution:
        return each("restitution", read_restitution)
    if section.recordings:
        return each("recordings", _trace)
    start = start_of(*parameters_of(model, parameters))
    with blame("model"):
        quantities = observed_names(model, start, section.budget.seconds_each)
    units: dict[str, str] = {}
    return each("experiments", lambda name, entry: read_experiment(name, entry, quantities, units))


def _trace(name: str, section: Any) -> Trace:
    return built(Trace, name, section.model_dump(exclude={"file"}), _given(section.file))
