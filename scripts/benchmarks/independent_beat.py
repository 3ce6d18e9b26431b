"""A heartbeat and its ECG in plain NumPy and SciPy, sharing no code with defib.

Linear tetrahedra, lumped mass and forward Euler, in mm and ms. Potentials run from 0 to 1.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh, splu
from scipy.spatial import KDTree

Array = np.ndarray
_LONGEST_STEP = 0.2


@dataclass(frozen=True)
class Cells:
    #: The rates of v and the gate, given the one parameter that scar raises.
    rates: Callable[[Array, Array, Array], tuple[Array, Array]]
    resting_gate: float
    #: That parameter in healthy tissue, in the mildest scar and in the densest. The mildest is
    #: near the value at which a wave no longer passes.
    levels: tuple[float, float, float]
    #: The squared speed of a healthy plane wave, over the diffusivity.
    speed_squared: float


def _aliev_panfilov(v: Array, w: Array, a: Array) -> tuple[Array, Array]:
    rise = 8 * v * (v - a) * (1 - v) - v * w
    return rise / 12.9, (0.002 + 0.2 * w / (v + 0.3)) * (-w - 8 * v * (v - a - 1)) / 12.9


def _mitchell_schaeffer(v: Array, h: Array, tau_in: Array) -> tuple[Array, Array]:
    """The upstroke is slowed four times, so that a mesh of 2.5 mm resolves it."""
    return h * v * v * (1 - v) / tau_in - v / 24, np.where(v < 0.13, 1 - h, -h) / 120


ALIEV_PANFILOV = Cells(_aliev_panfilov, 0.0, (0.15, 0.32, 0.52), 8 / 12.9 / 2 * 0.7**2)
MITCHELL_SCHAEFFER = Cells(
    _mitchell_schaeffer, 1.0, (1.2, 4.0, 10.0), (1.5 * math.sqrt(1 - 4.8 / 24) - 0.5) ** 2 / 2.4
)


class Tetrahedra:
    def __init__(self, points: Array, cells: Array) -> None:
        self.points, self.cells = points, cells
        corners = np.concatenate([np.ones((*cells.shape, 1)), points[cells]], axis=2)
        #: Each shape function's constant and gradient: (cells, 4, corners).
        self._shapes = np.linalg.inv(corners)
        self._volumes = np.abs(np.linalg.det(corners)) / 6
        self.mass = np.bincount(cells.ravel(), np.repeat(self._volumes / 4, 4))

    def stiffness(self, tensors: Array) -> Any:
        slopes = self._shapes[:, 1:]
        blocks = self._volumes[:, None, None] * slopes.swapaxes(1, 2) @ tensors @ slopes
        rows, columns = np.repeat(self.cells, 4, axis=1), np.tile(self.cells, 4)
        return sparse.csr_matrix((blocks.ravel(), (rows.ravel(), columns.ravel())))

    def interpolation(self, places: Array) -> Any:
        """(places, nodes), from the cell that holds each place or that it misses least."""
        near = KDTree(self.points[self.cells].mean(axis=1)).query(places, 24)[1]
        weights = np.einsum("pi,pcik->pck", np.insert(places, 0, 1, axis=1), self._shapes[near])
        best = np.arange(len(places)), weights.min(axis=2).argmax(axis=1)
        entries = weights[best].ravel(), (best[0].repeat(4), self.cells[near[best]].ravel())
        return sparse.csr_matrix(entries, shape=(len(places), len(self.points)))


def beat(
    mass: Array,
    stiffness: Any,
    cells: Cells,
    parameter: Array,
    stimuli: Sequence[tuple[Array, float, float]],
    interval: float,
    samples: int,
) -> Array:
    """v, shaped (nodes, samples). A stimulus is its rate by node, its start and its duration."""
    scale = sparse.diags(mass**-0.5)
    fastest = eigsh(scale @ stiffness @ scale, 1, v0=np.cos(np.arange(len(mass))), tol=1e-3)[0][0]
    steps = math.ceil(interval / min(_LONGEST_STEP, 1.9 / (fastest + 1.5)))
    step = interval / steps
    spread = (sparse.identity(len(mass)) - sparse.diags(step / mass) @ stiffness).tocsr()
    # A trace of potential keeps resting tissue clear of subnormal numbers, which are slow.
    v, gate = np.full(len(mass), 1e-12), np.full(len(mass), cells.resting_gate)
    frames = [v]
    for number in range(steps * (samples - 1)):
        rise, opening = cells.rates(v, gate, parameter)
        v, gate = spread @ v + step * rise, gate + step * opening
        for rate, start, duration in stimuli:
            if (on := min((number + 1) * step, start + duration) - max(number * step, start)) > 0:
                v += on * rate
        if (number + 1) % steps == 0:
            frames.append(v)
    return np.array(frames).T


class Conductor:
    """A torso through which no current leaves."""

    def __init__(self, body: Tetrahedra, conductivities: Array) -> None:
        self._body = body
        grounded = body.stiffness(conductivities[:, None, None] * np.eye(3))[1:, 1:].tocsc()
        self._solve = splu(grounded, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve

    def potentials(self, sources: Array, currents: Array, electrodes: Array) -> Array:
        """(electrodes, samples) for `currents` shaped (sources, samples), which sum to zero."""
        loads = self._body.interpolation(sources).T @ currents
        return self._body.interpolation(electrodes)[:, 1:] @ self._solve(loads[1:])


def twelve_leads(at: dict[str, Array]) -> dict[str, Array]:
    right, left, foot = at["RA"], at["LA"], at["LL"]
    return {
        **{"I": left - right, "II": foot - right, "III": foot - left},
        "aVR": right - (left + foot) / 2,
        "aVL": left - (right + foot) / 2,
        "aVF": foot - (right + left) / 2,
        **{f"V{k}": at[f"V{k}"] - (right + left + foot) / 3 for k in range(1, 7)},
    }
