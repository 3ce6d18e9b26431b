"""A recording made ready for the eikonal beat: one averaged beat, and its faults by name."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from defib.base.errors import InputError
from defib.inference.clinical.faults import flat_leads, rhythm_faults
from defib.inference.clinical.measured import MeasuredBeat
from defib.inference.recording import MatchedRecording
from defib.signals.ecg_beats import find_onset
from defib.signals.ecg_names import listing
from defib.signals.ecg_rhythm import find_beats

_SAMPLE_MS = 2.0
_SHORTEST_BEAT_MS, _SHORTEST_CYCLE_MS = 120.0, 250.0
#: The next P wave begins about this long before the next complex.
_BEFORE_NEXT_MS = 180.0


@dataclass(frozen=True, eq=False)
class PreparedBeat:
    names: tuple[str, ...]
    #: Its times count from the start of the complex, which is `delay` ms after the onset.
    beat: MeasuredBeat
    delay: float
    paced: bool
    #: What is amiss with the recording, by a short name.
    faults: dict[str, str]
    description: dict[str, Any]

    @property
    def end(self) -> float:
        return float(self.beat.times[-1] + self.delay)


def prepare(recording: MatchedRecording, end: float) -> PreparedBeat:
    """The beat ends at `end` ms, or sooner if the next one or the recording's end comes first."""
    ecg = recording.ecgs[0]
    peaks = find_beats(ecg.signals, ecg.sample_ms) * ecg.sample_ms
    if len(peaks) > 2:
        cycle = float(np.median(np.diff(peaks)))
        if cycle < _SHORTEST_CYCLE_MS:
            raise InputError(
                f"{ecg.path}: its beats are {cycle:.0f} ms apart, and the clinical method is for "
                "human hearts; check the sampling rate"
            )
        end = min(end, max(cycle - _BEFORE_NEXT_MS, 0.7 * cycle))
    elif ecg.duration_ms > end + ecg.sample_ms and len(peaks):
        end = min(end, ecg.duration_ms - peaks[0])
    if (end := min(end, ecg.duration_ms)) < _SHORTEST_BEAT_MS:
        raise InputError(
            f"{ecg.path}: the clinical method needs {_SHORTEST_BEAT_MS:g} ms of a beat, and has "
            f"{end:.0f}"
        )
    times = np.arange(0, end + 1e-6, _SAMPLE_MS)
    if flat := flat_leads(ecg.names, ecg.signals):
        recording.leave_out(flat)
    averaged = recording.averaged(times)[0]
    # A stated onset may be a stimulus's, and a lone beat may begin with a pause.
    found = len(peaks) > 2 and not recording.has_stated_onset
    delay = 0.0 if found else find_onset(averaged.signals, _SAMPLE_MS)
    beat = MeasuredBeat(times - delay, averaged.signals)
    if beat.times[-1] < beat.qrs_end + 8 or not beat.size > 0:
        raise InputError(f"{ecg.path}: holds no whole QRS complex")
    faults = rhythm_faults(averaged.cycles_ms, averaged.beats_found, averaged.beats_averaged)
    if recording.lost:
        faults["flat lead"] = f"flat leads are left out: {listing(recording.lost)}"
    paced, description = averaged.pacing_spikes > 0, recording.describe(ecg, averaged)
    return PreparedBeat(recording.names, beat, delay, paced, faults, description)
