"""The baseline of Dhamala et al.: one value on each of the heart's 26 segments."""

import numpy as np

from defib.base.errors import InputError
from defib.inference.candidates import Candidates
from defib.inference.forward import BOUNDS
from defib.inference.options import SegmentOptions
from defib.inference.task import Finding, Task


def estimate_on_segments(task: Task, options: SegmentOptions) -> Finding:
    if task.segments is None:
        raise InputError("the method 'segments' needs ventricles, and none were found in the mesh")
    candidates = Candidates(task, options.weight)
    present, regions = np.unique(task.segments, return_inverse=True)
    levels = np.linspace(*BOUNDS, 32)
    costs = candidates.costs(lambda k: np.full(len(regions), levels[k]), len(levels))
    log = None
    if task.store:
        # The store refuses a changed problem; the optimiser keeps its own log beside it.
        task.store.load()
        task.store.save({})
        log = task.store.path.with_name(f"{task.store.path.stem}-segments.npz")
    result = candidates.minimize(
        regions,
        np.full(len(present), levels[costs.argmin()]),
        options.evaluations,
        starts=options.starts,
        seed=task.seed,
        checkpoint=log,
        progress=task.progress,
        **options.search(step=0.2, tolerance=1e-3),
    )
    return candidates.estimate(
        result.point[regions],
        unknowns=len(present),
        status=result.status,
        message=result.message,
        history=[{"evaluations": row["evaluation"], "cost": row["best"]} for row in result.history],
    )
