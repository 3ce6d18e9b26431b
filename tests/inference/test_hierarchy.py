import itertools
import tracemalloc

import numpy as np
import pytest

from defib.inference.hierarchy import build_hierarchy
from defib.inference.tree import Tree


def cloud(count, seed=0):
    return np.random.default_rng(seed).random((count, 3))


def test_clusters_are_those_of_average_linkage():
    points = cloud(25)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    clusters = [(k,) for k in range(25)]
    expected = set(clusters)
    while len(clusters) > 1:
        pair = min(itertools.combinations(clusters, 2), key=lambda p: distances[np.ix_(*p)].mean())
        clusters = [c for c in clusters if c not in pair] + [tuple(sorted(pair[0] + pair[1]))]
        expected.add(clusters[-1])
    hierarchy = build_hierarchy(points, np.ones(25))
    assert {tuple(sorted(hierarchy.nodes(c))) for c in range(49)} == expected


def test_a_large_mesh_is_clustered_in_bounded_memory():
    points = cloud(60_000)
    tracemalloc.start()
    hierarchy = build_hierarchy(points, np.ones(len(points)), most_groups=512)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # all pairs would take 14 GB
    np.testing.assert_array_equal(np.sort(hierarchy.order), np.arange(len(points)))
    for cluster in range(0, 511, 17):
        halves = hierarchy.halves(cluster)
        joined = np.concatenate([hierarchy.nodes(half) for half in halves])
        np.testing.assert_array_equal(joined, hierarchy.nodes(cluster))
        assert hierarchy.share[halves].sum() == pytest.approx(len(joined) / len(points))
    assert np.ptp(points[hierarchy.nodes(1022)], axis=0).max() < 0.3


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_is_the_map_that_its_moves_would_paint(seed):
    hierarchy, random = build_hierarchy(cloud(20, seed), np.ones(20)), np.random.default_rng(seed)
    tree, painted = Tree(hierarchy, {0: 0.15}), np.full(20, 0.15)
    for cluster in random.integers(39, size=40).tolist():
        painted[hierarchy.nodes(cluster)] = value = random.random()
        tree = tree.filling(cluster, value)
        np.testing.assert_array_equal(tree.excitability(), painted)
        np.testing.assert_array_equal(tree.point()[tree.regions()], painted)
        assert len(tree.unknowns) == len(set(painted))
