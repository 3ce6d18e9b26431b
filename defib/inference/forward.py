"""The forward problem: all that is known about the heart, apart from its excitability."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from defib.base.arrays import Floats
from defib.heart.heart import Heart
from defib.heart.pacing import Stimulus

#: The Aliev–Panfilov threshold `a` of healthy tissue and of dense scar, and the range searched.
HEALTHY = 0.15
SCAR = 0.45
BOUNDS = (0.0, 0.52)

_STIFFNESS: WeakKeyDictionary[Heart, Any] = WeakKeyDictionary()


def stiffness(heart: Heart) -> Any:
    """The sparse matrix of ∫ D grad u · grad v, assembled once for each heart."""
    if heart not in _STIFFNESS:
        from defib.fem.space import Space

        space = Space(heart.mesh)
        tensor = heart.diffusivity.tensor(heart.mesh)
        _STIFFNESS[heart] = space.in_user_order(space.stiffness(tensor))
    return _STIFFNESS[heart]


def excitation_rate(heart: Heart) -> float:
    """The rate of the cubic nearest the current of typical cells, per ms."""
    return heart.cell.cubic_front({n: float(np.median(v)) for n, v in heart.values.items()})[0]


def currents(heart: Heart, stimuli: Sequence[Stimulus]) -> Floats:
    """(stimuli, nodes): the loads of a simulation, over the lumped mass."""
    rows = []
    for stimulus in stimuli:
        cells, weights = stimulus.area.resolved(heart.mesh)
        if stimulus.area.shapes or cells.any():
            from defib.simulation.discretisation import Discretisation

            weights = Discretisation(heart.mesh).load(stimulus.area) / heart.volumes
        rows.append(stimulus.rate(heart) * weights)
    return np.array(rows)


def shares(stimuli: Sequence[Stimulus], step: float, steps: int) -> Floats:
    """(steps, stimuli): the part of each time step during which each is on."""
    table = np.zeros((steps, len(stimuli)))
    for k, stimulus in enumerate(stimuli):
        last = int((max(stimulus.starts) + stimulus.duration) / step)
        for m in range(min(last + 1, steps)):
            table[m, k] = stimulus.share(m * step, (m + 1) * step)
    return table


@dataclass(frozen=True, eq=False)
class LeadMatrix:
    """What is measured: signals = transfer @ v, with a named row per lead."""

    names: tuple[str, ...]
    #: (leads, nodes), dense for ECGs and sparse for sites on the heart.
    transfer: Any
    unit: str = "mV"

    def select(self, names: tuple[str, ...]) -> "LeadMatrix":
        rows = [self.names.index(name) for name in names]
        return LeadMatrix(names, self.transfer[rows], self.unit)


@dataclass(frozen=True, eq=False)
class ForwardProblem:
    """Maps an excitability per node to signals shaped (beats, leads, samples).

    Each beat starts from rest at t = 0 and has its own stimuli.
    """

    heart: Heart
    beats: tuple[Sequence[Stimulus], ...]
    leads: LeadMatrix
    duration_ms: float = 448.0
    sample_ms: float = 4.0
    #: The longest time step; a shorter one is taken where the mesh needs it.
    step_ms: float = 0.5

    @property
    def times(self) -> Floats:
        """The sample times in ms, from 0."""
        return self.sample_ms * np.arange(
            int(self.duration_ms / self.sample_ms + 1e-9) + 1, dtype=np.float64
        )

    @property
    def signal_shape(self) -> tuple[int, int, int]:
        return len(self.beats), len(self.leads.names), len(self.times)
