"""Recorded leads as their user gives them, and one averaged beat of each recording."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from defib.base.arguments import NotNegative, Positive, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, named
from defib.inference.cost import Measurement
from defib.inference.leads import PlacedLeads
from defib.inference.reference import CommonReference, Reference, choose_reference
from defib.signals.ecg_names import canonical

if TYPE_CHECKING:
    from defib.signals.ecg_beats import AveragedBeat
    from defib.signals.ecg_files import Ecg


@checked
@dataclass(frozen=True, eq=False, repr=False)
class EcgRecording:
    """Measured leads, of one beat or many. The beats are found, aligned and averaged.

    Args:
        signals: A file, or an array shaped (leads, samples) in mV. With several paced beats, a
            list with one for each.
        rate_hz: The sampling rate. Arrays need it, as do files that do not state it.
        names: Of the leads, in their order. By default a file's own, or else the model's.
        variable: The array's name in a MATLAB or NPZ file.
        ignore: Leads to leave out.
        scale: What the samples are multiplied by to give the model's mV. By default it is fitted.
        onset_ms: Where any one beat starts, from the first sample. By default it is found.
        remove_baseline: Whether the level before each beat is taken as zero.
        reference: "wilson" compares the leads as they are. "mean" takes the mean of the unipolar
            leads from them and from the model's, which suits any reference. By default V1 to V9
            are against Wilson's terminal if the model has one, and other leads against their mean.

    >>> defib.EcgRecording("patient.hea", ignore=["V3"])
    >>> defib.EcgRecording(samples, rate_hz=500, names=["I", "II", "V1", "V5"])
    """

    signals: Any
    _: KW_ONLY
    rate_hz: Positive | None = None
    names: Sequence[str] | None = None
    variable: str | None = None
    ignore: Sequence[str] = ()
    scale: Positive | None = None
    onset_ms: NotNegative | None = None
    remove_baseline: bool = True
    reference: Reference | None = None

    def __post_init__(self) -> None:
        vars(self)["signals"] = sources = sources_of(self.signals)
        if self.rate_hz is None and not all(isinstance(source, Path) for source in sources):
            raise InputError(f"an array of samples needs {named('rate_hz')}")


def sources_of(given: Any) -> tuple[Path | Floats, ...]:
    """A path or an array for each paced beat."""
    if isinstance(given, str | os.PathLike):
        return (Path(given),)
    if isinstance(given, list | tuple) and given and all(map(_is_source, given)):
        return tuple(source for each in given for source in sources_of(each))
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim not in (2, 3) or not array.size or np.isinf(array).any():
        raise InputError("signals should be a file, or finite numbers shaped (leads, samples)")
    return tuple(array.reshape(-1, *array.shape[-2:]))


def _is_source(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) or getattr(given, "ndim", 0) == 2


class MatchedRecording:
    """The leads that the model and every recording have, and the reference that they share."""

    def __init__(self, given: EcgRecording, leads: PlacedLeads, remote: bool) -> None:
        from defib.signals.ecg_match import match_leads

        self._given, self._leads, self._remote = given, leads, remote
        self.has_stated_onset = given.onset_ms is not None
        read = [self._read(source, leads.wanted) for source in given.signals]
        self.ecgs = [match_leads(ecg, leads.wanted, leads.known, given.ignore) for ecg in read]
        offered = {canonical(name) for ecg in read for name in ecg.names}
        self._offered = offered - set(map(canonical, given.ignore))
        self.names = tuple(n for n in leads.wanted if all(n in ecg.names for ecg in self.ecgs))
        self.leave_out(())

    def leave_out(self, names: Sequence[str]) -> None:
        given, leads = self._given, self._leads
        self.names = tuple(name for name in self.names if name not in names)
        #: The leads that were wanted and recorded, but are flat.
        self.lost = [
            n for n in leads.wanted if n not in self.names and canonical(n) in self._offered
        ]
        if not self.names:
            raise InputError("the recordings have no lead in common")
        self._samples = [e.signals[[e.names.index(name) for name in self.names]] for e in self.ecgs]
        self.reference = CommonReference()
        if self._remote:
            self.reference = choose_reference(
                self.names, leads.known, self._samples, given.reference
            )

    def _read(self, source: Path | Floats, expected: Sequence[str]) -> "Ecg":
        from defib.signals.ecg_files import Ecg, read_ecg
        from defib.signals.ecg_names import without_sign

        given = self._given
        if isinstance(source, Path):
            choices: dict[str, Any] = {"rate_hz": given.rate_hz, "variable": given.variable}
            return read_ecg(source, names=given.names, expected=expected, **choices)
        names, signs = zip(*map(without_sign, given.names or expected), strict=True)
        if len(names) not in source.shape:
            raise InputError(
                f"the samples have the shape {source.shape}, but there are {len(names)} leads; "
                f"give their {named('names')}"
            )
        signals = (source if len(source) == len(names) else source.T) * np.c_[list(signs)]
        return Ecg(Path("array"), names, signals, 1000 / (given.rate_hz or 1))

    def measure(
        self, times: Floats, healthy: Floats | None = None
    ) -> tuple[Measurement, list[dict[str, Any]]]:
        """The beats, and what each file held. The model's `healthy` beats calibrate the onset."""
        beats, given = self.averaged(times, healthy), self._given
        signals = np.array([beat.signals for beat in beats])
        found = list(map(self.describe, self.ecgs, beats))
        return Measurement(signals, given.scale is None, bool(self.reference.rows)), found

    def averaged(self, times: Floats, healthy: Floats | None = None) -> list["AveragedBeat"]:
        from defib.signals.ecg_beats import average_beat

        given, reference, beats = self._given, self.reference, []
        for number, (ecg, samples) in enumerate(zip(self.ecgs, self._samples, strict=True)):
            # Where it can, the reference goes first, so that the onset does not depend on it.
            samples = reference.apply(samples) if np.isfinite(samples).all() else samples
            beat = average_beat(
                replace(ecg, names=self.names, signals=samples),
                times,
                onset_ms=given.onset_ms,
                model_beat=None if healthy is None else healthy[number],
                remove_baseline=given.remove_baseline,
            )
            signals = reference.apply(beat.signals) * (given.scale or 1.0)
            beats.append(replace(beat, signals=signals))
        return beats

    def describe(self, ecg: "Ecg", beat: "AveragedBeat") -> dict[str, Any]:
        rows = self.reference.rows
        return {
            "file": ecg.path.name,
            "beats": beat.beats_found,
            "beats_averaged": beat.beats_averaged,
            "onset_ms": round(beat.onset_ms, 2),
            **({"leads_against_mean": len(rows)} if rows else {}),
        }
