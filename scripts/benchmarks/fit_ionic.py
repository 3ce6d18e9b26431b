"""Fits of ionic models: conductances from synthetic beats, and real atrial recordings.

    python scripts/benchmarks/fit_ionic.py recovery [FIRST_SEED [CASES]]
    python scripts/benchmarks/fit_ionic.py atrial FOLDER shape|mV MODEL [PARAMETER ...]

FOLDER holds the recordings. MODEL is a built-in model's name or a CellML file.
"""

import sys
import time
import warnings
from pathlib import Path
from typing import Literal

import numpy as np

import defib
from defib.base.arrays import Floats

NAMES = ("g_Na", "g_CaL", "g_to", "g_Kr", "g_Ks")
CYCLE_LENGTHS, SETTLING, RECORDED, RATE_HZ = (1000.0, 400.0), 5, 3, 10_000


def beats(cell: defib.CellModel, values: dict[str, float], length: float) -> Floats:
    """The recorded beats, from 50 ms before the first."""
    times = SETTLING * length - 50 + np.arange(0, RECORDED * length, 1000 / RATE_HZ)
    paced = cell.pace(length, SETTLING + RECORDED, values)
    return np.interp(times, paced.time, paced.potential)


def recovery(first: int = 0, cases: int = 8) -> None:
    """Each conductance is drawn between half and twice its published value.

    "mV" and "shape" are paced as the fit paces. "settled" has been paced for far longer.
    """
    cell = defib.CellModel.named("ten-tusscher-2006")
    print("seed, data, evaluations, CPU s, errors in % of", *NAMES)
    for seed in range(first, first + cases):
        factors = 2 ** np.random.default_rng(seed).uniform(-1, 1, len(NAMES))
        true = {name: cell.values()[name] * x for name, x in zip(NAMES, factors, strict=True)}
        for label in ("mV", "shape", "settled"):
            unit: Literal["mV"] | None = None if label == "shape" else "mV"
            settled = label == "settled"
            starts = [cell.steady(x, true) if settled else cell for x in CYCLE_LENGTHS]
            recordings = map(beats, starts, [true, true], CYCLE_LENGTHS)
            traces = [defib.Trace(x, rate=RATE_HZ, potential_unit=unit) for x in recordings]
            began = time.process_time()
            fit = defib.FitProblem(cell, traces, settling_beats=SETTLING).solve()
            errors = (f"{100 * (fit.parameters[name] / true[name] - 1):+.3f}" for name in NAMES)
            count, seconds = fit.tables["history"]["evaluation"][-1], time.process_time() - began
            print(seed, label, count, f"{seconds:.0f}", *errors, fit.status, flush=True)


def atrial(folder: str, scale: str, model: str, *names: str) -> None:
    files = sorted(Path(folder).glob("*.mat"))
    unit = {"potential_unit": "mV"} if scale == "mV" else {}
    began = time.process_time()
    result = defib.fit(
        {
            "fit": {
                "model_file" if Path(model).is_file() else "model": model,
                "recordings": [{"file": file, **unit} for file in files],
                "stimulus": {"duration": 10} if unit else {},  # as slow as the recorded rise
                "parameters": {name: {} for name in names},
            }
        },
        out=f"results/atrial-{Path(model).stem}",
        overwrite=True,
    )
    summary = result.summary
    print(f"{time.process_time() - began:.0f} CPU s, {summary['evaluations']} evaluations")
    print(summary["cost"], [entry["cost"] for entry in summary["recordings"]])
    print(summary["parameters"], *summary["warnings"], sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", defib.DefibWarning)
    if sys.argv[1:2] == ["atrial"]:
        atrial(*sys.argv[2:])
    else:
        recovery(*map(int, sys.argv[2:]))
