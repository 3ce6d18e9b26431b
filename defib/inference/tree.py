"""A map of excitability that is constant on a few clusters of the hierarchy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.inference.hierarchy import Hierarchy


@dataclass(frozen=True, eq=False)
class Tree:
    """Each node takes the value of the smallest listed cluster that holds it.

    The root is always listed. A cluster that is wholly covered by smaller ones is no unknown, but
    keeps its value for the day they are dropped.
    """

    hierarchy: Hierarchy
    values: Mapping[int, float]

    def enclosing(self, cluster: int) -> int:
        """The smallest listed cluster round this one; -1 for the root."""
        return next((c for c in self.hierarchy.ancestors(cluster) if c in self.values), -1)

    @cached_property
    def unknowns(self) -> list[int]:
        """The clusters that give their value to some node, in rising order."""
        sizes = self.hierarchy.stop - self.hierarchy.start
        uncovered = {cluster: sizes[cluster] for cluster in self.values}
        for cluster in self.values.keys() - {0}:
            uncovered[self.enclosing(cluster)] -= sizes[cluster]
        return sorted(cluster for cluster, count in uncovered.items() if count)

    def point(self) -> Floats:
        return np.array([self.values[cluster] for cluster in self.unknowns])

    def regions(self) -> Integers:
        """Each node's position in `unknowns`."""
        return self._paint({c: k for k, c in enumerate(self.unknowns)}).astype(np.int64)

    def excitability(self) -> Floats:
        return self._paint(self.values)

    def setting(self, values: Mapping[int, float]) -> "Tree":
        return Tree(self.hierarchy, {**self.values, **values})

    def without(self, clusters: Iterable[int]) -> "Tree":
        gone = set(clusters)
        return Tree(self.hierarchy, {c: v for c, v in self.values.items() if c not in gone})

    def filling(self, cluster: int, value: float) -> "Tree":
        """With this value on the whole cluster, whatever was inside it."""
        start, stop = self.hierarchy.start, self.hierarchy.stop
        inside = (c for c in self.values if start[cluster] <= start[c] and stop[c] <= stop[cluster])
        return self.without(inside).setting({cluster: value})

    def _paint(self, values: Mapping[int, float]) -> Floats:
        painted = np.empty(len(self.hierarchy.order))
        for cluster in sorted(values):
            painted[self.hierarchy.nodes(cluster)] = values[cluster]
        return painted
