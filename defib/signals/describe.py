"""What `defib inspect` says about a recording or an ECG."""

from pathlib import Path
from typing import Any

import numpy as np

from defib.signals.ecg_cleaning import clean
from defib.signals.ecg_files import read_ecg
from defib.signals.ecg_rhythm import find_beats
from defib.signals.preparation import Prepared, prepare
from defib.signals.recording import read_recording


def describe_prepared(prepared: Prepared) -> dict[str, Any]:
    """The findings of the preparation, ready for JSON."""
    lengths = prepared.cycle_lengths
    found = {
        "beats": len(prepared.upstrokes),
        "cycle_length_ms": float(np.mean(lengths)) if lengths else None,
        "alternating_ms": [round(length, 3) for length in lengths] if len(lengths) > 1 else None,
        "first_upstroke_ms": float(prepared.upstrokes[0]),
        "apd50_ms": prepared.duration(0.5),
        "apd90_ms": prepared.duration(0.9),
        "polarity": prepared.polarity,
        "rest": float(np.median(prepared.baseline)),
        "amplitude": abs(prepared.amplitude),
        "drift_percent": 100 * float(np.ptp(prepared.baseline)) / abs(prepared.amplitude),
        "noise_percent": 100 * prepared.noise,
        "artefacts": prepared.artefacts,
    }
    for key, value in found.items():
        if isinstance(value, float):
            found[key] = float(f"{value:.6g}") if key in ("rest", "amplitude") else round(value, 3)
    return found


def describe_recording(path: str | Path, **choices: Any) -> dict[str, Any]:
    """Read and prepare a recording, and say what was found. `choices` go to `read_recording`."""
    recording = read_recording(path, **choices)
    return {
        "samples": len(recording.values),
        "missing": int(np.isnan(recording.values).sum()),
        "rate_hz": float(f"{1000 / np.median(np.diff(recording.time)):.6g}"),
        "length_ms": round(float(recording.time[-1] - recording.time[0]), 3),
        "unit": recording.unit,
        **describe_prepared(prepare(recording)),
    }


def describe_ecg(
    path: str | Path, *, rate: float | None = None, variable: str | None = None
) -> dict[str, Any]:
    """The leads and beats of a multi-lead recording."""
    ecg, spikes = clean(read_ecg(path, rate_hz=rate, variable=variable, numbered=True))
    gaps = np.isnan(ecg.signals).any(axis=1)
    beats = find_beats(ecg.signals, ecg.sample_ms)
    cycles = np.diff(beats) * ecg.sample_ms
    return {
        "samples": ecg.signals.shape[1],
        "rate_hz": float(f"{1000 / ecg.sample_ms:.9g}"),
        "duration_ms": round(ecg.duration_ms, 6),
        "leads": list(ecg.names),
        "leads_with_gaps": [name for name, gap in zip(ecg.names, gaps, strict=True) if gap],
        "other_channels": list(ecg.others),
        "beats": len(beats),
        "cycle_length_ms": round(float(np.median(cycles)), 6) if len(cycles) else None,
        "pacing_spikes": spikes,
    }
