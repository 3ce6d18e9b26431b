"""Gaussian-process optimisation by a confidence bound (Dhamala et al. 2017).

The paper maximises, so its upper bound is a lower one here: the next point minimises μ − √β σ.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from defib.base.arrays import Floats
from defib.optimize.options import GaussianProcessOptions
from defib.optimize.outcome import PENALTY_FLOOR
from defib.optimize.result import Status
from defib.optimize.search import CostSearch, Ending

if TYPE_CHECKING:
    from defib.optimize.gaussian_process import GaussianProcess

#: In a local search, successive points take these shares of √β, from greedy to the paper's.
_CAUTION_SHARES = (0.0, 0.1, 0.3, 1.0)
_CANDIDATES = 48
_ACQUISITION_STEPS = 12


def beta(evaluations: int, eta: float) -> float:
    return 2 * math.log(math.pi**2 * evaluations**2 / (6 * eta))


def run(search: CostSearch, options: GaussianProcessOptions) -> Ending:
    from defib.optimize.gaussian_process import GaussianProcess, fit_kernel

    size = search.space.size
    population = options.population or search.cost.batch or min(size, 4)
    memory = options.memory or min(40 + 8 * size, 250)
    radius = min(options.step, 1.0) if options.local else 1.0
    points, scores = _first_design(search, options, radius)
    log_lengths = np.full(1 if options.isotropic else size, math.log(0.5 * math.sqrt(size)))
    log_noise, fitted_at, idle = math.log(1e-4), 0, 0

    while radius >= options.tolerance:
        centre, before = np.clip(search.best_unit, 0.0, 1.0), search.best.score
        distances = (((points - centre) / np.exp(log_lengths)) ** 2).sum(axis=1)
        nearest = np.argsort(distances if options.local else scores, kind="stable")[:memory]
        if not options.local and len(points) > memory:  # the newest stop it from repeating them
            newest = np.arange(len(points) - memory // 2, len(points))
            nearest = np.union1d(nearest[: memory // 2], newest)
        # The process sees offsets of order one, however far the box has shrunk.
        scale = float(np.abs(points[nearest] - centre).max()) or radius
        offsets, values = (points[nearest] - centre) / scale, _standardise(scores[nearest])
        hyper = np.append(log_lengths - math.log(scale), log_noise)
        if len(points) - fitted_at >= len(nearest) // 5:
            hyper = fit_kernel(hyper, offsets, values, 6 if fitted_at else 20)
            log_lengths, log_noise = hyper[:-1] + math.log(scale), hyper[-1]
            fitted_at = len(points)
        process = GaussianProcess(hyper, offsets, values)

        reach = radius * np.ones(size)
        if options.local:
            reach *= np.exp(np.clip(log_lengths - log_lengths.mean(), -1.5, 1.5))
        box = np.maximum(-centre, -reach) / scale, np.minimum(1 - centre, reach) / scale
        shares = _CAUTION_SHARES if options.local else (1.0,)
        caution = math.sqrt(beta(len(points), options.eta)) * np.take(
            shares, len(points) + np.arange(population), mode="wrap"
        )
        proposals = centre + scale * _propose(process, box, caution, search.rng)
        new_scores = search.scores(proposals)
        points, scores = np.vstack([points, proposals]), np.append(scores, new_scores)

        if not options.local:
            continue
        if search.best.score < before - 1e-4 * _typical_excess(scores[nearest]):
            idle = 0
            if (np.abs(search.best_unit - centre) / reach).max() > 0.9:
                radius = min(1.5 * radius, 1.0)
        elif (idle := idle + population) >= max(6, size):
            idle, radius = 0, radius / 2
    return Status.CONVERGED, "the search box shrank below the tolerance"


def _first_design(
    search: CostSearch, options: GaussianProcessOptions, radius: float
) -> tuple[Floats, Floats]:
    """The caller's points and a Latin hypercube round the start; more until one has a cost."""
    space, rng = search.space, search.rng
    given = search.first_points
    start = space.to_unit(given[0])
    low, high = np.maximum(start - radius, 0.0), np.minimum(start + radius, 1.0)
    count = search.whole_batches(max(options.design or 2 * space.size + 2, len(given)))
    strata = np.tile(np.arange(count - len(given)), (space.size, 1))
    fractions = (rng.permuted(strata, axis=1) + rng.random(strata.shape)).T / max(
        strata.shape[1], 1
    )
    points = np.vstack([given, space.from_unit(low + (high - low) * fractions)])
    scores = search.scores_at(points)
    unit = space.to_unit(points)
    if not search.has_cost:
        search.look_for_usable_point()
        unit, scores = np.vstack([unit, search.best_unit]), np.append(scores, search.best.score)
    return unit, scores


def _typical_excess(scores: Floats) -> float:
    costs = scores[scores < PENALTY_FLOOR]
    return float(np.median(costs) - costs.min() or np.ptp(costs)) if len(costs) else 0.0


def _standardise(scores: Floats) -> Floats:
    """Zero mean and unit variance, with outliers compressed and failures as bad as the worst."""
    usable = scores < PENALTY_FLOOR
    if not (typical := _typical_excess(scores)):
        values = 1.0 - usable
    else:
        excess = np.minimum(scores, scores[usable].max()) - scores.min()
        values = np.log(excess + 3 * typical)
    return (values - values.mean()) / (values.std() or 1.0)


def _propose(
    process: "GaussianProcess",
    box: tuple[Floats, Floats],
    caution: Floats,
    rng: np.random.Generator,
) -> Floats:
    """One point for each caution. Each sees the deviation that those before it will leave."""
    from scipy.optimize import Bounds, minimize

    low, high = box
    half = (high - low) / 2
    proposals = []
    for weight in caution[:, None]:
        shrinks = 10 ** rng.uniform(-2.0, 0.3, (_CANDIDATES, 1))
        candidates = np.clip(shrinks * rng.uniform(low, high, (_CANDIDATES, len(low))), low, high)
        mean, deviation = process.predict(candidates)
        bounds = mean - weight * deviation
        unit = float(np.ptp(bounds)) or 1.0

        def objective(
            at: Floats, weight: Floats = weight, unit: float = unit
        ) -> tuple[float, Floats]:
            value, gradient = process.lower_bound((at * half)[None], weight)
            return value[0] / unit, gradient[0] * half / unit

        found = minimize(
            objective,
            candidates[np.argmin(bounds)] / half,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(low / half, high / half),
            options={"maxfun": _ACQUISITION_STEPS, "maxls": 4, "ftol": 1e-6},
        )
        proposals.append(found.x * half)
        process.expect(proposals[-1])
    return np.array(proposals)
