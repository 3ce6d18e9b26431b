"""Refining and coarsening by gains that are measured before a cluster is split off.

The paper learns a split's gain after optimising it, and a small scar shows none until the tree is
deep. A batch of candidates costs so little that clusters far down can be tried outright.
"""

import math
from typing import Any

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.inference.candidates import Candidates
from defib.inference.forward import HEALTHY, SCAR
from defib.inference.options import AdaptiveOptions
from defib.inference.tree import Tree

#: Clusters above this part of the heart are tried everywhere; smaller ones only at borders.
_TRIED_EVERYWHERE = 0.008
#: Values that are nearer than this count as the same tissue.
_CONTRAST = 0.06
_MOST_PROBES = 480
_SHORTLIST = 16
_REFINEMENTS = 4

#: A cluster and the value to fill it with; None drops it from the tree.
Move = tuple[int, float | None]


def adjust(
    tree: Tree,
    cost: float,
    candidates: Candidates,
    options: AdaptiveOptions,
    neighbours: Any,
    tolerance: float,
    random: np.random.Generator,
) -> Tree:
    """Make the best few moves, each of which must gain `tolerance` for every unknown it adds."""
    drops: list[Move] = [(cluster, None) for cluster in tree.unknowns if cluster]
    moves = drops + _probes(tree, neighbours, options.smallest, random)
    best, refinements = penalised(cost, tree, tolerance), options.refine or _REFINEMENTS
    while moves and refinements:
        trials = [_moved(tree, move) for move in moves]
        costs = candidates.costs_of_trees(trials)
        scores = [penalised(c, trial, tolerance) for c, trial in zip(costs, trials, strict=True)]
        first, *others = np.argsort(scores, kind="stable")
        if scores[first] >= best:
            break
        tree, best = trials[first], scores[first]
        refinements -= moves[first][1] is not None
        moves = [moves[k] for k in others[: _SHORTLIST * refinements]]
    return tree


def penalised(cost: float, tree: Tree, tolerance: float) -> float:
    # The floor is the rounding of the forward solve, which data without noise would be fitted to.
    return math.log(max(cost, 0.0) + 1e-6) + tolerance * len(tree.unknowns)


def _moved(tree: Tree, move: Move) -> Tree:
    cluster, value = move
    return tree.without([cluster]) if value is None else tree.filling(cluster, value)


def _probes(
    tree: Tree, neighbours: Any, smallest: float, random: np.random.Generator
) -> list[Move]:
    """Clusters to fill with scar or with healthy tissue, where that would change them."""
    hierarchy, values = tree.hierarchy, tree.excitability()

    def part_of_each(marked: Booleans) -> Floats:
        counts = np.concatenate([[0], np.cumsum(marked[hierarchy.order])])
        return (counts[hierarchy.stop] - counts[hierarchy.start]) / (
            hierarchy.stop - hierarchy.start
        )

    first, second = neighbours
    border = np.zeros(len(values), dtype=bool)
    border[first[np.abs(values[first] - values[second]) > _CONTRAST]] = True
    large = hierarchy.share >= max(_TRIED_EVERYWHERE, smallest)
    small = (hierarchy.share >= smallest) & ~large & (part_of_each(border) > 0.3)
    wide: list[Move] = []
    fine: list[Move] = []
    for value in (HEALTHY, SCAR):
        changed = part_of_each(np.abs(values - value) > _CONTRAST) > 0
        wide += [(int(cluster), value) for cluster in np.flatnonzero(changed & large)]
        fine += [(int(cluster), value) for cluster in np.flatnonzero(changed & small)]
    room = max(_MOST_PROBES - len(wide), _SHORTLIST)
    return wide + [fine[k] for k in random.permutation(len(fine))[:room]]
