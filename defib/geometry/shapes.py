"""Boxes and balls, as signed distances: negative inside. A list of shapes means their union."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defib.arrays import Booleans, Floats


@dataclass(frozen=True)
class Box:
    """An axis-aligned box. With two coordinates in 3-D, it runs through all z."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def distance(self, points: Floats) -> Floats:
        inside = points[..., : len(self.lower)]
        return np.maximum(np.subtract(self.lower, inside), inside - self.upper).max(axis=-1)


@dataclass(frozen=True)
class Ball:
    """A disc or a ball. With two coordinates in 3-D, it is a cylinder along z."""

    centre: tuple[float, ...]
    radius: float

    def distance(self, points: Floats) -> Floats:
        offsets = points[..., : len(self.centre)] - self.centre
        return np.linalg.norm(offsets, axis=-1) - self.radius


Shape = Box | Ball


def union_distance(shapes: Sequence[Shape], points: Floats) -> Floats:
    """It changes no faster than the true distance, so it bounds how near the edge is."""
    return np.min([shape.distance(points) for shape in shapes], axis=0)


def contains(shapes: Sequence[Shape], points: Floats) -> Booleans:
    """Which points lie in the union. Its edge counts, in whatever unit rounding happened."""
    return union_distance(shapes, points) <= 1e-9 * np.ptp(points, axis=0).max()
