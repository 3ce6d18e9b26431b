"""Lead fields at the heart's nodes, with the blood's share and their change with its pose."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist

from defib.base.arrays import Floats
from defib.geometry.topology import area_vectors, boundary_faces
from defib.inference.clinical.muscle import Muscle

#: In S/m.
BODY, BLOOD = 0.2, 0.65
_GRID_MM, _MARGIN_MM = 3.5, 25.0
_SOURCES, _STAND_OFF_MM = 160, 35.0


@dataclass(frozen=True, eq=False)
class LeadFields:
    """Z = `plain` + the sum of each `changes` times its unknown."""

    #: (leads, nodes), in a body without blood.
    plain: Floats
    #: (7, leads, nodes): by the blood, by a degree about each axis, and by a mm along each.
    changes: Floats

    @classmethod
    def of(cls, muscle: Muscle, plain: Floats) -> "LeadFields":
        points, field = muscle.points, _Harmonic(muscle.points, plain)
        moves = [np.radians(np.cross(axis, points)) for axis in np.eye(3)] + list(np.eye(3))
        poses = [field(points + move / 2) - field(points - move / 2) for move in moves]
        return cls(plain, np.array([_blood_response(muscle, field), *poses]))


class _Harmonic:
    """Fields known in the muscle, continued into its cavities by point sources round it."""

    def __init__(self, points: Floats, values: Floats) -> None:
        turns = np.arange(_SOURCES) * np.pi * (3 - np.sqrt(5))
        height = np.linspace(-1, 1, 2 * _SOURCES + 1)[1::2]
        ring = np.sqrt(1 - height**2)
        outward = np.column_stack([ring * np.cos(turns), ring * np.sin(turns), height])
        self._sources = points[(points @ outward.T).argmax(axis=0)] + _STAND_OFF_MM * outward
        self._strengths = np.linalg.lstsq(self._kernel(points), values.T, rcond=1e-4)[0]

    def _kernel(self, points: Floats) -> Floats:
        return np.column_stack([100 / cdist(points, self._sources), np.ones(len(points))])

    def __call__(self, points: Floats) -> Floats:
        return (self._kernel(points) @ self._strengths).T


def blood_share(muscle: Muscle, places: Floats, width: float) -> Floats:
    """1 at places in a cavity and 0 elsewhere, passing between them over `width`."""
    faces = boundary_faces(muscle.mesh)[0]
    normals = area_vectors(muscle.mesh.points, faces) @ muscle.frame.T
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    centres, share = muscle.mesh_points[faces].mean(axis=1), np.zeros(len(places))
    near = np.flatnonzero(Delaunay(1.05 * _hull(muscle)).find_simplex(places) >= 0)
    nearest = KDTree(centres).query(places[near])[1]
    clearance = np.einsum("px,px->p", places[near] - centres[nearest], normals[nearest])
    inner = np.isin(faces, muscle.mesh_lining).all(axis=1)[nearest]
    share[near] = inner * np.clip(0.5 + clearance / width, 0, 1)
    return share


def _hull(muscle: Muscle) -> Floats:
    directions = np.random.default_rng(0).normal(size=(3, 300))
    lining = muscle.points[muscle.lining]
    return lining[np.unique((lining @ directions).argmax(axis=0))]


def _blood_response(muscle: Muscle, field: _Harmonic) -> Floats:
    reach = np.abs(muscle.points).max(axis=0) + _MARGIN_MM
    shape = [fft.next_fast_len(int(2 * r / _GRID_MM) + 1, real=True) - 1 for r in reach]
    corner = -_GRID_MM * (np.array(shape) - 1) / 2
    places = corner + _GRID_MM * np.indices(shape).reshape(3, -1).T
    share = blood_share(muscle, places, _GRID_MM).reshape(shape)
    wet = ndimage.binary_dilation(share > 0)
    at_nodes, responses = ((muscle.points - corner) / _GRID_MM).T, []
    for values in field(places[wet.ravel()]):
        incident = np.zeros(shape)
        incident[wet] = values
        response = scattered_field(1 + (BLOOD / BODY - 1) * share, incident)
        responses.append(ndimage.map_coordinates(response, at_nodes, order=1))
    return np.array(responses)


def scattered_field(conductivity: Floats, incident: Floats) -> Floats:
    """What a body of relative `conductivity` adds to a harmonic field, on a grid of cubes.

    It solves div(σ grad u) = -div((σ - 1) grad incident) with u = 0 round the grid, by conjugate
    gradients. The sine transform inverts the Laplacian, so few steps are needed.
    """
    pairs = [(np.s_[:],) * axis for axis in range(3)]
    sides = [((*p, np.s_[:-1]), (*p, np.s_[1:])) for p in pairs]
    excess = [2 / (1 / conductivity[a] + 1 / conductivity[b]) - 1 for a, b in sides]
    waves = [2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in incident.shape]
    spectrum = sum(np.ix_(*waves))

    def outflow(values: Floats) -> Floats:
        total = np.zeros_like(values)
        for (a, b), weight in zip(sides, excess, strict=True):
            current = weight * (values[a] - values[b])
            total[a] += current
            total[b] -= current
        return total

    residual = -outflow(incident)
    solution, direction, laplacian = np.zeros((3, *incident.shape))
    first, last = 0.0, np.inf
    for _ in range(30):
        smooth = fft.idstn(fft.dstn(residual, 1) / spectrum, 1)
        size = float(np.vdot(residual, smooth))
        if size <= 1e-4 * (first := first or size):
            break
        direction, laplacian = smooth + size / last * direction, residual + size / last * laplacian
        action = laplacian + outflow(direction)
        length, last = size / np.vdot(direction, action), size
        solution, residual = solution + length * direction, residual - length * action
    return solution
