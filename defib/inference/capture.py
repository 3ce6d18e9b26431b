"""Whether the pacing starts a wave at all. Without one, the leads say nothing about scar."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from defib.inference.problem import HEALTHY, ForwardProblem, Leads
from defib.inference.simulator import Simulator

_MOST_WATCHED_NODES = 1000


def captures(problem: ForwardProblem) -> list[bool]:
    """For each beat, whether it excites healthy tissue beyond its own sites."""
    points = problem.heart.mesh.points
    watched = np.random.default_rng(0).permutation(len(points))[:_MOST_WATCHED_NODES]
    leads = Leads((), sparse.identity(len(points), format="csr")[watched])
    potentials = Simulator(replace(problem, leads=leads)).signals(np.full(len(points), HEALTHY))
    answers = []
    for sites, excited in zip(problem.beats, (potentials > 0.5).any(axis=2), strict=True):
        beyond = ~np.any([site.currents(points)[watched] for site in sites], axis=0)
        answers.append(bool((excited[beyond] if beyond.any() else excited).any()))
    return answers
