"""From a model, its data and the stated parameters to the cost that is minimised."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from defib.base.errors import InputError, blame, named, suggestion, warn
from defib.cells import MODEL_NAMES, CellModel
from defib.fitting import feedback, phases, polymerase
from defib.fitting.cell import CellStimulus, default_values, ionic_stimulus
from defib.fitting.cost import FitCost
from defib.fitting.data import (
    Experiment,
    PhaseDurations,
    Restitution,
    Trace,
    Yields,
    built,
    require_known,
)
from defib.fitting.durations import RestitutionMisfit
from defib.fitting.experiments import OdeMisfit
from defib.fitting.misfit import DataMisfit, Values
from defib.fitting.ode import Ode
from defib.fitting.traces import TraceMisfit
from defib.fitting.unknowns import (
    Unknown,
    cell_unknowns,
    check_cell,
    ionic_unknowns,
    split_parameters,
)
from defib.fitting.user_code import observed_names, try_out

if TYPE_CHECKING:
    from defib.fitting.problem import FitProblem

#: "polymerase" stands for itself.
Model = CellModel | Ode | str

_OTHER_MODELS: dict[str, Model] = {"feedback": feedback.FEEDBACK, "polymerase": "polymerase"}


def model_of(given: Any) -> Model:
    if isinstance(given, str):
        if given in _OTHER_MODELS:
            return _OTHER_MODELS[given]
        if given not in MODEL_NAMES:
            hint = suggestion(given, [*MODEL_NAMES, *_OTHER_MODELS])
            if given.endswith((".py", ".cellml", ".mmt")):
                home = "an Ode" if given.endswith(".py") else "CellModel.from_cellml"
                hint = f"name a {'Python ' * given.endswith('.py')}file in {named(home)}"
            raise InputError(f"no built-in model '{given}'; {hint}")
        given = CellModel.named(given)
    if not isinstance(given, CellModel | Ode):
        hint = "; wrap a function in defib.Ode(rates, states)" if callable(given) else ""
        raise InputError(f"should be a defib.CellModel, a defib.Ode or a model's name{hint}")
    return given


def parameters_of(model: Model, stated: Any) -> tuple[dict[str, Unknown], dict[str, float]]:
    """The unknowns, and the fixed values."""
    if isinstance(model, CellModel):
        free = cell_unknowns(model) if model.two_variable else ionic_unknowns(model, stated)
        unknowns, fixed = split_parameters(stated, default_values(model), free)
        check_cell(model, unknowns, fixed)
        return unknowns, fixed
    if isinstance(model, str):
        return split_parameters(stated, polymerase.VALUES, polymerase.UNKNOWNS)
    usual = (feedback.VALUES, feedback.UNKNOWNS) if model is feedback.FEEDBACK else ({}, {})
    return split_parameters(stated, *usual)


def start_of(unknowns: dict[str, Unknown], fixed: dict[str, float]) -> dict[str, float]:
    return fixed | {name: unknown.start for name, unknown in unknowns.items()}


def require_suitable(model: Model, kinds: list[type]) -> None:
    suitable: list[type] = [Yields] if isinstance(model, str) else [Experiment]
    if isinstance(model, CellModel):
        suitable = [PhaseDurations] * (model.current is phases.MODEL.current) + [Trace, Restitution]
    found = list(dict.fromkeys(kinds))
    with blame("model"):
        if len(found) != 1 or found[0] not in suitable:
            wanted, given = ([named(kind.__name__) for kind in k] for k in (suitable, found))
            raise InputError(
                f"is fitted to {' or '.join(wanted)}, but has {' and '.join(given) or 'no data'}"
            )
    with blame("data"):
        if len(kinds) > 1 and found[0] in (PhaseDurations, Restitution, Yields):
            raise InputError(f"should be one {found[0].__name__}, not {len(kinds)}")


def assemble(problem: "FitProblem", seconds_each: float | None) -> FitCost:
    model, first = problem.model, next(iter(problem.data), None)
    require_suitable(model, [type(entry) for entry in problem.data])
    unknowns, fixed = parameters_of(model, problem.parameters)
    misfit: DataMisfit
    with blame("stimulus"):
        if problem.stimulus and not isinstance(model, CellModel):
            raise InputError("only cell models take a stimulus")
    if isinstance(first, PhaseDurations):
        misfit = phases.PhaseMisfit(first, stimulus_of(problem))
    elif isinstance(first, Yields):
        misfit = polymerase.YieldMisfit(first)
    elif isinstance(first, Restitution):
        misfit = RestitutionMisfit(model, first, stimulus_of(problem))
    elif isinstance(first, Trace):
        _check_calibrated(model, problem.data)
        misfit = TraceMisfit(model, problem.data, stimulus_of(problem), problem.settling_beats)
    else:
        misfit = _ode_misfit(problem, start_of(unknowns, fixed), seconds_each)
    with blame("parameters"):
        if not unknowns:
            raise InputError("nothing is left to fit; give a parameter a start")
        if len(misfit.data) < len(unknowns):
            raise InputError(
                f"{len(misfit.data)} measurements cannot determine {len(unknowns)} unknowns; "
                "fix some of them"
            )
    return FitCost(misfit, unknowns, fixed)


def stimulus_of(problem: "FitProblem") -> CellStimulus:
    usual = phases.STIMULUS if isinstance(problem.data[0], PhaseDurations) else CellStimulus()
    chosen = built(CellStimulus, "stimulus", asdict(usual) | dict(problem.stimulus))
    if problem.model.two_variable:
        return chosen
    with blame("stimulus"):
        return ionic_stimulus(problem.model, problem.stimulus, chosen)


def _check_calibrated(model: CellModel, traces: list[Trace]) -> None:
    for index, trace in enumerate(traces):
        if trace.potential_unit is not None:
            with blame(f"data.{index}.potential_unit"):
                if model.two_variable or model.potential_unit != "mV":
                    raise InputError("is for an ionic model in mV")
                height = trace.prepared.amplitude * (1000 if trace.potential_unit == "V" else 1)
                if not 20 < height < 250:
                    raise InputError(f"the beats would be {height:.3g} mV high")


def _ode_misfit(problem: "FitProblem", start: Values, seconds_each: float | None) -> OdeMisfit:
    ode = problem.model
    quantities = observed_names(ode, start, seconds_each)
    for index, experiment in enumerate(problem.data):
        _check_names(f"data.{index}", experiment, ode, quantities, start)
        try_out(ode, experiment, start, seconds_each)
    misfit = OdeMisfit(ode, sorted(start), problem.data, problem.tolerance)
    if misfit.solver.statements is None:
        warn(
            f"{ode.name}: rates runs as Python, which is slower; it is compiled when it holds only "
            "arithmetic and NumPy functions such as np.exp, has no branch, and returns a list"
        )
    return misfit


def _check_names(key: str, given: Experiment, ode: Ode, quantities: list[str], p: Values) -> None:
    for part, known, kind in (
        ("measured", quantities, "state or observed quantity"),
        ("initial", ode.states, "state"),
        ("conditions", p, "parameter"),
    ):
        with blame(f"{key}.{part}"):
            for name, value in getattr(given, part).items():
                require_known(name, known, kind)
                if isinstance(value, str):
                    require_known(value, p, "parameter")
    with blame(f"{key}.initial"):
        if ode.initial is None and (unset := [s for s in ode.states if s not in given.initial]):
            raise InputError(
                f"no value for {', '.join(unset)}; give a number or a parameter's name, "
                "or define the model's initial(p)"
            )
