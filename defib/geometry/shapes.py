"""Boxes, balls and rods, as signed distances: negative inside. A list means their union."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from defib.base.arguments import Positive, checked
from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import InputError

Point = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]


@checked
@dataclass(frozen=True)
class Box:
    """An axis-aligned box. With two coordinates in 3-D, it runs through all z.

    Args:
        lower: Its lowest corner, in the mesh's unit.
        upper: Its highest corner.

    >>> defib.Box((0, 0.3), (0.25, 0.55))
    """

    lower: Point
    upper: Point

    def __post_init__(self) -> None:
        if len(self.lower) != len(self.upper):
            raise InputError("lower and upper must have the same number of coordinates")
        if any(low > high for low, high in zip(self.lower, self.upper, strict=True)):
            raise InputError(f"the corner lower = {list(self.lower)} lies above upper")

    @property
    def dimension(self) -> int:
        return len(self.lower)

    def distance(self, points: Floats) -> Floats:
        inside = points[..., : len(self.lower)]
        return np.maximum(np.subtract(self.lower, inside), inside - self.upper).max(axis=-1)


@checked
@dataclass(frozen=True)
class Ball:
    """A disc or a ball. With two coordinates in 3-D, it is a cylinder along z.

    Args:
        centre: In the mesh's unit.
        radius: In the mesh's unit.

    >>> defib.Ball((1.0, 0.4), 0.3)
    """

    centre: Point
    radius: Positive

    @property
    def dimension(self) -> int:
        return len(self.centre)

    def distance(self, points: Floats) -> Floats:
        offsets = points[..., : len(self.centre)] - self.centre
        return np.linalg.norm(offsets, axis=-1) - self.radius


@checked
@dataclass(frozen=True)
class Rod:
    """All that lies within `radius` of a line, such as a defibrillator's coil.

    Args:
        path: Two or more points on the line, in the mesh's unit, joined by straight pieces.
        radius: In the mesh's unit.

    >>> defib.Rod([(-45, 0, -5), (-42, 0, -40)], 1.5)
    """

    path: Annotated[tuple[Point, ...], Field(min_length=2)]
    radius: Positive

    def __post_init__(self) -> None:
        if len({len(point) for point in self.path}) > 1:
            raise InputError("the points of a path must have the same number of coordinates")

    @property
    def dimension(self) -> int:
        return len(self.path[0])

    def distance(self, points: Floats) -> Floats:
        least = np.full(points.shape[:-1], np.inf)
        for start, end in pairwise(np.array(self.path)):
            offsets, along = points[..., : self.dimension] - start, end - start
            share = np.clip(offsets @ along / (along @ along or 1.0), 0, 1)
            least = np.minimum(least, np.linalg.norm(offsets - share[..., None] * along, axis=-1))
        return least - self.radius


Shape = Box | Ball | Rod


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
