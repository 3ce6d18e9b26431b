"""Whether the pacing starts a wave at all. Without one, the leads say nothing about scar."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from defib.base.errors import place, warn
from defib.inference.beat_solver import BeatSolver
from defib.inference.forward import HEALTHY, ForwardProblem, LeadMatrix, currents

_MOST_WATCHED_NODES = 1000


def check_capture(problem: ForwardProblem) -> bool:
    """Warn of each beat that excites no healthy tissue beyond its stimuli. Says if any does."""
    nodes = len(problem.heart.mesh.points)
    watched = np.random.default_rng(0).permutation(nodes)[:_MOST_WATCHED_NODES]
    leads = LeadMatrix((), sparse.identity(nodes, format="csr")[watched])
    potentials = BeatSolver(replace(problem, leads=leads)).signals(np.full(nodes, HEALTHY))
    answers = []
    for stimuli, excited in zip(problem.beats, (potentials > 0.5).any(axis=2), strict=True):
        beyond = ~currents(problem.heart, stimuli)[:, watched].any(axis=0)
        answers.append(bool((excited[beyond] if beyond.any() else excited).any()))
        if not answers[-1]:
            warn(
                f"{place('pacing')}: beat {len(answers)} starts no wave in a healthy heart; make "
                "its stimuli stronger, longer or wider"
            )
    return any(answers)
