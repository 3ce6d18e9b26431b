"""CMA-ES with restarts, and intensification for noisy costs (Holck 2018)."""

import math

import numpy as np

from defib.base.arrays import Floats
from defib.optimize.options import CmaOptions
from defib.optimize.outcome import PENALTY_FLOOR
from defib.optimize.result import Status
from defib.optimize.search import CostSearch, Ending, Stop
from defib.optimize.space import SearchSpace

#: The width, in unit coordinates, over which the fold at a bound is rounded.
_MARGIN = 0.05
_CONFIDENCE = 0.975
_MOST_ROUNDS_OUTSIDE = 100
#: A restart that gains less than this share of the cost has found the same minimum.
_SAME_MINIMUM = 1e-9


def default_population(size: int, lanes: int) -> int:
    """4 + ⌊3 ln n⌋, raised to fill all lanes; even, so that one and two cores agree."""
    least = 4 + int(3 * math.log(size))
    return -(-(least + least % 2) // lanes) * lanes


def run(search: CostSearch, options: CmaOptions) -> Ending:
    space = search.space
    search.outcomes_at(search.first_points)
    population = options.population or default_population(space.size, search.lanes)
    restarts = (0 if search.cost.noisy else 9) if options.restarts is None else options.restarts
    mean = start = search.best_unit
    search.counts.update(generations=0, restarts=0)
    if search.cost.noisy:
        search.counts["intensifications"] = 0
    ending = (Status.STALLED, "")
    best_of_runs = math.inf
    for restart in range(restarts + 1):
        search.counts["restarts"] = restart
        try:
            this_ending = _evolve(search, options, mean, population)
        except Stop as stop:
            improved = search.best.score < best_of_runs - _SAME_MINIMUM * abs(best_of_runs)
            if stop.args[0] != Status.BUDGET or ending[0] != Status.CONVERGED or improved:
                raise
            return Status.CONVERGED, f"{ending[1]}; restarts found nothing lower in the budget"
        if search.best.score < best_of_runs:
            best_of_runs, ending = search.best.score, this_ending
        population = search.whole_batches(math.ceil(population * options.population_growth))
        mean = np.where(space.boxed, search.rng.random(space.size), start)
    return ending


def _evolve(search: CostSearch, options: CmaOptions, mean: Floats, population: int) -> Ending:
    from defib.optimize.cma_strategy import Strategy

    space = search.space
    folding = options.boundary == "fold"
    strategy = Strategy(
        unfold(space, mean) if folding else mean,
        options.step,
        population,
        search.rng,
        options.negative_mean_weights,
    )
    memory = 10 + math.ceil(30 * space.size / population)
    bests: list[float] = []  # of each generation since the last intensification
    rounds_outside = 0
    while True:
        samples = strategy.sample()
        unit = fold(space, samples) if folding else samples
        distances = np.square(unit - np.clip(unit, space.unit_lower, space.unit_upper)).sum(axis=1)
        inside = distances <= (np.inf if folding else 0.0)
        scores = np.full(population, np.inf)
        if inside.any():
            scores[inside] = search.scores(unit[inside])
        rounds_outside = 0 if inside.any() else rounds_outside + 1
        if rounds_outside > _MOST_ROUNDS_OUTSIDE:
            return Status.STALLED, "no sample lies within the bounds; try boundary = 'fold'"
        # Samples outside rank by their distance, ahead only of failures.
        failed = inside & (scores == np.inf)
        strategy.update(samples[np.lexsort((np.where(inside, 0.0, distances), scores, failed))])
        search.counts["generations"] += 1
        if not inside.any():
            continue
        bests.append(float(scores.min()))

        if search.cost.noisy:
            search.estimate = space.from_unit(
                fold(space, strategy.mean) if folding else strategy.mean
            )
            window = int(1.5 * memory)
            if len(bests) >= window and is_stagnant(np.array(bests[-window:])):
                if search.level >= options.intensifications:
                    return Status.CONVERGED, "the cost no longer falls by more than its noise"
                search.level += 1
                search.counts["intensifications"] += 1
                bests.clear()
        if ending := _cost_rule(bests, scores, memory, options.cost_tolerance):
            return ending
        if ending := strategy.stopping_rule(options.tolerance):
            return ending


def _cost_rule(bests: list[float], scores: Floats, memory: int, tolerance: float) -> Ending | None:
    if len(bests) < memory:
        return None
    low, high = min(bests[-memory:]), max(bests[-memory:])
    if low == high:
        return Status.CONVERGED, f"the best cost was the same for {memory} generations"
    # Relative, so that neither the cost's unit nor the rounding of a large cost decides.
    if max(high, float(scores.max())) - low <= tolerance * abs(low):
        return Status.CONVERGED, "the costs agree to within the tolerance"
    if len(bests) % memory == 0 and len(bests) >= 10 * memory:
        earlier, later = bests[-10 * memory : -7 * memory], bests[-3 * memory :]
        if np.median(later) >= np.median(earlier):
            return Status.CONVERGED, f"the cost has not fallen for {10 * memory} generations"
    return None


def is_stagnant(costs: Floats) -> bool:
    """Whether a t-test fails to show that the least-squares line through `costs` falls."""
    from scipy.special import stdtrit

    if costs.max() >= PENALTY_FLOOR:
        return False
    times = np.arange(len(costs)) - (len(costs) - 1) / 2
    deviations = (costs - costs.mean()) / (np.ptp(costs) or 1.0)
    slope = times @ deviations / (times @ times)
    freedom = len(costs) - 2
    error = math.sqrt(np.square(deviations - slope * times).sum() / freedom / (times @ times))
    return bool(slope + stdtrit(freedom, _CONFIDENCE) * error >= 0)


def fold(space: SearchSpace, samples: Floats) -> Floats:
    """Map all of space into the bounds: mirrored just outside each, and a parabola near it.

    A minimum on a bound thus becomes a smooth one, and no sample is wasted.
    """
    low, high = space.unit_lower - _MARGIN, space.unit_upper + _MARGIN
    period = 2 * (1 + 2 * _MARGIN)
    wrapped = np.where(space.boxed, (samples + _MARGIN) % period - _MARGIN, samples)
    mirrored = wrapped + 2 * np.maximum(low - wrapped, 0) - 2 * np.maximum(wrapped - high, 0)
    into_low = np.maximum(low + 2 * _MARGIN - mirrored, 0)
    into_high = np.maximum(mirrored - high + 2 * _MARGIN, 0)
    return mirrored + (into_low**2 - into_high**2) / (4 * _MARGIN)


def unfold(space: SearchSpace, unit: Floats) -> Floats:
    """The sample nearest to the bounds that `fold` takes to `unit`."""
    above = np.clip(unit - space.unit_lower, 0, _MARGIN)
    below = np.clip(space.unit_upper - unit, 0, _MARGIN)
    root = math.sqrt(_MARGIN)
    return unit - (root - np.sqrt(above)) ** 2 + (root - np.sqrt(below)) ** 2
