"""How well the data determine each fitted parameter, from the model linearised at the fit."""

from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Floats
from defib.fitting.cost import FitCost

CONFIDENCE = 0.95
#: The one-at-a-time change of Holck (2018), figure 4.8.
CHANGE = 0.1
#: Below this `effect`, errors of the model or the instrument decide the value, not the data.
_LEAST_EFFECT = 0.005
_WIDEST_INTERVAL = 0.5
_LONGEST_STEP = 0.3


@dataclass(frozen=True)
class Uncertainty:
    """One entry for each unknown. NaN means that it could not be computed."""

    cost: float
    standard_error: Floats
    low: Floats
    high: Floats
    correlation: Floats
    #: The change of the output, relative to the data's norm, per relative change of the
    #: parameter, when all others compensate as well as they can.
    effect: Floats
    #: The cost with this parameter alone lowered, and raised, by CHANGE.
    cost_lowered: Floats
    cost_raised: Floats
    #: Why the data do not determine a parameter, by its name.
    undetermined: dict[str, str]
    at_bound: list[str]
    #: Whether the model can be linearised here at all.
    smooth: bool


def assess(objective: FitCost, point: Floats) -> Uncertainty:
    """Confidence intervals and sensitivities, for a few evaluations an unknown."""
    from scipy.special import ndtri, stdtrit

    misfit, residuals = objective.misfit, objective.residuals(point)
    sizes = _sizes(objective, point)
    jacobian, smooth = _relative_jacobian(objective, point, sizes, residuals)
    basis, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    # A direction without any effect gets a huge interval, but leaves the others theirs.
    norm = float(np.linalg.norm(misfit.data)) or 1.0
    inverse = directions.T / np.maximum(strengths, 1e-10 * max(norm, strengths[0]))
    covariance = inverse @ misfit.noise_along(basis, residuals) @ inverse.T
    relative_error = np.sqrt(np.diag(covariance))
    effect = 1 / (np.linalg.norm(inverse, axis=1) * norm)
    freedom, share = misfit.degrees_of_freedom(len(point)), (1 + CONFIDENCE) / 2
    half = relative_error * (ndtri(share) if np.isinf(freedom) else stdtrit(freedom, share))
    factor = np.exp(np.minimum(half, 50.0))
    low = np.where(objective.log_scale, point / factor, point - half * sizes)
    high = np.where(objective.log_scale, point * factor, point + half * sizes)
    with np.errstate(all="ignore"):
        correlation = covariance / np.outer(relative_error, relative_error)

    def cost_with(index: int, change: float) -> float:
        moved = point + change * np.diag(sizes)[index]
        return float(np.square(_residuals_at(objective, moved)).sum())

    indices = range(len(point))
    gaps = np.minimum(point - objective.lower, objective.upper - point)
    return Uncertainty(
        cost=float(np.square(residuals).sum()),
        standard_error=relative_error * sizes,
        low=np.maximum(low, objective.lower),
        high=np.minimum(high, objective.upper),
        correlation=correlation,
        effect=effect,
        cost_lowered=np.array([cost_with(index, -CHANGE) for index in indices]),
        cost_raised=np.array([cost_with(index, CHANGE) for index in indices]),
        undetermined={
            objective.names[i]: reason for i in indices if (reason := _doubt(effect[i], half[i]))
        },
        at_bound=[objective.names[i] for i in indices if gaps[i] <= 1e-3 * sizes[i]],
        smooth=smooth,
    )


def _sizes(objective: FitCost, point: Floats) -> Floats:
    """What a relative change refers to: the value, unless that is next to zero."""
    span = objective.upper - objective.lower
    typical = np.where(objective.start != 0, np.abs(objective.start), np.minimum(span, 1.0))
    vanishes = ~objective.log_scale & (np.abs(point) < 1e-6 * typical)
    return np.where(vanishes, typical, np.abs(point))


def _residuals_at(objective: FitCost, point: Floats) -> Floats:
    """NaN outside the bounds, or where the model fails."""
    failed = np.full(len(objective.misfit.data), np.nan)
    if (point < objective.lower).any() or (point > objective.upper).any():
        return failed
    try:
        with np.errstate(all="ignore"):
            return objective.residuals(point)
    except Exception:  # a user's model may raise anything
        return failed


def _differences(
    objective: FitCost, point: Floats, moves: Floats, here: Floats
) -> tuple[Floats, Floats]:
    """The residuals' change for each row of `moves`, and how far its two sides disagree.

    Central differences; one-sided where the other side fails, and zero where both do.
    """
    changes, gaps = np.zeros((len(here), len(moves))), np.zeros(len(moves))
    for index, move in enumerate(moves):
        sides = [s * (_residuals_at(objective, point + s * move) - here) for s in (1, -1)]
        if usable := [side for side in sides if np.isfinite(side).all()]:
            changes[:, index] = np.mean(usable, axis=0)
            gaps[index] = np.linalg.norm(usable[0] - usable[-1])
    return changes, gaps


def _relative_jacobian(
    objective: FitCost, point: Floats, sizes: Floats, here: Floats
) -> tuple[Floats, bool]:
    """The derivatives by relative changes, and whether the model is smooth enough to have them."""
    step = objective.misfit.difference_step
    changes, gaps = _differences(objective, point, step * np.diag(sizes), here)
    if objective.misfit.noisy:
        # Noise would pass for an effect in the weak directions, so measure those with long steps.
        _, strengths, directions = np.linalg.svd(changes, full_matrices=False)
        longer = (strengths[0] or 1.0) / np.maximum(strengths, 1e-12)
        steps = np.minimum(step * longer, _LONGEST_STEP)
        changes, _ = _differences(objective, point, steps[:, None] * directions * sizes, here)
        return changes / steps @ directions, True
    least = _LEAST_EFFECT * step * np.linalg.norm(objective.misfit.data)
    smooth = (gaps <= np.maximum(0.5 * np.linalg.norm(changes, axis=0), least)).all()
    return changes / step, bool(smooth)


def _doubt(effect: float, half_width: float) -> str:
    if effect < _LEAST_EFFECT:
        return (
            f"when the other parameters compensate, a change of {CHANGE:.0%} moves the model by "
            f"only {100 * CHANGE * effect:.1g}% of the data"
        )
    if half_width > _WIDEST_INTERVAL:
        return f"its {CONFIDENCE:.0%} interval is wider than ±{_WIDEST_INTERVAL:.0%}"
    return ""
