"""The estimate of an infarct, as its user states it."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from defib.base.arguments import Positive, checked
from defib.base.arrays import Floats
from defib.base.checkpoint import CheckpointStore, Saved, store_at
from defib.base.errors import InputError, blame, named, place, warn
from defib.base.interrupt import StopRequest, stop_on_signal
from defib.base.parallel import usable_cores, world
from defib.base.progress import Progress, ShowProgress, show_progress, silent
from defib.base.record import Record, timed
from defib.heart.area import Values, values_on
from defib.heart.heart import Heart
from defib.inference.acquisition import (
    Acquisition,
    Beats,
    Vector,
    has_excitability,
    unsuited_to_batches,
)
from defib.inference.cost import Measurement
from defib.inference.ecg import NoiseLevel, Seed, SimulatedEcg
from defib.inference.estimate import Estimate, estimate_of
from defib.inference.forward import HEALTHY, ForwardProblem, currents
from defib.inference.leads import Leads
from defib.inference.options import DEFAULT_METHOD, ClinicalOptions, MethodName, method_options
from defib.inference.recording import EcgRecording, MatchedRecording
from defib.inference.scores import score
from defib.inference.sizes import working_bytes
from defib.inference.synthetic import add_noise

if TYPE_CHECKING:
    from defib.inference.clinical.estimate import ClinicalEstimate
    from defib.inference.clinical.method import ClinicalMethod

Threads = Annotated[int, Field(ge=1, le=1024)]


@checked
@dataclass(frozen=True, eq=False, repr=False)
class EstimateProblem:
    """Find where a heart is infarcted, from its ECG or from potentials on its surface.

    The unknown is the threshold `a` of the Aliev–Panfilov model at each node. Making a problem
    reads and checks its input.

    Args:
        heart: The healthy heart, with the cells "aliev-panfilov".
        leads: What was measured of it.
        ecg: An `EcgRecording`, a recording's file, or the result of `simulate_ecg`.
        pacing: The stimuli of one beat, or a `Pacing` for each of several. By default five
            endocardial sites stand in for the conduction system.
        end: The ms of each beat that are compared, from its onset.
        interval: The ms between the samples that are compared.
        step: The longest explicit time step, in ms.
        method: How the map is searched. "clinical" also finds the activation. By default it is
            "adjoint"; and then "clinical", if that cannot explain a recording with no `pacing`.
        activation: "found" runs the method on the activation that "clinical" finds, and on the
            QRS complex alone.
        options: The method's own, as in a problem file's `[estimate.options]`.
        seed: Of the search, and of the noise.
        threads: That share the trial beats; by default the cores of each rank.
        axes: The directions from apex to base and from left to right; by default they are found.
        truth: A heart, or `a` by node, to score against. Without `ecg`, its leads are the data.
        noise_db: The noise that is then added, as for `simulate_ecg`.

    >>> heart = defib.Heart(mesh, "aliev-panfilov", defib.Monodomain(0.8, 0.4, unit="m/s"))
    >>> estimate = defib.EstimateProblem(heart, defib.Leads("electrodes.csv"), "ecg.csv").solve()
    """

    heart: Heart
    leads: Leads
    ecg: Any = None
    pacing: Beats = ()
    _: KW_ONLY
    end: Positive = 448.0
    interval: Positive = 4.0
    step: Positive = 0.5
    method: MethodName | None = None
    activation: Literal["stated", "found"] = "stated"
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: Seed = 0
    threads: Threads | None = None
    axes: tuple[Vector, Vector] | None = None
    truth: Heart | Values | None = None
    noise_db: NoiseLevel = 20.0

    def __post_init__(self) -> None:
        with blame("heart"):
            if cause := unsuited_to_batches(self.heart):
                raise InputError(cause)
            if not np.allclose(self.heart.values["a"], HEALTHY):
                raise InputError(f"'a' is what is estimated, so leave it at {HEALTHY}")
        self._options, self._truth, self._recording, self.recordings  # noqa: B018

    @classmethod
    def generic(cls, ecg: Any, **arguments: Any) -> "EstimateProblem":
        """The problem of a twelve-lead ECG alone, on a generated heart in a generated torso.

        Args:
            ecg: An `EcgRecording`, or a recording's file.
            arguments: Others of the class. Any method but "clinical" runs on the activation found.

        >>> defib.EstimateProblem.generic("patient.hea").solve().territory
        """
        from defib.inference.clinical.generic import generic_heart, generic_leads

        defaults: dict[str, Any] = {"method": "clinical", "activation": "found"}
        return cls(generic_heart(), generic_leads(), ecg, **defaults | arguments)

    @checked
    def solve(
        self,
        *,
        progress: ShowProgress = None,
        checkpoint: str | Path | CheckpointStore | None = None,
    ) -> Estimate:
        """Search, then judge the fit. Ctrl-C gives the map of the last finished stage.

        Args:
            progress: As for `Simulation.run`.
            checkpoint: A file that keeps the search after every stage. One that exists is resumed.
        """
        with show_progress(progress) as report:
            self.set_up(report)
            if self.method == "clinical":
                return self._solve_clinically(report)
            store = store_at(checkpoint, self.fingerprint)
            if self._finds_activation:
                return self._solve_on_activation(report, store)
            estimate = self._search(report, store)
            if self._may_turn_clinical(estimate):
                missed = estimate.summary["unexplained"]
                warn(
                    f"the stock pacing leaves {missed:.0%} unexplained, so the activation is sought"
                )
                return self._solve_clinically(report, unexplained_by_stock_pacing=missed)
        if not estimate.trusted:
            warn(estimate.message)
        return estimate

    def _may_turn_clinical(self, estimate: Estimate) -> bool:
        from defib.inference.verdict import MOST_UNEXPLAINED

        if self.method or self.pacing or estimate.status == "interrupted":
            return False
        if estimate.summary["unexplained"] <= MOST_UNEXPLAINED:
            return False
        try:
            return self._clinical is not None
        except InputError as error:
            warn(f"the activation cannot be sought instead: {error}")
            return False

    def _solve_clinically(self, report: Progress, **more: Any) -> "ClinicalEstimate":
        from defib.inference.clinical.estimate import estimate_clinically

        options = self._options if isinstance(self._options, ClinicalOptions) else ClinicalOptions()
        return estimate_clinically(self._clinical, options, self._truth, self.seed, report, more)

    def _solve_on_activation(self, report: Progress, store: CheckpointStore | None) -> Estimate:
        from defib.inference.clinical.paced import as_paced, with_findings

        found = self._solve_clinically(report)
        paced = replace(
            self, method=self.method or DEFAULT_METHOD, **as_paced(found, self.interval)
        )
        return with_findings(paced.solve(progress=report, checkpoint=store), found)

    def _search(self, report: Progress, store: CheckpointStore | None) -> Estimate:
        from defib.inference.methods import run_method
        from defib.inference.task import Task
        from defib.inference.verdict import judge

        acquisition, timings = self._acquisition, dict[str, float]()
        has_wave, problem, measurement, recordings = self._data
        with stop_on_signal() as stop, timed(timings, "estimate"):
            shared = self._threads, world(), store and _StoppingStore(store, stop), report
            task = Task(problem, measurement, acquisition.landmarks.segments, self.seed, *shared)
            found = run_method(task, self._options)
        verdict, truth = judge(task, found, has_wave), self._truth
        summary = {
            **verdict,
            **({} if truth is None else score(found.excitability, truth, self.heart.volumes)),
            "method": self.method or DEFAULT_METHOD,
            "unknowns": found.unknowns,
            "evaluations": found.evaluations,
            **found.values,
            **acquisition.description(),
            **({"recordings": recordings} if recordings else {}),
        }
        counts = {"evaluations": found.evaluations, "threads": self._threads}
        record = Record("estimate", str(found.status), summary, {}, counts, timings, seed=self.seed)
        return estimate_of(acquisition, found, measurement.signals, truth, record)

    def set_up(self, progress: Progress = silent) -> None:
        """Build the forward problem and its data now, which finds the last faults of the input."""
        if self._finds_activation:
            self.sizes()
            return
        if "_data" not in vars(self):
            if self.ecg is None and self.truth is None:
                raise InputError(
                    f"nothing to estimate from; give {named('ecg')}, or {named('truth')} for a "
                    "synthetic case"
                )
            self.sizes()
            progress("forward problem", f"{len(self.heart.mesh.points):,} nodes")
        self._data  # noqa: B018

    def sizes(self) -> dict[str, Any]:
        """How large the problem is. One that cannot fit in memory is refused."""
        mesh, outline = self.heart.mesh, self._acquisition.outline
        working = working_bytes(outline, self._options, self._threads)
        return {
            "nodes": len(mesh.points),
            "cells": len(mesh.cells),
            "cells_across_front": round(self.heart.front.cells, 2),
            **dict(zip(("beats", "leads", "samples"), outline.signal_shape, strict=True)),
            **({"recordings": self.recordings} if self.recordings else {}),
            "memory_mb": round(self._acquisition.require_memory(working) / 1e6),
        }

    def recorded_samples(self) -> list[Floats]:
        return [ecg.signals for ecg in self._recording.ecgs] if self._recording else []

    def fingerprint(self) -> dict[str, Any]:
        """All that an answer depends on. A resumed run may have a larger budget, or other cores."""
        return {
            "heart": self.heart.fingerprint(),
            "pacing": [
                [currents(self.heart, beat), *([s.duration, s.starts] for s in beat)]
                for beat in self._acquisition.outline.beats
            ],
            # Not the matrix or simulated signals, whose last digits depend on the processor.
            "leads": {**vars(self.leads), "torso": self.leads.torso and self.leads.torso.points},
            "ecg": vars(self._given) if self._given else [self._truth, self.noise_db],
            "recorded samples": self.recorded_samples(),
            **{name: vars(self)[name] for name in ("end", "interval", "step", "seed")},
            "method": self.method or DEFAULT_METHOD,
            **({"activation": "found"} if self._finds_activation else {}),
            "axes": self.axes,
            "options": self._options.model_dump(exclude={"evaluations"}),
        }

    @cached_property
    def recordings(self) -> list[dict[str, Any]]:
        """What each recording holds."""
        if self._finds_activation:
            prepared = self._clinical.prepared
            return [prepared.description | {"faults": list(prepared.faults)}]
        with blame("ecg"):
            return (
                self._recording.measure(self._acquisition.outline.times)[1]
                if self._recording
                else []
            )

    @property
    def _finds_activation(self) -> bool:
        return self.method == "clinical" or self.activation == "found"

    @cached_property
    def _clinical(self) -> "ClinicalMethod":
        from defib.inference.clinical.method import ClinicalMethod

        if self.pacing:
            raise InputError(f"{place('pacing')}: leave it out, as the activation is to be found")
        if self.leads.model == "epicardium":
            raise InputError(f"{place('leads')}: the clinical method needs leads on the body")
        if self._recording is None:
            raise InputError(f"{place('ecg')}: the clinical method needs a recording")
        return ClinicalMethod(self._acquisition, self._recording)

    @property
    def _threads(self) -> int:
        return self.threads or max(1, usable_cores() // world().size)

    @cached_property
    def _options(self) -> Any:
        with blame("options"):
            return method_options(self.method or DEFAULT_METHOD, self.options)

    @cached_property
    def _acquisition(self) -> Acquisition:
        times = self.end, self.interval, self.step
        return Acquisition(self.heart, self.leads, self.pacing, times, self.axes)

    @cached_property
    def _truth(self) -> Floats | None:
        truth, mesh = self.truth, self.heart.mesh
        with blame("truth"):
            if isinstance(truth, Heart):
                if not has_excitability(truth):
                    raise InputError("has other cells; give its `a` by node, with 0.45 in scar")
                truth = (truth if truth.mesh is mesh else truth.on(mesh)).values["a"]
            return None if truth is None else excitability_on(self.heart, truth)

    @cached_property
    def _given(self) -> EcgRecording | None:
        ecg = self.ecg
        if isinstance(ecg, SimulatedEcg):
            exact: dict[str, Any] = {"onset_ms": 0.0, "remove_baseline": False}
            return EcgRecording(ecg.signals, rate_hz=1000 / ecg.times[1], names=ecg.names, **exact)
        paths = ecg if isinstance(ecg, list | tuple) else [ecg]
        if paths and all(isinstance(path, str | os.PathLike) for path in paths):
            return EcgRecording(paths)
        if not isinstance(ecg, EcgRecording | None):
            raise InputError(
                "should be a defib.EcgRecording, a file or the result of defib.simulate_ecg, not "
                + type(ecg).__name__
            )
        return ecg

    @cached_property
    def _recording(self) -> MatchedRecording | None:
        acquisition = self._acquisition
        with blame("ecg"):
            if self._given is None:
                return None
            if len(self._given.signals) != (beats := len(acquisition.outline.beats)):
                raise InputError(f"needs one recording for each of {beats} paced beats")
            remote = self.leads.model != "epicardium"
            recording = MatchedRecording(self._given, acquisition.leads, remote)
        acquisition.keep_leads(recording.names)
        return recording

    @cached_property
    def _data(self) -> tuple[bool, ForwardProblem, Measurement, list[dict[str, Any]]]:
        """Whether the pacing starts a wave, the forward problem, its data, and their origin."""
        from defib.inference.beat_solver import BeatSolver
        from defib.inference.capture import check_capture

        has_wave = check_capture(self._acquisition.outline)
        problem, recording = self._acquisition.forward_problem(), self._recording
        if recording is None:
            assert self._truth is not None
            clean = BeatSolver(problem).signals(self._truth)
            return has_wave, problem, Measurement(add_noise(clean, self.noise_db, self.seed)), []
        transfer = recording.reference.apply(problem.leads.transfer)
        problem = replace(problem, leads=replace(problem.leads, transfer=transfer))
        healthy = BeatSolver(problem).signals(np.full(len(self.heart.volumes), HEALTHY))
        with blame("ecg"):
            return has_wave, problem, *recording.measure(problem.times, healthy)


def excitability_on(heart: Heart, given: Values) -> Floats:
    values = values_on(heart.mesh, given, "nodes") + np.zeros(len(heart.volumes))
    if not 0 <= values.min() <= values.max() <= 1:
        raise InputError("the excitability must lie between 0 and 1")
    return values


@dataclass(frozen=True)
class _StoppingStore:
    """A checkpoint that, once saved, lets all ranks act on a signal together."""

    store: CheckpointStore
    stop: StopRequest

    @property
    def path(self) -> Path:
        return self.store.path

    def save(self, state: Mapping[str, Any], arrays: Mapping[str, Any] | None = None) -> None:
        self.store.save(state, arrays)
        self.stop.check()

    def load(self) -> Saved | None:
        return self.store.load()
