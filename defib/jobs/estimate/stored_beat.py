"""Simulating the beat that the clinical method left in a result folder."""

from pathlib import Path
from typing import Any

import numpy as np

from defib.base.errors import InputError
from defib.base.progress import ShowProgress
from defib.base.record import Record, record_of
from defib.figures.content import FolderReport
from defib.inference.clinical.estimate import BEAT_FORMAT
from defib.inference.clinical.measured import correlation
from defib.inference.clinical.twin import Twin
from defib.inference.ecg import simulate_ecg
from defib.jobs.estimate.schema import BeatTable
from defib.jobs.estimate.stored import read_estimate
from defib.simulation.options import SolverOptions


def repeat_beat(folder: Path, time: BeatTable, progress: ShowProgress) -> Record:
    """The ECG of the stored heart, beside the one that was measured."""
    heart, stored = read_estimate(folder).heart, FolderReport(folder)
    if not stored.has("beat.npz"):
        raise InputError(f'{folder}: is no result of the method "clinical", so it holds no beat')
    beat, table = stored.arrays("beat.npz"), stored.table("measured.csv")
    try:
        if beat["format_version"] != BEAT_FORMAT:
            raise InputError(
                f"{folder}: written by a newer defib (format {beat['format_version']})"
            )
        twin = Twin(heart, beat["onsets_ms"], beat["transfer"], tuple(beat["names"].tolist()))
        clock, recorded = table["time_ms"], [table[name] for name in twin.names]
        qrs_ms, axes = stored.summary["qrs_end_ms"], tuple(stored.summary["axes"].values())
    except KeyError as error:
        raise InputError(f"{folder}: is damaged, as its files lack {error}") from None
    times: dict[str, Any] = {
        "end": time.duration_ms,
        "interval": time.sample_ms,
        "step": time.step_ms,
    }
    # The beat was fitted with lumped mass.
    more: dict[str, Any] = {"axes": axes, "solver": SolverOptions(mass="lumped")}
    ecg = simulate_ecg(heart, twin.leads, [twin.pacing], **times, **more, progress=progress)
    record, shared = record_of(ecg), ecg.times <= clock[-1]
    measured = np.array([np.interp(ecg.times, clock, lead, right=np.nan) for lead in recorded])
    record.files["measured.csv"] = {
        "time_ms": ecg.times,
        **dict(zip(twin.names, measured, strict=True)),
    }
    for key, within in (("qrs_correlation", ecg.times <= qrs_ms), ("correlation", shared)):
        record.summary[key] = correlation(measured[:, within], ecg.signals[0][:, within])
    record.summary["note"] = stored.summary.get("note")
    return record
