"""Sinus beats on 120 leads, from a model that shares no stepper, mesh or activation with defib.

The given ventricles are rebuilt from cubes. A monodomain wave in Mitchell and Schaeffer's cells
starts from the ends of a random conduction tree. The torso has lungs and blood.
"""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from independent_beat import MITCHELL_SCHAEFFER, Array, Conductor, Tetrahedra, beat
from infarcts_independent import slid
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay, KDTree

import defib
from defib.geometry.torso import VEST_NAMES, Torso
from defib.inference.ventricles import Landmarks

CUBE_MM, INTERVAL_MS, NOISE_DB = 2.0, 2.0, 26.0
#: Where a branch of the tree may begin: its side, the segments, and the range of its delay in ms.
_BRANCHES = (
    (0, (8, 9, 14), (0, 5)),
    (0, (1, 7, 12, 13), (0, 15)),
    (0, (4, 10, 11, 15), (0, 15)),
    (1, (14,), (5, 20)),
    (1, (21, 22, 24, 25), (8, 25)),
)
_JUNCTIONS = 160


class Patient:
    """One pair of ventricles, in mm and with fibres, in the torso that defib generates for it."""

    def __init__(self, mesh: defib.Mesh) -> None:
        anatomy, segments = Landmarks(mesh).require("a sinus beat")
        self.muscle, parents = _cubes(Tetrahedra(mesh.points, mesh.cells))
        assert mesh.fibres is not None
        points, self._fibres = self.muscle.points, mesh.fibres[parents]
        self.segments = segments[KDTree(mesh.points).query(points)[1]]
        sides = anatomy.left_endocardium, anatomy.right_endocardium
        self._linings = [mesh.points[nodes] for nodes in sides]
        self._lining_segments = [segments[nodes] for nodes in sides]
        inner = np.setdiff1d(np.concatenate(sides), anatomy.right_septum)
        outer = np.union1d(anatomy.epicardium, anatomy.right_septum)
        inward, outward = (KDTree(mesh.points[n]).query(points)[0] for n in (inner, outer))
        self._depth = inward / (inward + outward)
        self._up = np.asarray(anatomy.axes.frame()[2])
        self._base = KDTree(mesh.points[anatomy.base])
        self.torso = Torso.around(mesh, anatomy.axes)
        body = self.torso.mesh(30)
        conductivities = np.where(body.tags == body.tag_names["lungs"], 0.05, 0.2)
        places = np.random.default_rng(0).dirichlet(np.ones(4), 8) @ body.points[body.cells]
        wet = np.any([Delaunay(side).find_simplex(places) >= 0 for side in self._linings], axis=0)
        wet[wet] = KDTree(points).query(places[wet])[0] > 0.9 * CUBE_MM
        conductivities += 0.45 * wet.mean(axis=1)
        self._conductor = Conductor(Tetrahedra(body.points, body.cells), conductivities)

    def scar(self, size: float, transmural: bool, random: Any) -> Array:
        """1 in the core of a lobed scar of the left ventricle, falling to 0 through its border."""
        points = self.muscle.points
        centre = points[random.choice(np.flatnonzero(self.segments <= 17))]
        waves = np.cos(points @ random.normal(size=(3, 24)) / 12 + random.uniform(0, 6.3, 24))
        reach = np.linalg.norm((points - centre) / random.uniform(0.7, 1.4, 3), axis=1)
        reach *= np.exp(0.2 * waves.sum(axis=1) / 12**0.5)
        reach += 15 * (self.segments > 17) + (not transmural) * 200 * np.maximum(
            self._depth - 0.6, 0
        )
        order, mass = np.argsort(reach), self.muscle.mass
        edge = reach[order][np.searchsorted(np.cumsum(mass[order]), size * mass.sum())]
        return np.clip(0.5 + (edge - reach) / random.uniform(2, 8), 0, 1)

    def record(self, severity: Array, conducts: bool, end: float, random: Any) -> Array:
        """The vest's noisy leads. Scar that `conducts` cannot be excited; other scar insulates."""
        muscle, (healthy, mildest, densest) = self.muscle, MITCHELL_SCHAEFFER.levels
        left = 1 - (0.3 if conducts else 1.5) * severity[muscle.cells].mean(axis=1)
        speeds = random.uniform(0.4, 0.55) * np.maximum(left, 0)
        along = np.einsum("ci,cj->cij", self._fibres, self._fibres)
        shape = np.eye(3) + (random.uniform(1.5, 2.1) ** 2 - 1) * along
        diffusivity = speeds[:, None, None] ** 2 / MITCHELL_SCHAEFFER.speed_squared * shape
        stiffness = muscle.stiffness(diffusivity)
        opening = healthy + conducts * severity * (random.uniform(mildest, densest) - healthy)
        height = muscle.points @ self._up
        closing = 170 - random.uniform(20, 45) * self._depth + 0.2 * (height - height.mean())

        def rates(v: Array, h: Array, tau: Array) -> tuple[Array, Array]:
            return h * v * v * (1 - v) / tau - v / 24, np.where(v < 0.13, 1 - h, -h) / closing

        cells, stimuli = replace(MITCHELL_SCHAEFFER, rates=rates), self._stimuli(severity, random)
        v = beat(
            muscle.mass, stiffness, cells, opening, stimuli, INTERVAL_MS, int(end / INTERVAL_MS) + 1
        )
        electrodes = slid(self.torso.electrodes(), random)
        places = np.array(list(electrodes.values()))
        skin = self._conductor.potentials(muscle.points, -stiffness @ v, places)
        clean = skin[-len(VEST_NAMES) :] - skin[:3].mean(axis=0)
        return clean + random.normal(0, clean.std() / 10 ** (NOISE_DB / 20), clean.shape)

    def _stimuli(self, severity: Array, random: Any) -> list[tuple[Array, float, float]]:
        """The tree joins random junctions to their nearest neighbours. Those in scar are dead."""
        onsets, speed = np.full(len(severity), np.inf), random.uniform(1.8, 3.2)
        nodes = KDTree(self.muscle.points)
        for side, (lining, parts) in enumerate(
            zip(self._linings, self._lining_segments, strict=True)
        ):
            allowed = np.flatnonzero(self._base.query(lining)[0] > random.uniform(4, 14))
            chosen = random.choice(allowed, min(_JUNCTIONS, len(allowed)), replace=False)
            junctions = lining[chosen]
            lengths, near = KDTree(junctions).query(junctions, 7)
            graph = sparse.csr_matrix((lengths.ravel(), near.ravel(), 7 * np.arange(len(near) + 1)))
            times = np.full(len(junctions), np.inf)
            for own, segments, delay in _BRANCHES:
                if own == side and len(roots := np.flatnonzero(np.isin(parts[chosen], segments))):
                    paths = dijkstra(graph, directed=False, indices=random.choice(roots))
                    times = np.minimum(times, random.uniform(*delay) + paths / speed)
            for place, time in zip(
                junctions, times + random.uniform(0, 3, len(times)), strict=True
            ):
                ball = nodes.query_ball_point(place, 3.0)
                onsets[ball] = np.minimum(onsets[ball], time)
        onsets = np.where(severity > 0.5, np.inf, np.round(onsets / 2) * 2)
        return [(0.25 * (onsets == t), 20 + t, 3.0) for t in np.unique(onsets[onsets < np.inf])]


def _cubes(given: Tetrahedra) -> tuple[Tetrahedra, Array]:
    """Cubes of six tetrahedra that fill the given ones, and the given cell nearest each."""
    low = given.points.min(axis=0) - 0.37 * CUBE_MM
    shape = (np.ptp(given.points, axis=0) / CUBE_MM + 3).astype(int)
    corners = np.indices(shape - 1).reshape(3, -1).T
    centres = KDTree(given.points[given.cells].mean(axis=1))
    gaps, parents = centres.query(low + CUBE_MM * (corners + 0.5), distance_upper_bound=4.0)
    corners, parents = corners[gaps < 4], parents[gaps < 4]
    weights = given.interpolation(low + CUBE_MM * (corners + 0.5))
    inside = weights.min(axis=1).toarray().ravel() > -1e-9
    steps = np.eye(3, dtype=int)
    paths = [np.cumsum([0 * steps[0], *steps[list(p)]], axis=0) for p in permutations(range(3))]
    grid = (corners[inside, None, None] + np.array(paths)).reshape(-1, 3)
    used, cells = np.unique(np.ravel_multi_index(tuple(grid.T), shape), return_inverse=True)
    points = low + CUBE_MM * np.column_stack(np.unravel_index(used, shape))
    return Tetrahedra(points, cells.reshape(-1, 4)), parents[inside].repeat(6)
