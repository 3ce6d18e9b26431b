"""A model, its data and its unknowns, and the search for the best fit."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from defib.base.arguments import checked
from defib.base.checkpoint import CheckpointStore, store_at
from defib.base.errors import InputError, blame
from defib.base.progress import ShowProgress, show_progress
from defib.base.record import timed
from defib.cells import CellModel
from defib.fitting.assembly import assemble, model_of
from defib.fitting.data import PhaseDurations, Yields
from defib.fitting.fit import Fit, judge
from defib.fitting.scouting import IONIC_SCOUTS, USUAL_SCOUTS, search
from defib.fitting.user_code import USUAL_SECONDS_EACH, digest
from defib.optimize.cost import budget_of
from defib.optimize.methods import METHODS, check_options


@checked
@dataclass(eq=False)
class FitProblem:
    """Find the parameters of a cell model or an ODE from data.

    model: a `CellModel`, an `Ode`, or a built-in model's name, such as "mitchell-schaeffer".
    data: `Trace`s or a `Restitution` for a cell model, `PhaseDurations` for Mitchell–Schaeffer's,
        `Experiment`s for an `Ode` or "feedback", and `Yields` for "polymerase". One needs no list.
    parameters: by name, a number to fix one; (lower, upper) to fit it; or a mapping with any of
        "start", "lower", "upper" and "log". An `Ode` needs them all; other models have defaults.
        Of an ionic model, only those that are named are fitted; `{}` keeps a default range.
    stimulus: for a cell, a mapping with any of "duration" (ms), "margin", "gate" and "amplitude".
    settling_beats: simulated before a trace's first beat.
    tolerance: the relative error of an `Ode`'s time step.
    method, options, starts, seed, workers, budget: as for `minimize`. The default method is
        "least_squares", and "cmaes" for yields.
    scouts: short runs from scattered points, which find the method's start. By default 8, or 2
        for an ionic model, if no method is named and every unknown has both bounds; but none for
        phase durations and yields.

    >>> traces = [Trace("paced-1Hz.abf"), Trace("paced-2Hz.abf")]
    >>> fit = FitProblem("mitchell-schaeffer", traces, {"tau_open": (50, 300)}).solve()
    """

    model: Any
    data: Any
    parameters: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    stimulus: Mapping[str, Any] = field(default_factory=dict)
    settling_beats: Annotated[int, Field(ge=0, le=1000)] = 5
    tolerance: Annotated[float, Field(ge=1e-13, le=1e-3)] = 1e-10
    method: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    scouts: Annotated[int, Field(ge=0, le=1000)] | None = None
    starts: Annotated[int, Field(ge=1, le=1000)] = 1
    seed: Annotated[int, Field(ge=0)] = 0
    workers: Annotated[int, Field(ge=1, le=1024)] = 1
    budget: Any = None

    def __post_init__(self) -> None:
        self.data = list(self.data) if isinstance(self.data, list | tuple) else [self.data]
        with blame("model"):
            self.model = model_of(self.model)
        budget = budget_of(self.budget)
        self.cost = cost = assemble(self, budget.seconds_each)
        direct = isinstance(self.data[0], PhaseDurations | Yields)
        if self.scouts is None:
            ionic = isinstance(self.model, CellModel) and not self.model.two_variable
            usual = IONIC_SCOUTS if ionic else USUAL_SCOUTS
            self.scouts = usual if self.method is None and cost.boxed and not direct else 0
        self.method = self.method or ("cmaes" if cost.misfit.noisy else "least_squares")
        with blame("options" if self.method in METHODS else "method"):
            check_options(self.method, self.options)
        with blame("parameters"):
            if (METHODS[self.method].needs_box or self.scouts) and not cost.boxed:
                needy = "a scout" if self.scouts else self.method
                raise InputError(f"{needy} needs both bounds of every unknown")
        with blame("scouts"):
            if self.scouts and cost.misfit.noisy:
                raise InputError("scouts cannot rank a noisy model; use starts")
        if cost.runs_python and budget.seconds_each is None:
            budget = replace(budget, seconds_each=USUAL_SECONDS_EACH)
        self.budget = budget

    def solve(
        self,
        *,
        checkpoint: CheckpointStore | str | Path | None = None,
        progress: ShowProgress = None,
    ) -> Fit:
        """Search, then judge how well the data determine the answer. Every rank must call it.

        checkpoint: an .npz file, resumed if it exists. Each run keeps its log beside it.
        progress: True, False, or a function of a stage and a line. By default notebooks show it.

        Ctrl-C gives the best fit so far, with the status "interrupted".
        """
        # The optimiser keeps its own logs; the store only guards against a changed problem.
        if store := store_at(checkpoint, lambda: fingerprint(self)):
            store.load()
            store.save({})
        timings: dict[str, float] = {}
        with show_progress(progress) as report:
            with timed(timings, "search"):
                found = search(
                    self.cost,
                    str(self.method),
                    self.scouts or 0,
                    options=dict(self.options),
                    budget=self.budget,
                    starts=self.starts,
                    seed=self.seed,
                    workers=self.workers,
                    checkpoint=store.path if store else None,
                    progress=report,
                )
            return judge(self, found, timings, report)


def fingerprint(problem: FitProblem) -> dict[str, Any]:
    """All that the answer depends on."""
    cost, model = problem.cost, problem.model
    settings = ("stimulus", "settling_beats", "tolerance", "method", "options", "scouts", "starts")
    ranges = np.array([cost.start, cost.lower, cost.upper, cost.log_scale])
    return {
        "model": model.fingerprint if isinstance(model, CellModel) else digest(model),
        "data": [vars(getattr(entry, "prepared", entry)) for entry in problem.data],
        "weighted data": cost.misfit.data,
        "parameters": {"fitted": cost.names, "ranges": ranges, **cost.fixed},
        **{name: getattr(problem, name) for name in (*settings, "seed")},
    }
