"""What an estimate says in a few numbers, and whether to believe it."""

from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.inference.cost import Measurement, Misfit
from defib.inference.scores import NO_DIAGNOSIS, infarct_nodes
from defib.inference.task import Finding, Task

#: A map is trusted if the model misses less than this part of the signals' energy, noise aside,
MOST_UNEXPLAINED = 0.05
#: and the signals hold more than this much energy for each unit of noise.
LEAST_SIGNAL_TO_NOISE = 1.0


def _noise_and_signal(measurement: Measurement) -> tuple[float, float]:
    noise = measurement.noise**2 * measurement.signals.size
    return noise, max(measurement.energy - noise, 1e-6 * measurement.energy)


def unexplained_part(measurement: Measurement, fitted: Floats) -> float:
    noise, signal = _noise_and_signal(measurement)
    return max(float(np.sum((fitted - measurement.signals) ** 2)) - noise, 0.0) / signal


def judge(task: Task, estimate: Finding, has_wave: bool = True) -> dict[str, Any]:
    measurement, volumes = task.measurement, task.problem.heart.volumes
    noise, signal = _noise_and_signal(measurement)
    unexplained = unexplained_part(measurement, estimate.signals)
    share = float(volumes[infarct_nodes(estimate.excitability, volumes)].sum() / volumes.sum())
    doubt = ""
    if not has_wave:
        doubt = "the pacing starts no wave"
    elif signal < LEAST_SIGNAL_TO_NOISE * noise:
        doubt = "the leads hold more noise than signal"
    elif unexplained > MOST_UNEXPLAINED:
        doubt = (
            f"the model cannot fit the data ({unexplained:.0%} of the signals' energy is "
            "unexplained). Check the geometry, electrodes, pacing, velocity, gain and onset"
        )
    finding = f"an infarct in {share:.1%} of the muscle" if share else "no infarct"
    return {
        "verdict": "not to be trusted" if doubt else finding,
        "note": NO_DIAGNOSIS,
        **({"message": f"the map is not to be trusted: {doubt}"} if doubt else {}),
        "trusted": not doubt,
        "infarct_found": share > 0,
        "infarct_share": share,
        "unexplained": unexplained,
        "correlation": float(Misfit(measurement).terms(estimate.signals[None])[0][0]),
    }
