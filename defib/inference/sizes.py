"""How large an estimate is."""

import numpy as np

from defib.heart.heart import Heart
from defib.inference.forward import ForwardProblem, excitation_rate
from defib.inference.options import AdjointOptions, MethodOptions

#: Linkage keeps every pairwise distance, twice: this many groups of nodes take 134 MB.
MOST_GROUPS = 4096
#: Beyond this many bytes of frames, checkpoints are kept and the rest is recomputed.
MOST_FRAME_BYTES = 2e9
_USUAL_STEP_MS, _TRIAL_BYTES = 2.0, 3000


def working_bytes(problem: ForwardProblem, options: MethodOptions, threads: int) -> float:
    nodes, (beats, leads, samples) = len(problem.heart.mesh.points), problem.signal_shape
    batch = 16 * (32 * nodes + 20 * beats * leads * samples)
    needed = 8.0 * min(nodes, MOST_GROUPS) ** 2 + threads * batch
    if isinstance(options, AdjointOptions):
        # The states at two values of the global unknowns, and the trials' residuals.
        steps = problem.duration_ms / (options.step_ms or _USUAL_STEP_MS)
        needed += 2 * min(16 * nodes * beats * steps, MOST_FRAME_BYTES)
        needed += _TRIAL_BYTES * beats * leads * min(samples, 400)
    return needed


def edge_per_front_length(heart: Heart) -> float:
    """The mean edge over the length √(2D/k) of the slowest front, which `check` reports."""
    corners = heart.mesh.points[heart.mesh.cells]
    edge = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean()
    slowest = min(heart.diffusivity.given().values())
    return float(edge / np.sqrt(2 * slowest / excitation_rate(heart)))
