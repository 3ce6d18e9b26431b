"""A problem file with all its input read and checked."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.inference.cost import Measurement
from defib.inference.problem import HEALTHY, ForwardProblem, Leads
from defib.inference.synthetic import add_noise
from defib.jobs.estimate.heart_setup import HeartSetup
from defib.jobs.estimate.lead_setup import LeadSetup
from defib.jobs.estimate.schema import EstimateProblem
from defib.jobs.problem_file import Overrides, read_problem


class Setup:
    """Nothing that needs finite elements or a compiler is done before it is asked for."""

    def __init__(self, path: str | Path, overrides: Overrides, *, record: bool = True) -> None:
        self.path = Path(path)
        self.settings = read_problem(path, EstimateProblem, overrides)
        self.given = given = self.settings.estimate
        self.heart = HeartSetup(self.settings)
        self._leads = LeadSetup(given.leads, self.heart)
        self._recording = None
        names = self._leads.wanted
        if record and given.recording:
            from defib.jobs.estimate.recording_setup import RecordingSetup

            self._recording = RecordingSetup(given.recording, self._leads)
            names = self._recording.names
        #: The forward problem, but for its transfer matrix.
        self.outline = ForwardProblem(
            self.heart.heart, self.heart.beats, Leads(names, None), **given.time.model_dump()
        )
        #: What was found in each recording.
        self.recordings: list[dict[str, Any]] = []
        if self._recording:
            self.recordings = self._recording.measure(self.outline.times)[1]

    @cached_property
    def problem(self) -> ForwardProblem:
        return replace(self.outline, leads=self._leads.build(self.outline.leads.names))

    def require_data(self) -> None:
        if self._recording is None and self.heart.truth is None:
            raise InputError(
                f"{self.path}: nothing to estimate from; give [estimate.recording], or "
                "[estimate.truth] for a synthetic case"
            )

    def check_capture(self) -> bool:
        """Warn of each beat that starts no wave. Says if any starts one."""
        from defib.inference.capture import captures

        answers = captures(self.outline)
        for number, captured in enumerate(answers, 1):
            if not captured:
                warn(
                    f"{self.path}: estimate.pacing: beat {number} starts no wave in a healthy "
                    "heart; raise its strength, duration_ms or radius"
                )
        return any(answers)

    def recorded_samples(self) -> list[Floats]:
        return [ecg.signals for ecg in self._recording.ecgs] if self._recording else []

    def healthy(self) -> Floats:
        return np.full(len(self.heart.mesh.points), HEALTHY)

    def measurement(self) -> Measurement:
        """The recording if there is one, and otherwise the truth's noisy signals."""
        from defib.inference.simulator import Simulator

        simulator = Simulator(self.problem)
        if self._recording:
            healthy = simulator.signals(self.healthy())
            measurement, self.recordings = self._recording.measure(self.problem.times, healthy)
            return measurement
        if self.given.truth is None or self.heart.truth is None:
            return Measurement(simulator.signals(self.healthy()))
        clean = simulator.signals(self.heart.truth)
        return Measurement(add_noise(clean, self.given.truth.noise_db, self.given.seed))
