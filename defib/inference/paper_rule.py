"""Refining and coarsening by the gains of Dhamala et al.'s Algorithm 1."""

from typing import Any

from defib.inference.candidates import Candidates
from defib.inference.options import AdaptiveOptions
from defib.inference.tree import Tree


def adjust(
    tree: Tree,
    cost: float,
    candidates: Candidates,
    options: AdaptiveOptions,
    memory: dict[str, Any],
    stalled: bool,
) -> Tree:
    """Split the leaves that gained most, and merge the pairs that gained little.

    After a stage without progress, which would end the paper's algorithm, the largest leaves
    that have not been tried are split as well.
    """
    hierarchy = tree.hierarchy
    tried: list[int] = memory.setdefault("tried", [])
    earlier = dict(memory.get("earlier", []))
    groups: dict[int, list[int]] = {}
    for leaf in tree.unknowns:
        groups.setdefault(int(hierarchy.parent[leaf]), []).append(leaf)
    undone = [
        tree.without(leaves)
        if len(leaves) == 2
        else tree.setting({leaves[0]: earlier.get(leaves[0], tree.values[leaves[0]])})
        for leaves in groups.values()
    ]
    gains = candidates.costs_of_trees(undone) - cost
    ranked = sorted(zip(gains, groups, strict=True), reverse=True)

    def may_split(leaf: int) -> bool:
        large = hierarchy.share[leaf] >= 2 * options.smallest
        return bool(large and hierarchy.halves(leaf) and leaf not in tried)

    merged = [
        parent
        for gain, parent in ranked[1:]
        if len(groups[parent]) == 2 and gain < options.coarsen * ranked[0][0]
    ]
    kept = [list(filter(may_split, groups[parent])) for _, parent in ranked if parent not in merged]
    kept = [leaves for leaves in kept if leaves]
    count = options.refine or 1
    split = [leaf for leaves in kept[:count] for leaf in leaves]
    if stalled:
        others = [leaf for leaves in kept[count:] for leaf in leaves]
        split += sorted(others, key=lambda leaf: -hierarchy.share[leaf])[:2]
    elif options.patience != 0:
        tried.clear()
    if options.patience != 0:
        tried += merged

    adjusted = tree.without(leaf for parent in merged for leaf in groups[parent]).setting(
        {half: tree.values[leaf] for leaf in split for half in hierarchy.halves(leaf)}
    )
    # A leaf without a sibling is judged against the value with which it was left alone.
    alone = {leaves[0] for leaves in groups.values() if len(leaves) == 1} - {0}
    memory["earlier"] = [
        [leaf, earlier[leaf] if leaf in alone else adjusted.values[leaf]]
        for leaf in adjusted.unknowns
    ]
    return adjusted
