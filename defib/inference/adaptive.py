"""The spatially adaptive multiscale estimator of Dhamala et al. (2017)."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.inference import lookahead_rule, paper_rule
from defib.inference.candidates import Candidates
from defib.inference.forward import BOUNDS, HEALTHY, stiffness
from defib.inference.hierarchy import build_hierarchy
from defib.inference.options import AdaptiveOptions
from defib.inference.task import Finding, Task
from defib.inference.tree import Tree
from defib.optimize.result import Status

#: With n samples of white noise, the best of many idle unknowns lowers the cost by under this / n.
_NOISE_GAIN = 25.0
_PATIENCE = {"lookahead": 1, "paper": 6}
_FIRST_POINTS = 15


@dataclass
class _TreeHistory:
    """All that a resumed run needs, as plain data."""

    #: For each stage, its tree as [cluster, value] pairs, and its row of the history.
    trees: list[list[list[Any]]] = field(default_factory=list)
    history: list[dict[str, Any]] = field(default_factory=list)
    best: int = 0
    #: Stages since the last that made progress.
    idle: int = 0
    #: What the paper's rule remembers.
    memory: dict[str, Any] = field(default_factory=dict)


class _TreeSearch:
    def __init__(self, task: Task, options: AdaptiveOptions) -> None:
        heart = task.problem.heart
        self.task, self.options = task, options
        self.hierarchy = build_hierarchy(heart.mesh.points, heart.volumes)
        self.candidates = Candidates(task, options.weight)
        self.tolerance = options.tolerance or _NOISE_GAIN / task.measurement.signals.size
        saved = task.store.load() if task.store else None
        self.state = _TreeHistory(**saved[0]) if saved else _TreeHistory()
        if self.state.history:
            self.candidates.evaluations = self.state.history[-1]["evaluations"]

    def tree(self, stage: int) -> Tree:
        return Tree(self.hierarchy, dict(self.state.trees[stage]))

    def run(self) -> tuple[Status, str]:
        options, state = self.options, self.state
        patience = _PATIENCE[options.rule] if options.patience is None else options.patience
        while state.idle <= patience:
            if self.candidates.evaluations >= options.evaluations:
                return Status.BUDGET, "the budget of evaluations is spent; raise it and resume"
            self._record(*self._stage())
        return Status.CONVERGED, ""

    def _stage(self) -> tuple[Tree, float]:
        state, options, candidates = self.state, self.options, self.candidates
        random = np.random.default_rng([self.task.seed, len(state.trees)])
        if not state.trees:
            uniform = np.linspace(*BOUNDS, _FIRST_POINTS)[:, None]
            return self._optimise(Tree(self.hierarchy, {0: HEALTHY}), uniform, random)
        old, cost = self.tree(-1), state.history[-1]["cost"]
        if options.rule == "paper":
            tree = paper_rule.adjust(old, cost, candidates, options, state.memory, state.idle > 0)
            return self._optimise(tree, _sibling_guesses(tree, old, random), random)
        neighbours = stiffness(self.task.problem.heart).nonzero()
        tree = lookahead_rule.adjust(
            old, cost, candidates, options, neighbours, self.tolerance, random
        )
        return self._optimise(tree, None, random)

    def _optimise(
        self, tree: Tree, guesses: Floats | None, random: np.random.Generator
    ) -> tuple[Tree, float]:
        result = self.candidates.minimize(
            tree.regions(),
            tree.point(),
            2 * (_FIRST_POINTS + 1) + self.options.evaluations_per_unknown * len(tree.unknowns),
            guesses=guesses,
            seed=int(random.integers(2**31)),
            **self.options.search(step=0.1, tolerance=1e-3),
        )
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        values = dict(zip(tree.unknowns, result.point.tolist(), strict=True))
        return tree.setting(values), result.value

    def _record(self, tree: Tree, cost: float) -> None:
        state, stage = self.state, len(self.state.trees)
        if stage:
            lowest = min(row["cost"] for row in state.history)
            state.idle = 0 if cost < lowest * (1 - self.tolerance) - 1e-6 else state.idle + 1
            best = state.history[state.best]["cost"]
            before = lookahead_rule.penalised(best, self.tree(state.best), self.tolerance)
            if lookahead_rule.penalised(cost, tree, self.tolerance) < before:
                state.best = stage
        state.trees.append([[cluster, value] for cluster, value in sorted(tree.values.items())])
        counts = {"unknowns": len(tree.unknowns), "evaluations": self.candidates.evaluations}
        state.history.append({"stage": stage + 1, **counts, "cost": cost})
        self.task.progress(f"stage {stage + 1}", f"{len(tree.unknowns)} unknowns, cost {cost:.5g}")
        if self.task.store:
            self.task.store.save(asdict(state))


def estimate_adaptively(task: Task, options: AdaptiveOptions) -> Finding:
    """Alternate between optimising the tree's values and adjusting the tree."""
    search = _TreeSearch(task, options)
    try:
        status, message = search.run()
    except KeyboardInterrupt:
        if not search.state.history:
            raise
        status, message = Status.INTERRUPTED, ""
    trees = [search.tree(stage) for stage in range(len(search.state.history))]
    best = trees[min(search.state.best, len(trees) - 1)]
    return search.candidates.estimate(
        best.excitability(),
        unknowns=len(best.unknowns),
        status=status,
        message=message,
        history=search.state.history,
        stages=[tree.excitability() for tree in trees],
        trees=[row for stage, tree in enumerate(trees, 1) for row in _rows(stage, tree)],
    )


def _sibling_guesses(tree: Tree, coarser: Tree, random: np.random.Generator) -> Floats:
    """Points in which each new pair of leaves has its parent's optimum as its mean."""
    guesses = np.tile(tree.point(), (_FIRST_POINTS, 1))
    for parent in set(coarser.unknowns) - set(tree.unknowns):
        if parent in tree.values:
            first, second = map(tree.unknowns.index, tree.hierarchy.halves(parent))
            drawn = random.uniform(*BOUNDS, _FIRST_POINTS)
            pair = np.column_stack([drawn, np.clip(2 * tree.values[parent] - drawn, *BOUNDS)])
            guesses[:, [first, second]] = random.permuted(pair, axis=1)
    return guesses


def _rows(stage: int, tree: Tree) -> list[dict[str, Any]]:
    middles = (tree.hierarchy.start + tree.hierarchy.stop) / (2 * len(tree.hierarchy.order))
    return [
        {
            "stage": stage,
            "cluster": cluster,
            "within": tree.enclosing(cluster),
            "share": float(tree.hierarchy.share[cluster]),
            "position": float(middles[cluster]),
            "a": value,
            "unknown": int(cluster in tree.unknowns),
        }
        for cluster, value in tree.values.items()
    ]
