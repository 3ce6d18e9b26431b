"""A scar as the muscle within one or more ellipsoids, with a border zone."""

import numpy as np

from defib.base.arrays import Floats

#: Over this distance the border's resistance grows by a factor e.
BORDER_MM = 1.5
#: The logarithm of the core's resistance: a wave takes over 100 ms for a mm there.
_CORE = 8.0
#: The five ways to stretch a ball and keep its volume.
_STRAINS = np.zeros((5, 3, 3))
_STRAINS[0], _STRAINS[1] = np.diag([1, -1, 0]), np.diag([1, 1, -2]) / np.sqrt(3)
for _k, (_i, _j) in enumerate([(0, 1), (0, 2), (1, 2)], 2):
    _STRAINS[_k, _i, _j] = _STRAINS[_k, _j, _i] = 1


class Scar:
    """`shapes` has nine numbers for each `Ellipsoid`."""

    def __init__(self, points: Floats, shapes: Floats) -> None:
        self._parts = [Ellipsoid(points, shape) for shape in shapes.reshape(-1, 9)]
        #: How far within the scar each point lies, in mm; negative outside.
        self.inside = np.max([part.inside for part in self._parts], axis=0)

    def resistance(self) -> Floats:
        """At each point, relative to healthy muscle."""
        return 1 + np.sum([part.excess() for part in self._parts], axis=0)

    def slopes(self) -> Floats:
        return np.hstack([part.slopes() for part in self._parts])


class Ellipsoid:
    """`shape` is the centre in mm, the logarithm of the radius, and five strains."""

    def __init__(self, points: Floats, shape: Floats) -> None:
        self._offsets, self._radius = points - shape[:3], np.exp(shape[3])
        self._stretch = np.eye(3) + np.tensordot(shape[4:], _STRAINS, 1)
        self._stretched = self._offsets @ self._stretch
        self._distance = np.sqrt(np.einsum("nx,nx->n", self._stretched, self._stretched) + 1e-6)
        self.inside = self._radius - self._distance

    def excess(self) -> Floats:
        return 1 / (np.exp(np.minimum(-self.inside / BORDER_MM, 200)) + np.exp(-_CORE))

    def slopes(self) -> Floats:
        """(points, 9): the derivatives of the resistance."""
        outward, excess = self._stretched / self._distance[:, None], self.excess()
        outer = (outward[:, :, None] * self._offsets[:, None, :]).reshape(-1, 9)
        by_radius = np.full(len(excess), self._radius)
        inside = [outward @ self._stretch, by_radius, -outer @ _STRAINS.reshape(5, 9).T]
        rate = excess * (1 - excess * np.exp(-_CORE)) / BORDER_MM
        return rate[:, None] * np.column_stack(inside)
