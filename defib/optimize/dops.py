"""DOPS: particle swarms until they stagnate, then dynamically dimensioned search.

Multiswitch DOPS goes back to the swarms whenever the dimensioned search has gained enough.
"""

import math

import numpy as np

from defib.optimize.options import DopsOptions, MultiswitchOptions
from defib.optimize.search import CostSearch, Ending


def run(search: CostSearch, options: DopsOptions) -> Ending:
    """Ends only by `Stop`: both phases are scheduled to use the whole budget."""
    total = search.remaining
    switch_back = options.switch_back if isinstance(options, MultiswitchOptions) else math.inf
    search.counts["switches"] = 0
    while True:
        _fly_swarms(search, options, total)
        search.counts["switches"] += 1
        _search_dimensions(search, options, switch_back)
        search.counts["switches"] += 1


def perturbation_probability(trial: int, trials: int) -> float:
    """1 − ln i / ln m: all unknowns move at the first trial, and none need at the last."""
    return 1.0 - math.log(trial) / math.log(max(trials, 2))


def _gain(before: float, after: float) -> float:
    """The relative fall of the score."""
    if not after < before:
        return 0.0
    return 1.0 if before in (0.0, math.inf) else (before - after) / abs(before)


def _fly_swarms(search: CostSearch, options: DopsOptions, total: int) -> None:
    space, rng = search.space, search.rng
    seeds = search.best_point[None] if search.evaluations else search.first_points
    count = max(options.population, len(seeds))
    points = np.vstack([seeds, space.from_unit(rng.random((count - len(seeds), space.size)))])
    own_scores = search.scores_at(points)
    positions = space.to_unit(points)
    own_best = positions.copy()
    origin = space.to_unit(space.logarithmic.astype(float))
    first_inertia, last_inertia = options.inertia

    iteration = idle = 0
    while idle < options.patience:
        if iteration % options.regroup_every == 0:
            swarms = np.array_split(rng.permutation(count), min(options.swarms, count))
        leaders = np.empty_like(positions)
        for members in swarms:
            leaders[members] = own_best[members[np.argmin(own_scores[members])]]
        inertia = last_inertia + (first_inertia - last_inertia) * search.remaining / total
        # The published rule scales the position itself, which drags particles to x = 0.
        anchor = origin if options.inertia_towards == "origin" else leaders
        previous = positions
        positions = space.reflect(
            anchor
            + inertia * (positions - anchor)
            + options.own_pull * rng.random(positions.shape) * (own_best - positions)
            + options.swarm_pull * rng.random(positions.shape) * (leaders - positions)
        )
        before = search.best.score
        moved = (positions != previous).any(axis=1)  # a leader at its own best point stays there
        scores = np.full(count, np.inf)
        scores[moved] = search.scores(positions[moved])
        better = scores < own_scores
        own_best[better], own_scores[better] = positions[better], scores[better]
        idle = 0 if _gain(before, search.best.score) > options.stagnation else idle + 1
        iteration += 1


def _search_dimensions(search: CostSearch, options: DopsOptions, enough_gain: float) -> None:
    space, rng = search.space, search.rng
    first_score, trials = search.best.score, search.remaining
    shape = (options.trials or search.whole_batches(1), space.size)
    while _gain(first_score, search.best.score) < enough_gain:
        probability = perturbation_probability(trials - search.remaining + 1, trials)
        draws = rng.random(shape)
        # The lowest draw always counts, so at least one unknown moves.
        chosen = (draws < probability) | (draws == draws.min(axis=1, keepdims=True))
        moves = chosen * options.step * rng.standard_normal(shape)
        search.scores(space.reflect(search.best_unit + moves))
