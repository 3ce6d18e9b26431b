"""Boxes and balls, as signed distances: negative inside. A list of shapes means their union."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from defib.base.arrays import Booleans, Floats, Integers


@dataclass(frozen=True)
class Box:
    """An axis-aligned box. With two coordinates in 3-D, it runs through all z."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @property
    def dimension(self) -> int:
        return len(self.lower)

    def distance(self, points: Floats) -> Floats:
        inside = points[..., : len(self.lower)]
        return np.maximum(np.subtract(self.lower, inside), inside - self.upper).max(axis=-1)


@dataclass(frozen=True)
class Ball:
    """A disc or a ball. With two coordinates in 3-D, it is a cylinder along z."""

    centre: tuple[float, ...]
    radius: float

    @property
    def dimension(self) -> int:
        return len(self.centre)

    def distance(self, points: Floats) -> Floats:
        offsets = points[..., : len(self.centre)] - self.centre
        return np.linalg.norm(offsets, axis=-1) - self.radius


Shape = Box | Ball


def union_distance(shapes: Sequence[Shape], points: Floats) -> Floats:
    """It changes no faster than the true distance, so it bounds how near the edge is."""
    nowhere = np.full(points.shape[:-1], np.inf)
    return reduce(np.minimum, (shape.distance(points) for shape in shapes), nowhere)


def contains(shapes: Sequence[Shape], points: Floats) -> Booleans:
    """Which points lie in the union. Its edge counts, in whatever unit rounding happened."""
    return union_distance(shapes, points) <= 1e-9 * np.ptp(points, axis=0).max()


def cell_reach(points: Floats, cells: Integers) -> Floats:
    """How far each cell extends from its first corner."""
    edges = (points[other] - points[cells[:, 0]] for other in cells.T[1:])
    return reduce(np.maximum, (np.linalg.norm(edge, axis=1) for edge in edges))


def near_cells(shape: Shape, points: Floats, cells: Integers) -> bool:
    """False if the shape surely touches no cell."""
    distances = shape.distance(points)
    return bool(distances.min() <= 0 or np.any(distances[cells[:, 0]] < cell_reach(points, cells)))
