"""A Gaussian process with zero mean and the Matérn 5/2 kernel.

k(r) = α² (1 + √5 r + 5r²/3) exp(−√5 r), where r is the distance in units of the length scales.
The amplitude α² has a closed-form optimum. The other hyperparameters are the logarithms of the
length scales and, last, of the noise variance over α².
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from defib.base.arrays import Floats

_LENGTH_BOUNDS = (np.log(0.02), np.log(200.0))
_NOISE_BOUNDS = (np.log(1e-9), np.log(1.0))
#: The weight of a normal prior that keeps the log length scales near their mean.
_TIE = 2.0


def matern(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The correlation between rows of scaled points, and −k′(r)/r."""
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
    distance = np.sqrt(5 * np.maximum(squares, 0.0))
    decay = np.exp(-distance)
    linear = (1 + distance) * decay
    return linear + distance * distance * decay / 3, 5 / 3 * linear


def _inverse_factor(correlation: Floats, noise: float) -> Floats:
    """L⁻¹, where L Lᵀ is the correlation with noise; more noise is added if rounding needs it."""
    while True:
        factor, failed = lapack.dpotrf(correlation + noise * np.eye(len(correlation)), lower=True)
        if not failed:
            return lapack.dtrtri(factor, lower=True)[0]
        noise *= 10


def negative_log_likelihood(hyper: Floats, points: Floats, values: Floats) -> tuple[float, Floats]:
    """Of the values, up to a constant and at the best amplitude; and its gradient."""
    scaled, noise = points / np.exp(hyper[:-1]), np.exp(hyper[-1])
    correlation, slope = matern(scaled, scaled)
    whitener = _inverse_factor(correlation, noise)
    whitened = whitener @ values
    weights = whitener.T @ whitened
    amplitude = max(float(whitened @ whitened) / len(values), 1e-300)
    value = len(values) / 2 * np.log(amplitude) - np.log(np.diag(whitener)).sum()
    sensitivity = whitener.T @ whitener - np.outer(weights, weights) / amplitude
    pairs = sensitivity * slope
    by_length = pairs.sum(axis=1) @ scaled**2 - (scaled * (pairs @ scaled)).sum(axis=0)
    if len(hyper) == 2:
        by_length = by_length.sum(keepdims=True)
    return float(value), np.append(by_length, noise * np.trace(sensitivity) / 2)


def fit_kernel(hyper: Floats, points: Floats, values: Floats, iterations: int) -> Floats:
    """Raise the marginal likelihood, from `hyper`; one length scale in it means isotropic."""

    def objective(trial: Floats) -> tuple[float, Floats]:
        value, gradient = negative_log_likelihood(trial, points, values)
        spread = np.append(trial[:-1] - trial[:-1].mean(), 0.0)
        return value + _TIE / 2 * float(spread @ spread), gradient + _TIE * spread

    bounds = [_LENGTH_BOUNDS] * (len(hyper) - 1) + [_NOISE_BOUNDS]
    limits = {"maxiter": iterations, "maxfun": iterations + 2, "maxls": 5, "ftol": 1e-4}
    start = np.clip(hyper, *np.transpose(bounds))
    return minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=limits).x


class GaussianProcess:
    def __init__(self, hyper: Floats, points: Floats, values: Floats) -> None:
        self.lengths = np.exp(hyper[:-1])
        self._noise = float(np.exp(hyper[-1]))
        self._scaled = points / self.lengths
        self._whitener = _inverse_factor(matern(self._scaled, self._scaled)[0], self._noise)
        whitened = self._whitener @ values
        self._weights = self._whitener.T @ whitened
        self.amplitude = float(np.sqrt(whitened @ whitened / len(values)))

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each row."""
        return self._posterior(matern(points / self.lengths, self._scaled)[0])[:2]

    def lower_bound(self, points: Floats, caution: Floats) -> tuple[Floats, Floats]:
        """Mean − caution × deviation at each row, and its gradient."""
        scaled = points / self.lengths
        correlation, slope = matern(scaled, self._scaled)
        mean, deviation, whitened = self._posterior(correlation)
        pull = caution * self.amplitude**2 / np.maximum(deviation, 1e-300)
        pairs = (self._weights + pull[:, None] * (whitened @ self._whitener)) * slope
        gradient = (pairs @ self._scaled - pairs.sum(axis=1)[:, None] * scaled) / self.lengths
        return mean - caution * deviation, gradient

    def _posterior(self, correlation: Floats) -> tuple[Floats, Floats, Floats]:
        whitened = correlation @ self._whitener.T
        unexplained = np.maximum(1 - (whitened**2).sum(axis=1), 1e-14)
        return correlation @ self._weights, self.amplitude * np.sqrt(unexplained), whitened

    def expect(self, point: Floats) -> None:
        """Shrink the deviation as an evaluation at `point` will; the mean stays."""
        scaled = point[None] / self.lengths
        whitened = self._whitener @ matern(scaled, self._scaled)[0][0]
        pivot = np.sqrt(max(1 - whitened @ whitened, 0.0) + self._noise)
        count = len(whitened)
        whitener = np.zeros((count + 1, count + 1))
        whitener[:count, :count] = self._whitener
        whitener[count] = np.append(-whitened @ self._whitener, 1.0) / pivot
        self._whitener = whitener
        self._scaled = np.vstack([self._scaled, scaled])
        self._weights = np.append(self._weights, 0.0)
