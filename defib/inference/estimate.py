"""An estimated heart, and the account of its search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.base.errors import SolverError, named
from defib.base.record import INTERRUPTED, Record, Reportable
from defib.heart.heart import Heart
from defib.heart.pacing import Pacing, Stimulus
from defib.inference.acquisition import Acquisition
from defib.inference.estimated_heart import EstimatedHeart, heart_files
from defib.inference.forward import HEALTHY
from defib.inference.scores import infarct_nodes
from defib.optimize.result import Status

if TYPE_CHECKING:
    from defib.inference.task import Finding

#: A spent budget is the normal end of a search, and a map that is not trusted is still an answer.
_EXIT_STATUS = {Status.INTERRUPTED: INTERRUPTED, Status.FAILED: SolverError.exit_status}


@dataclass(eq=False, repr=False)
class Estimate(Reportable, EstimatedHeart):
    """The result of `EstimateProblem.solve`. It is an `EstimatedHeart`.

    Maps follow the mesh's order of nodes.

    Attributes:
        heart: The given heart with this excitability, and the fitted velocities and cells' time.
            A simulation of it agrees best with the fit if it has `SolverOptions(mass="lumped")`.
        excitability: The threshold `a` at each node: 0.15 where healthy, about 0.45 in scar.
        infarct: Whether each node counts as infarcted.
        probability: Of infarct at each node; None but for the method "adjoint".
        visibility: How well the leads would see a small scar at each node; None likewise.
        measured: The leads as they were compared, shaped (beats, leads, samples).
        fitted: The model's leads, of the same shape.
        names: Of the leads.
        times: Of the samples, in ms from the onset.
        trusted: Whether the model explains the leads. That does not prove the map.
        status: "converged", or else "budget" or "interrupted".
        message: What fell short, or why the map is not trusted; else empty.

    >>> estimate.plot("bullseye")
    >>> defib.Simulation(estimate.heart, estimate.pacing, step=0.5, end=450).run()
    """

    heart: Heart
    excitability: Floats
    infarct: Booleans
    probability: Floats | None
    visibility: Floats | None
    measured: Floats
    fitted: Floats
    names: tuple[str, ...]
    times: Floats
    trusted: bool
    status: str
    message: str
    _acquisition: Acquisition
    _finding: "Finding"
    _content: Record

    @cached_property
    def beats(self) -> tuple[Pacing, ...]:
        """The pacing of each beat, in the fitted cells' time."""
        slower = math.exp(self._finding.unknowns_fitted.duration)
        beats = self._acquisition.outline.beats
        return tuple(Pacing([_slowed(each, slower) for each in stimuli]) for stimuli in beats)

    @property
    def pacing(self) -> Pacing:
        """That of the first beat."""
        return self.beats[0]

    def _excitabilities(self, count: int, seed: int) -> list[Floats]:
        if (sampler := self._finding.sampler) is None:
            return []
        scars = (sampler.draw(np.random.default_rng([seed, k])) for k in range(count))
        return [np.where(scar, sampler.density, HEALTHY) for scar in scars]

    def _record(self) -> Record:
        return self._content


def _slowed(stimulus: Stimulus, factor: float) -> Stimulus:
    return replace(
        stimulus,
        amplitude=stimulus.amplitude / factor,
        duration=stimulus.duration * factor,
        start=[start * factor for start in stimulus.starts],
        period=None,
        count=1,
    )


def estimate_of(
    acquisition: Acquisition,
    found: "Finding",
    measured: Floats,
    truth: Floats | None,
    record: Record,
    heart: Heart | None = None,
) -> Estimate:
    """`record` holds the summary's findings, and is completed. A method may give its `heart`."""
    summary, outline = record.summary, acquisition.outline
    stopped = f"interrupted; {named('resume')} goes on from here"
    cause = stopped if found.status == Status.INTERRUPTED else found.message
    if found.status != Status.CONVERGED and cause:
        summary["message"] = "; ".join(filter(None, [cause, summary.get("message")]))
    stages = {f"a_stage_{number:03}": stage for number, stage in enumerate(found.stages, 1)}
    record.exit_status = _EXIT_STATUS.get(found.status, 0)
    record.files = {
        **acquisition.map_files(found.excitability, truth, {**found.fields, **stages}),
        **acquisition.lead_files("measured", measured),
        **acquisition.lead_files("fitted", found.signals),
        **_table("history.csv", found.history),
        **_table("tree.csv", found.trees),
    }
    heart = heart or found.unknowns_fitted.real_heart(acquisition.heart)
    estimate = Estimate(
        heart.replace(parameters={"a": found.excitability}),
        found.excitability,
        infarct_nodes(found.excitability, acquisition.heart.volumes),
        found.fields.get("probability"),
        found.fields.get("visibility"),
        measured,
        found.signals,
        outline.leads.names,
        outline.times,
        summary["trusted"],
        record.status,
        summary.get("message", ""),
        acquisition,
        found,
        record,
    )
    record.files |= heart_files(estimate)
    return estimate


def _table(name: str, rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    keys = dict.fromkeys(key for row in rows for key in row)
    return {name: {key: [row.get(key, "") for row in rows] for key in keys}} if keys else {}
