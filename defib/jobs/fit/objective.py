"""From a problem's settings to the objective that they describe."""

from dataclasses import replace
from pathlib import Path

from defib.base.errors import InputError, warn
from defib.cells import MODELS, CellModel
from defib.fitting import feedback, phases, polymerase
from defib.fitting.cell import Stimulus, default_values
from defib.fitting.experiments import OdeMisfit
from defib.fitting.misfit import Misfit
from defib.fitting.objective import Objective
from defib.fitting.traces import TraceMisfit
from defib.fitting.unknowns import Unknown, cell_unknowns
from defib.jobs.fit.measurements import read_experiment, read_prepared, read_yields
from defib.jobs.fit.parameters import split_parameters
from defib.jobs.fit.schema import FitProblem, FitSection
from defib.jobs.fit.user_model import load_ode, observed_names, try_out
from defib.jobs.problem_file import Overrides, read_problem


def load_objective(problem: str | Path, overrides: Overrides = None) -> Objective:
    """The cost, start and bounds of a problem file."""
    return build_objective(read_problem(problem, FitProblem, overrides).fit)


def build_objective(settings: FitSection) -> Objective:
    misfit: Misfit
    if settings.model in MODELS:
        model = MODELS[settings.model]
        usual = default_values(model), cell_unknowns(model)
        unknowns, fixed = split_parameters(settings.parameters, *usual)
        _check_cell(model, unknowns, fixed)
        misfit = _cell_misfit(settings, model)
    elif settings.yields is not None:
        unknowns, fixed = split_parameters(
            settings.parameters, polymerase.VALUES, polymerase.UNKNOWNS
        )
        runs = settings.yields.runs, settings.yields.more_runs
        misfit = polymerase.YieldMisfit(*read_yields(settings.yields), *runs)
    else:
        usual = (feedback.VALUES, feedback.UNKNOWNS) if settings.model else ({}, {})
        unknowns, fixed = split_parameters(settings.parameters, *usual)
        misfit = _ode_misfit(settings, fixed | {name: u.start for name, u in unknowns.items()})
    if len(misfit.data) < len(unknowns):
        raise InputError(
            f"{len(misfit.data)} measurements cannot determine {len(unknowns)} unknowns; "
            "fix some of them in fit.parameters"
        )
    return Objective(misfit, unknowns, fixed, settings.budget.target)


def stimulus_of(settings: FitSection) -> Stimulus:
    usual = phases.STIMULUS if settings.phases else Stimulus()
    return replace(usual, **settings.stimulus.model_dump(exclude_none=True))


def _check_cell(model: CellModel, unknowns: dict[str, Unknown], fixed: dict[str, float]) -> None:
    sharp = {"gate_width"} if fixed.get("gate_width") == 0 else set()
    model.values({name: value for name, value in fixed.items() if name not in sharp})
    for name, unknown in unknowns.items():
        model.values({name: unknown.start})
        if unknown.lower < 0 and not model.parameters[name].signed:
            raise InputError(f"fit.parameters.{name}: the lower bound must not be negative")


def _cell_misfit(settings: FitSection, model: CellModel) -> Misfit:
    if settings.phases is not None:
        return phases.PhaseMisfit(**settings.phases.model_dump(), stimulus=stimulus_of(settings))
    recordings = [read_prepared(section) for section in settings.recordings]
    weights = [section.weight for section in settings.recordings]
    return TraceMisfit(model, recordings, weights, stimulus_of(settings), settings.settling_beats)


def _ode_misfit(settings: FitSection, start: dict[str, float]) -> Misfit:
    path, seconds_each = settings.model_file, settings.budget.seconds_each
    ode = feedback.FEEDBACK if path is None else load_ode(path, settings.states, sorted(start))
    quantities = observed_names(path, ode, start, seconds_each)
    experiments = []
    for index, section in enumerate(settings.experiments):
        experiments.append(read_experiment(f"fit.experiments[{index}]", section, ode, quantities))
        if path is not None:
            try_out(path, ode, experiments[-1], start, seconds_each)
    if ode.statements is None:
        warn(
            f"{path}: rates runs as Python, which is slower; it is compiled when it holds only "
            "arithmetic and NumPy functions such as np.exp, has no branch, and returns a list"
        )
    return OdeMisfit(ode, experiments, settings.tolerance)
