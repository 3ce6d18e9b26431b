"""The adjoint method: find the scar, sample its border, then free every node's value."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError, named
from defib.inference.adjoint import visibility
from defib.inference.adjoint.likelihood import excitability
from defib.inference.adjoint.nodal import NodalObjective
from defib.inference.adjoint.posterior import blurred
from defib.inference.adjoint.search import ScarSearch
from defib.inference.adjoint.thinning import thinned
from defib.inference.options import AdjointOptions
from defib.inference.task import Finding, Task
from defib.inference.verdict import MOST_UNEXPLAINED, unexplained_part
from defib.optimize.result import Status

#: The error model's nugget in each stage of moving the border.
_NUGGETS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.0, 0.0)
_SAMPLING_ROUNDS = 3
#: Newton's method may change nodes within two edges of those at least this likely to be scar.
_PLAUSIBLE = 0.2
#: A scar has settled if the moves made while sampling change its size by less than this part of
#: itself, plus this part of the heart.
_SETTLED = 0.1, 0.003


@dataclass(frozen=True)
class _Stages:
    """All that is kept from one stage to the next."""

    history: list[dict[str, Any]] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)


def _move_border(search: ScarSearch, number: int, random: np.random.Generator) -> None:
    search.advance(_NUGGETS[number - 1], number % 2 == 0, random)


class _AdjointRun:
    def __init__(self, task: Task, options: AdjointOptions) -> None:
        self._task, self._options = task, options
        self._search = ScarSearch(thinned(task), options)
        self._likelihood, self._prior = self._search.likelihood, self._search.prior
        self._stages = ["start"] + ["border"] * len(_NUGGETS) + ["sampling"] * _SAMPLING_ROUNDS
        self._stages += ["newton"] * options.newton_steps
        self._severity = self._search.scar.severity
        self.done = _Stages()
        if saved := task.store.load() if task.store else None:
            self.done = _Stages(**saved[0], arrays=saved[1])
            self.restore()

    def restore(self) -> None:
        """Go back to the end of the last finished stage."""
        self._search.restore(self.done.arrays)
        self._severity = self.done.arrays["severity"]
        self._likelihood.counts.clear()
        self._likelihood.counts.update(self.done.counts)

    def run(self) -> None:
        search, counts = self._search, self._likelihood.counts
        for number in range(len(self.done.history), len(self._stages)):
            cost = self._stage(number)
            share = self._prior.volumes @ (self._severity > 0.5) / self._prior.volumes.sum()
            row = {
                "stage": number + 1,
                "kind": self._stages[number],
                "evaluations": counts.total(),
                "cost": cost,
                "infarct_share": float(share),
                "prior_weight": search.weight,
            }
            arrays = search.snapshot() | {"severity": self._severity}
            self.done = _Stages([*self.done.history, row], dict(counts), arrays)
            stage = f"stage {number + 1} of {len(self._stages)}"
            self._task.progress(stage, f"{row['kind']}: scar in {share:.1%} of the muscle")
            if self._task.store:
                self._task.store.save(
                    {"history": self.done.history, "counts": dict(counts)}, arrays
                )

    def _stage(self, number: int) -> float:
        """Returns the part of the measurement's energy that is left in the residual."""
        search, kind = self._search, self._stages[number]
        random = np.random.default_rng([self._task.seed, number])
        if kind == "start":
            search.start(random)
        elif kind == "border":
            _move_border(search, number, random)
            if number == len(_NUGGETS) and self._fits_poorly():
                self._search_again(random)
        elif kind == "sampling":
            search.sample(random)
        self._severity = self._newton_step() if kind == "newton" else search.scar.severity
        measurement, signals = self._task.measurement, self._signals(self._severity)
        return float(np.sum((signals - measurement.signals) ** 2) / measurement.energy)

    def _fits_poorly(self) -> bool:
        signals = self._signals(self._search.scar.severity)
        poor = unexplained_part(self._task.measurement, signals) > MOST_UNEXPLAINED
        return bool(self._task.ranks.broadcast(poor))

    def _search_again(self, random: np.random.Generator) -> None:
        """Few leads can trap the border, so start from other balls, and keep the likelier end."""
        self._task.progress("poor fit", "searching again from other first guesses")
        second = ScarSearch(thinned(self._task), self._options)
        second.start(random, first_centre=int(random.integers(len(self._severity))))
        for number in range(1, len(_NUGGETS) + 1):
            _move_border(second, number, random)
        if self._task.ranks.broadcast(second.final_cost() < self._search.final_cost()):
            self._search.restore(second.snapshot())
        self._likelihood.counts.update(second.likelihood.counts)

    def _newton_step(self) -> Floats:
        search, prior = self._search, self._prior
        if not search.scar.nodes.any():
            return self._severity
        self._likelihood.refit_errors(self._severity, 0.0)
        mean = np.mean(search.samples, axis=0)
        region = prior.grown(prior.grown(search.scar.nodes | (mean > _PLAUSIBLE)))
        objective = NodalObjective(self._likelihood, prior, search.weight, search.scar.severity)
        return self._task.ranks.broadcast(objective.step(self._severity, region))

    def _signals(self, severity: Floats) -> Floats:
        self._likelihood.signals(severity)
        signals = self._likelihood.forward.signals_at(self._task.problem.times)
        return self._likelihood.modes.patterns[:, : signals.shape[1]] @ signals

    def has_settled(self) -> bool:
        shares = [row["infarct_share"] for row in self.done.history if row["kind"] != "newton"]
        before, after = shares[-1 - _SAMPLING_ROUNDS], shares[-1]
        return bool(abs(after - before) < _SETTLED[0] * after + _SETTLED[1])

    def estimate(self, status: Status) -> Finding:
        search, likelihood = self._search, self._likelihood
        fields, values, sampler = {}, self._fitted(), None
        if status != Status.INTERRUPTED:
            likelihood.refit_errors(self._severity, 0.0)
            seen = visibility.visibility(search.trials, self._prior, search.scar)
            sampler = search.sampler()
            probability = blurred(self._prior, np.mean([search.scar.nodes, *search.samples], 0))
            fields = {"probability": probability, "visibility": seen}
            unseen = seen < visibility.LEAST_VISIBLE
            values["unseen_share"] = float(np.average(unseen, weights=self._prior.volumes))
            values["least_visible"] = visibility.LEAST_VISIBLE
        signals, counts = self._signals(self._severity), likelihood.counts
        unsettled = f"the scar's size had not settled; raise {named('options.moves')}"
        return Finding(
            excitability(self._severity),
            signals,
            unknowns=len(self._severity),
            evaluations=counts.total(),
            status=status,
            message=unsettled if status == Status.BUDGET else "",
            history=self.done.history,
            fields=fields,
            values={"cost": self.done.history[-1]["cost"], **values, "work": dict(counts)},
            unknowns_fitted=likelihood.forward.fitted,
            sampler=sampler,
        )

    def _fitted(self) -> dict[str, float]:
        fitted = self._likelihood.forward.fitted
        values = {
            "prior_weight": self._search.weight,
            "fitted_onset_ms": fitted.onset_ms,
            "velocity_factor": math.exp(fitted.velocity),
            "across_factor": math.exp(fitted.across),
            "duration_factor": math.exp(fitted.duration),
        }
        if self._task.measurement.unknown_gain:
            values["gain"] = math.exp(fitted.gain)
        return values


def estimate_by_adjoint(task: Task, options: AdjointOptions) -> Finding:
    try:
        return _estimate(task, options)
    except SolverError as error:
        raise SolverError(f"{named('options.step_ms')}: {error}") from None


def _estimate(task: Task, options: AdjointOptions) -> Finding:
    run = _AdjointRun(task, options)
    try:
        run.run()
    except KeyboardInterrupt:
        if not run.done.history:
            raise
        run.restore()
        return run.estimate(Status.INTERRUPTED)
    return run.estimate(Status.CONVERGED if run.has_settled() else Status.BUDGET)
