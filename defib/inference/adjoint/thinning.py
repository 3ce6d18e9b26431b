"""Fewer samples of a finely sampled beat, as the errors' covariance grows with their square."""

import math
from dataclasses import replace

from scipy.ndimage import uniform_filter1d

from defib.inference.task import Task

#: Samples are averaged over up to this many ms, or more if over `_MOST_SAMPLES` would be left.
_WINDOW_MS = 5.0
_MOST_SAMPLES = 400


def thinned(task: Task) -> Task:
    """The same task, with the means of an odd number of neighbouring samples."""
    problem, samples = task.problem, len(task.problem.times)
    reach = int((min(_WINDOW_MS / problem.sample_ms, samples / 8) - 1) / 2 + 1e-9)
    width = 2 * max(reach, math.ceil(samples / _MOST_SAMPLES) // 2) + 1
    if width == 1:
        return task
    means = uniform_filter1d(task.measurement.signals, width, axis=-1)[..., ::width]
    sample_ms = width * problem.sample_ms
    problem = replace(problem, sample_ms=sample_ms, duration_ms=(means.shape[-1] - 1) * sample_ms)
    return replace(task, problem=problem, measurement=replace(task.measurement, signals=means))
