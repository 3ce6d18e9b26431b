"""Nested clusters of the mesh's nodes, by average linkage."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage

from defib.base.arrays import Floats, Integers
from defib.inference.sizes import MOST_GROUPS


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """A binary tree of clusters. Cluster 0 is the whole heart, and parents precede children."""

    #: Node numbers, ordered so that cluster c is order[start[c]:stop[c]].
    order: Integers
    start: Integers
    stop: Integers
    #: -1 for the root.
    parent: Integers
    #: (clusters, 2); -1 for clusters that cannot be split.
    children: Integers
    #: Each cluster's part of the heart's volume.
    share: Floats

    def nodes(self, cluster: int) -> Integers:
        return self.order[self.start[cluster] : self.stop[cluster]]

    def halves(self, cluster: int) -> list[int]:
        return [int(child) for child in self.children[cluster] if child >= 0]

    def ancestors(self, cluster: int) -> list[int]:
        """From the parent up to the root."""
        line = []
        while (cluster := int(self.parent[cluster])) >= 0:
            line.append(cluster)
        return line


def build_hierarchy(points: Floats, volumes: Floats, most_groups: int = MOST_GROUPS) -> Hierarchy:
    """Cluster the nodes; on a large mesh, cluster compact groups of nodes in their place."""
    groups = _equal_groups(points, most_groups)
    centres = np.array([points[group].mean(axis=0) for group in groups])
    merges = linkage(centres, "average")[:, :2].astype(np.int64)
    sizes = [len(group) for group in groups]
    for first, second in merges:
        sizes.append(sizes[first] + sizes[second])

    # Linkage numbers the root last; counting backwards puts parents before their children.
    last = len(sizes) - 1
    size = np.array(sizes[::-1])
    children = np.full((last + 1, 2), -1)
    children[: len(merges)] = last - merges[::-1]
    parent, start = np.full(last + 1, -1), np.zeros(last + 1, dtype=np.int64)
    for cluster, (first, second) in enumerate(children[: len(merges)]):
        parent[[first, second]] = cluster
        start[first], start[second] = start[cluster], start[cluster] + size[first]
    order = np.empty(len(points), dtype=np.int64)
    for number, group in enumerate(groups):
        order[start[last - number] : start[last - number] + len(group)] = group
    filled = np.concatenate([[0], np.cumsum(volumes[order])]) / volumes.sum()
    stop = start + size
    return Hierarchy(order, start, stop, parent, children, filled[stop] - filled[start])


def _equal_groups(points: Floats, most: int) -> list[Integers]:
    """Halve along the longest side. Equal counts keep the linkage's averages those of nodes."""
    if len(points) <= most:
        return list(np.arange(len(points))[:, None])
    groups = [np.arange(len(points))]
    while 2 * len(groups) <= most:
        halves = []
        for group in groups:
            axis = np.ptp(points[group], axis=0).argmax()
            halves += np.array_split(group[np.argsort(points[group, axis], kind="stable")], 2)
        groups = halves
    return groups
