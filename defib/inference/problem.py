"""The forward problem: all that is known about the heart, apart from its excitability."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.cells import ALIEV_PANFILOV, CellModel
from defib.geometry.measures import node_volumes
from defib.geometry.mesh import MM_PER_UNIT, Mesh
from defib.heart import heart
from defib.heart.conduction import Monodomain

#: The Aliev–Panfilov threshold of healthy tissue and of dense scar, and the range searched.
HEALTHY = 0.15
SCAR = 0.45
BOUNDS = (0.0, 0.52)

#: Beyond this many front lengths per edge, the mesh slows the wave by more than about a fifth.
_COARSEST_EDGE = 4.0


@dataclass(frozen=True)
class Site:
    """A stimulated ball. Lengths are in the mesh's unit, and `strength` in units of v per ms."""

    centre: tuple[float, ...]
    radius: float
    start_ms: float = 0.0
    duration_ms: float = 4.0
    strength: float = 0.25

    def currents(self, points: Floats) -> Floats:
        """The current at each point. Its edge is a ramp, so that it depends little on the mesh."""
        distances = np.linalg.norm(points - np.asarray(self.centre), axis=1)
        if distances.min() > self.radius:
            raise InputError(
                f"the pacing site at {list(self.centre)} with radius {self.radius:g} holds no "
                f"node; the nearest is {distances.min():.3g} away"
            )
        return self.strength * np.clip(2.5 - 2 * distances / self.radius, 0, 1)

    def share_of_steps(self, step_ms: float, steps: int) -> Floats:
        """The part of each time step during which the current flows."""
        edges = step_ms * np.arange(steps + 1)
        return np.diff(np.clip(edges, self.start_ms, self.start_ms + self.duration_ms)) / step_ms


@dataclass(frozen=True, eq=False)
class Heart:
    """Monodomain tissue:  dv/dt = div(D grad v) - current(v, w) + stimulus,  insulated."""

    mesh: Mesh
    #: Speed of a plane wave in healthy tissue along and across the fibres, in mm/ms (= m/s).
    velocity: tuple[float, float] = (0.8, 0.4)
    #: Cell constants other than the estimated one.
    parameters: Mapping[str, float] = field(default_factory=dict)
    cell: CellModel = ALIEV_PANFILOV
    #: The cell parameter that varies from node to node.
    estimated: str = "a"

    @cached_property
    def diffusivity(self) -> tuple[float, float]:
        """D along and across the fibres, in (mesh unit)²/ms."""
        rate, threshold = self.cell.cubic_front(self.cell.values(self.parameters))
        if threshold >= 0.5:
            raise InputError("with these cell parameters, healthy tissue cannot be excited")
        scale = MM_PER_UNIT[self.mesh.unit] * (1 - 2 * threshold)
        along, across = (2 / rate * (speed / scale) ** 2 for speed in self.velocity)
        return along, across

    @cached_property
    def volumes(self) -> Floats:
        """The lumped mass."""
        return node_volumes(self.mesh)

    @cached_property
    def stiffness(self) -> Any:
        """The sparse matrix of ∫ D grad u · grad v."""
        from defib.fem.space import Space

        space = Space(self.mesh)
        tensor = Monodomain(*self.diffusivity).tensor(self.mesh)
        return space.in_user_order(space.stiffness(tensor))

    def tissue(self, excitability: Floats) -> heart.Heart:
        """The same physics, for the implicit sweeps."""
        parameters: dict[str, Any] = {**self.parameters, self.estimated: excitability}
        return heart.Heart(self.mesh, self.cell, Monodomain(*self.diffusivity), parameters)

    def edge_per_front_length(self) -> float:
        """The typical edge, as a multiple of the length √(2D/k) of the slowest front."""
        corners = self.mesh.points[self.mesh.cells]
        edge = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean()
        rate, _ = self.cell.cubic_front(self.cell.values(self.parameters))
        return float(edge / np.sqrt(2 * min(self.diffusivity) / rate))

    def warn_if_unresolved(self) -> None:
        ratio = self.edge_per_front_length()
        if ratio > _COARSEST_EDGE:
            warn(
                f"the mesh cannot resolve the wave front: its edges are {ratio:.1f} front lengths "
                f"long, and above {_COARSEST_EDGE:g} the wave is too slow or stops. Refine the "
                "mesh or raise the velocity"
            )


@dataclass(frozen=True, eq=False)
class Leads:
    """What is measured: signals = transfer @ v, with a named row per lead."""

    names: tuple[str, ...]
    #: (leads, nodes), dense for ECGs and sparse for sites on the heart.
    transfer: Any
    unit: str = "mV"

    def select(self, names: tuple[str, ...]) -> "Leads":
        return Leads(names, self.transfer[[self.names.index(name) for name in names]], self.unit)


@dataclass(frozen=True, eq=False)
class ForwardProblem:
    """Maps an excitability per node to signals shaped (beats, leads, samples).

    Each beat starts from rest at t = 0 and is paced from its own sites.
    """

    heart: Heart
    beats: tuple[tuple[Site, ...], ...]
    leads: Leads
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
