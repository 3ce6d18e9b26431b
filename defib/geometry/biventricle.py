"""An idealised pair of ventricles, meshed by layers so that thin walls need no slivers.

Each wall is a triangulated surface, repeated through its thickness. The surfaces are made of
arches that run from the anterior base, under the heart, to the posterior base. The layers of the
right wall end on consecutive arches of the left epicardium, which joins the two walls.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from defib.base.arguments import Positive, checked
from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.geometry.fibre_rule import laplace_fibres
from defib.geometry.limits import check_size
from defib.geometry.measures import jacobian_weights
from defib.geometry.mesh import MM_PER_UNIT, Angle, Mesh
from defib.geometry.segments import SEGMENT_NAMES, segments
from defib.geometry.units import canonical_unit
from defib.geometry.ventricles import Anatomy, Axes

# Millimetres, for an adult.
_LEFT_ENDOCARDIUM = np.array([24.0, 24.0, 66.0])
_LEFT_EPICARDIUM = np.array([34.0, 34.0, 75.0])
_RIGHT_REACH = (58.0, 63.0)
_LEFT_THICKNESS, _RIGHT_THICKNESS = 10.0, 6.0
_VOLUME = 130_000.0
_COARSEST = 10.0
# The arches, in radians from mid-septum, between which the right wall is attached.
_INSERTION = (0.72, 0.87)

#: Points for an arch's angle, positions along it (0 to pi), and a depth from 0 (inside) to 1.
_Wall = Callable[[Floats, Floats, float], Floats]


def _left_wall(arch: Floats, along: Floats, depth: float) -> Floats:
    # Widening in y makes the septum span a third of the base and still stop short of the apex.
    x, y, z = -np.cos(arch), -1.4 * np.sin(arch) * np.cos(along), -np.sin(arch) * np.sin(along)
    direction = np.column_stack([x, y, z]) / np.sqrt(x**2 + y**2 + z**2)[:, None]
    return direction * (_LEFT_ENDOCARDIUM + depth * (_LEFT_EPICARDIUM - _LEFT_ENDOCARDIUM))


def _right_wall(arch: Floats, along: Floats, depth: float) -> Floats:
    x, y, z = _left_wall(np.full_like(along, np.interp(depth, (0, 1), _INSERTION)), along, 1.0).T
    reach = np.interp(depth, (0, 1), _RIGHT_REACH)
    out, span = np.cos(arch), np.sin(arch)
    # Bulging outward, the wall meets the left ventricle steeply enough for well-shaped cells.
    wide, deep = 1 + (0.45 + 0.18 * depth) * out, 1 + (0.15 - 0.1 * depth) * out
    return np.column_stack([x - (reach + x) * out, y * span * wide, z * span * deep])


def _length_along(curve: Floats) -> Floats:
    return np.concatenate([[0.0], np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum()])


def _arches_between(wall: _Wall, first: float, last: float, spacing: float) -> Floats:
    """Angles that keep the arches, on average, a triangle's height apart."""
    angles = np.linspace(first, last, 200)
    meridians = [wall(angles, np.full(200, along), 0.6) for along in np.linspace(0.2, 1.4, 4)]
    length = np.mean([_length_along(meridian) for meridian in meridians], axis=0)
    count = max(2, round(length[-1] / (0.9 * spacing)))
    return np.interp(np.linspace(0, length[-1], count + 1), length, angles)


def _positions_along(wall: _Wall, arch: float, spacing: float) -> Floats:
    along = np.linspace(0, np.pi, 400)
    length = _length_along(wall(np.full(400, arch), along, 0.6))
    count = 0 if length[-1] < 1e-6 else max(2, round(length[-1] / spacing))
    return np.interp(np.linspace(0, length[-1], count + 1), length, along)


class _Shell:
    """One wall: `points[layer, node]`, with the node numbers of each arch in `rows`."""

    def __init__(self, wall: _Wall, arches: Floats, positions: list[Floats], layers: int) -> None:
        counts = [len(row) for row in positions]
        self.rows = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        arch, along = np.repeat(arches, counts), np.concatenate(positions)
        self.points = np.array([wall(arch, along, k / layers) for k in range(layers + 1)])
        self.ends = np.array([row[end] for row in self.rows for end in (0, -1)])
        self.points[:, self.ends, 2] = 0.0

    def triangles(self, strip: range = range(0)) -> Integers:
        """Zip neighbouring arches by the shorter diagonal; in `strip`, as `_layers` cuts faces."""
        places = self.points.mean(axis=0).tolist()
        triangles = []
        for band, (lower, upper) in enumerate(pairwise(self.rows)):
            a, b = int(lower[0]), int(upper[0])
            a_last, b_last = int(lower[-1]), int(upper[-1])
            while a < a_last or b < b_last:
                if a == a_last or b == b_last:
                    step_lower = b == b_last
                elif band in strip:
                    step_lower = a_last - a > b_last - b
                else:
                    diagonals = [math.dist(places[a + k], places[b + 1 - k]) for k in (1, 0)]
                    # The margin settles ties the same way on every machine.
                    step_lower = diagonals[0] < diagonals[1] * (1 + 1e-9)
                triangles.append((a, b, a + 1 if step_lower else b + 1))
                a, b = (a + 1, b) if step_lower else (a, b + 1)
        return np.array(triangles)


def _layers(triangles: Integers, numbers: Integers) -> Integers:
    """Three tetrahedra per prism; each side's diagonal rises from its lower-numbered corner."""
    corners = np.sort(triangles, axis=1)
    prisms = np.concatenate([numbers[:-1, corners], numbers[1:, corners]], axis=2)
    return prisms[:, :, [[0, 1, 2, 5], [0, 1, 5, 4], [0, 3, 4, 5]]].reshape(-1, 4)


def bare_biventricle(spacing: float) -> tuple[Mesh, Anatomy]:
    """The mesh in millimetres, without fibres or tags, and its exact surfaces."""
    right_layers = max(1, round(_RIGHT_THICKNESS / spacing))
    septal = _arches_between(_left_wall, 0.0, _INSERTION[0], spacing)
    lateral = _arches_between(_left_wall, _INSERTION[1], np.pi, spacing)
    arches = np.concatenate([septal[:-1], np.linspace(*_INSERTION, right_layers + 1), lateral[1:]])
    strip = range(len(septal) - 1, len(septal) - 1 + right_layers)
    joint = _positions_along(_left_wall, sum(_INSERTION) / 2, 0.92 * spacing)
    positions = [_positions_along(_left_wall, arch, spacing) for arch in arches]
    positions[strip.start : strip.stop + 1] = [joint] * (right_layers + 1)
    left = _Shell(_left_wall, arches, positions, max(1, round(_LEFT_THICKNESS / spacing)))

    arches = _arches_between(_right_wall, 0.0, np.pi / 2, spacing)
    positions = [_positions_along(_right_wall, arch, spacing) for arch in arches[:-1]]
    right = _Shell(_right_wall, arches, [*positions, joint], right_layers)

    left_numbers = np.arange(left.points.size // 3).reshape(left.points.shape[:2])
    own_points = right.points[:, : -len(joint)]
    own_numbers = left_numbers.size + np.arange(own_points.size // 3).reshape(own_points.shape[:2])
    outer = left_numbers[-1]
    shared_numbers = outer[np.array(left.rows[strip.start : strip.stop + 1])]
    right_numbers = np.hstack([own_numbers, shared_numbers])

    points = np.concatenate([left.points.reshape(-1, 3), own_points.reshape(-1, 3)])
    cells = np.concatenate(
        [_layers(left.triangles(strip), left_numbers), _layers(right.triangles(), right_numbers)]
    )
    inverted = jacobian_weights(points, cells, "tetrahedron")[:, 0] < 0
    cells[inverted] = cells[inverted][:, [0, 2, 1, 3]]
    septum = outer[: left.rows[strip.start][-1] + 1]
    anatomy = Anatomy(
        Axes(apex_to_base=(0.0, 0.0, 1.0), left_to_right=(-1.0, 0.0, 0.0)),
        epicardium=np.union1d(outer[left.rows[strip.stop][0] :], right_numbers[-1]),
        left_endocardium=left_numbers[0],
        right_endocardium=np.union1d(septum, right_numbers[0]),
        right_septum=septum,
        base=np.union1d(left_numbers[:, left.ends], right_numbers[:, right.ends]),
        base_centre=np.zeros(3),
    )
    return Mesh(points, cells, "tetrahedron", is_sound=True), anatomy


def biventricle_spacing(resolution: float, unit: str, scale: float) -> float:
    """The node spacing in millimetres on the unscaled heart; raises if it cannot be meshed."""
    if not (0 < resolution < math.inf and 0 < scale < math.inf):
        raise InputError("the biventricle's resolution and scale must be positive and finite")
    mm_per_unit = MM_PER_UNIT[canonical_unit(unit)]
    # Rounded, so that the same length in another unit gives the very same mesh.
    spacing = float(f"{resolution * mm_per_unit / scale:.12g}")
    if spacing > _COARSEST:
        raise InputError(
            f"the biventricle's resolution is its node spacing, and {resolution:g} {unit} is "
            f"too coarse: use at most {_COARSEST * scale / mm_per_unit:g} {unit}"
        )
    nodes = 1.15 * _VOLUME / max(spacing, 1e-6) ** 3
    check_size(nodes, 6 * nodes, f"the biventricle at resolution {resolution:g} {unit}")
    return spacing


@checked
def biventricle(
    resolution: Positive,
    unit: str = "mm",
    scale: Positive = 1.0,
    endocardium_angle: Angle = 60.0,
    epicardium_angle: Angle = -60.0,
) -> Mesh:
    """Ventricles of tetrahedra, with rule-based fibres and the 26 segments as named tags.

    The base lies in z = 0, with the apex below it, the right ventricle toward -x and the
    anterior wall toward -y. The point array `segment` holds each node's segment.

    Args:
        resolution: The node spacing in `unit`, at most 10 mm times `scale`.
        unit: "m", "cm", "mm" or "um".
        scale: The size relative to an adult's heart.
        endocardium_angle: The fibres' helix angle inside, in degrees; positive is right-handed.
        epicardium_angle: The helix angle outside.

    >>> biventricle(7.0).cells.shape
    (2487, 4)
    """
    mesh, anatomy = bare_biventricle(biventricle_spacing(resolution, unit, scale))
    fibres, sheets = laplace_fibres(mesh, anatomy, endocardium_angle, epicardium_angle)
    parts = segments(mesh, anatomy)
    unit = canonical_unit(unit)
    return replace(
        mesh,
        points=mesh.points * (scale / MM_PER_UNIT[unit]),
        unit=unit,
        tags=parts.cells,
        tag_names={name: number for number, name in enumerate(SEGMENT_NAMES, start=1)},
        fibres=fibres,
        sheets=sheets,
        point_data={"segment": parts.nodes},
    )
