"""A stable explicit time step, on meshes with slivers too."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.inference.forward import ForwardProblem, excitation_rate, stiffness

#: The most mass that may be added to the worst nodes, as a part of the heart's.
MOST_ADDED_MASS = 0.01
#: Limits that keep a slip of the unit from running for days.
MOST_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Stepping:
    """Forward Euler:  v ← v - step × (stiffness @ v / mass + current - stimulus)."""

    step_ms: float
    steps_per_sample: int
    #: The lumped mass, raised at nodes that would otherwise dictate a much shorter step.
    mass: Floats
    added_mass: float

    def diffusion(self, stiffness: Any) -> Any:
        """The sparse matrix of one step's diffusion."""
        return sparse.identity(len(self.mass)) - sparse.diags(self.step_ms / self.mass) @ stiffness


def choose_stepping(problem: ForwardProblem) -> Stepping:
    """The longest step that divides the sampling interval and is stable with little added mass."""
    heart = problem.heart
    volumes, diagonal = heart.volumes, stiffness(heart).diagonal()
    # The reaction is at its stiffest on the plateau, where its rate is near twice the cubic's.
    reaction = 2 * excitation_rate(heart)

    def scaled(delay: float) -> Floats:
        """The mass with which no node exchanges its charge in less than this time."""
        return np.maximum(volumes, delay * diagonal)

    def stable_step(delay: float) -> float:
        return 2 / (_fastest_mode(stiffness(heart), scaled(delay)) + reaction)

    if not (conducts := diagonal > 0).any():
        raise InputError("no part of the heart conducts")
    own = volumes[conducts] / diagonal[conducts]
    delays = np.geomspace(own.min(), own.max(), 200)
    added = np.array([scaled(delay).sum() / volumes.sum() - 1 for delay in delays])
    delays = delays[added <= MOST_ADDED_MASS]
    longest = min(problem.step_ms, stable_step(delays[-1]))
    count = math.ceil(problem.sample_ms / longest - 1e-9)
    step = problem.sample_ms / count
    if problem.duration_ms / step > MOST_STEPS:
        raise InputError(
            f"a beat would need over {MOST_STEPS:,} steps of {step:.2g} ms; check the mesh's unit"
        )
    low, high = 0, len(delays) - 1
    while low < high:  # the least mass that makes this step stable
        middle = (low + high) // 2
        low, high = (low, middle) if stable_step(delays[middle]) >= step else (middle + 1, high)
    return Stepping(step, count, scaled(delays[high]), max(float(added[high]), 0.0))


def _fastest_mode(stiffness: Any, mass: Floats) -> float:
    """The largest eigenvalue of stiffness / mass."""
    scale = sparse.diags(mass**-0.5)
    start = np.random.default_rng(0).standard_normal(len(mass))
    largest = eigsh(scale @ stiffness @ scale, 1, v0=start, tol=1e-3, return_eigenvectors=False)
    return float(largest[0])
