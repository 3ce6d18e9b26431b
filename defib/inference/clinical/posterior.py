"""The most probable beat under one explanation, and the evidence for that explanation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from defib.base.arrays import Floats
from defib.inference.clinical.beat import BeatModel, Blocks, EikonalBeat

#: Independent normal priors: the means and the standard deviations of each block.
BlockPrior = Mapping[str, tuple[Floats, Floats]]
#: No unknown strays further from its mean, in standard deviations.
_FARTHEST = 8.0
#: A fit ends when a step promises less than this gain in log probability.
_SETTLED = 0.15


@dataclass(frozen=True, eq=False)
class Target:
    """A measured beat, and the matrices that make the errors of a fit white."""

    times: Floats
    #: (leads of the model, times).
    signals: Floats
    by_lead: Floats
    #: (times, times), or one for each lead.
    by_time: Floats

    def whiten(self, values: Floats) -> Floats:
        """From (leads, times, columns) to (independent errors, columns)."""
        return np.tensordot(self.by_lead, self.by_time @ values, 1).reshape(-1, values.shape[2])


@dataclass(frozen=True, eq=False)
class FittedBeat:
    unknowns: Blocks
    signals: Floats
    #: The logarithm of the data's probability by Laplace's method, up to a shared constant.
    log_evidence: float
    #: The mean square of the whitened errors: near 1 if the error model holds.
    misfit: float
    #: Each block's rows of a matrix R such that R Rᵀ is the posterior's covariance.
    spread: Blocks


class BeatPosterior:
    """The negative log posterior, in unknowns that are standard normal under the prior."""

    def __init__(self, model: BeatModel, target: Target, prior: BlockPrior) -> None:
        self._model, self._target, self._names = model, target, list(prior)
        self._mean, self._sd = (np.concatenate([p[k] for p in prior.values()]) for k in (0, 1))
        self._ends = np.cumsum([len(mean) for mean, _ in prior.values()])[:-1]

    def split(self, values: Floats) -> dict[str, Floats]:
        return dict(zip(self._names, np.split(values, self._ends), strict=True))

    def standardise(self, unknowns: Blocks) -> Floats:
        """Blocks that are not given take their mean."""
        given = {**self.split(self._mean), **unknowns}
        offsets = np.concatenate([given[name] for name in self._names]) - self._mean
        return np.clip(offsets / np.where(self._sd > 0, self._sd, np.inf), -_FARTHEST, _FARTHEST)

    def _try(self, x: Floats) -> tuple[float, EikonalBeat, Floats]:
        """The value, the beat, and its whitened errors."""
        target = self._target
        beat = EikonalBeat(self._model, self.split(self._mean + self._sd * x), target.times)
        errors = target.whiten((beat.signals - target.signals)[..., None])[:, 0]
        return float(errors @ errors + x @ x) / 2, beat, errors

    def _derive(self, x: Floats, beat: EikonalBeat, errors: Floats) -> tuple[Floats, Floats]:
        """The gradient, and Gauss and Newton's Hessian."""
        slopes = np.concatenate([beat.slopes[name] for name in self._names], axis=2)
        jacobian = self._target.whiten(slopes) * self._sd
        return jacobian.T @ errors + x, jacobian.T @ jacobian + np.eye(len(x))

    def fit(self, start: Blocks | None = None, iterations: int = 15) -> FittedBeat:
        """By Levenberg and Marquardt's steps. The Hessian is small, and the evidence needs it."""
        x, damping = self.standardise(start or {}), 2.0
        value, beat, errors = self._try(x)
        gradient, hessian = self._derive(x, beat, errors)
        for _ in range(iterations):
            for _ in range(5):
                step = np.linalg.solve(hessian + damping * np.eye(len(x)), -gradient)
                moved = np.clip(x + step, -_FARTHEST, _FARTHEST)
                if (trial := self._try(moved))[0] < value:
                    break
                damping = 6 * damping + 1
            else:
                break
            fall, promised = value - trial[0], -(gradient + hessian @ step / 2) @ step
            damping = damping / 4 if fall > 0.5 * promised else 2 * damping + 0.5
            x, (value, beat, errors) = moved, trial
            gradient, hessian = self._derive(x, beat, errors)
            if promised < _SETTLED:
                break
        factor = np.linalg.cholesky(hessian)
        log_evidence = -value - float(np.log(np.diag(factor)).sum())
        spread = self._sd[:, None] * solve_triangular(factor, np.eye(len(x)), lower=True).T
        misfit = float(np.mean(errors**2))
        return FittedBeat(beat.unknowns, beat.signals, log_evidence, misfit, self.split(spread))
