"""From a problem's recordings to one averaged beat of each."""

from dataclasses import replace
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.inference.cost import Measurement
from defib.jobs.estimate.lead_setup import LeadSetup
from defib.jobs.estimate.schema import RecordingSection
from defib.signals.ecg_beats import average_beat, onset_lag
from defib.signals.ecg_files import read_ecg
from defib.signals.ecg_match import match_leads


class RecordingSetup:
    def __init__(self, given: RecordingSection, leads: LeadSetup) -> None:
        self._given = given
        self.ecgs = []
        for path in given.file:
            ecg = read_ecg(
                path,
                rate_hz=given.rate_hz,
                names=given.leads,
                variable=given.variable,
                expected=leads.wanted,
            )
            self.ecgs.append(match_leads(ecg, leads.wanted, leads.known, given.ignore))
        #: The leads that every file has.
        self.names = tuple(n for n in leads.wanted if all(n in ecg.names for ecg in self.ecgs))
        if not self.names:
            raise InputError("the files of estimate.recording have no lead in common")

    def measure(
        self, times: Floats, healthy: Floats | None = None
    ) -> tuple[Measurement, list[dict[str, Any]]]:
        """The beats, and what each file held. The model's `healthy` beats calibrate the onset."""
        given, signals, found = self._given, [], []
        for number, ecg in enumerate(self.ecgs):
            rows = [ecg.names.index(name) for name in self.names]
            beat = average_beat(
                replace(ecg, names=self.names, signals=ecg.signals[rows]),
                times,
                onset_ms=given.onset_ms,
                onset_lag_ms=0.0 if healthy is None else onset_lag(healthy[number], times),
                remove_baseline=given.remove_baseline,
            )
            signals.append(beat.signals * (given.scale or 1.0))
            found.append(
                {
                    "file": ecg.path.name,
                    "beats": beat.beats_found,
                    "beats_averaged": beat.beats_averaged,
                    "onset_ms": round(beat.onset_ms, 2),
                }
            )
        return Measurement(np.array(signals), unknown_gain=given.scale is None), found
