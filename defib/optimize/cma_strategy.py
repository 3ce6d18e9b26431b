"""The one module that touches the state of the `cmaes` library's active CMA-ES."""

import numpy as np
from cmaes import CMA

from defib.base.arrays import Floats
from defib.optimize.result import Status
from defib.optimize.search import Ending

_LARGEST_CONDITION = 1e14
_LARGEST_SPREAD = 1e12
#: Holck's negative weights for the mean are this share of those for the covariance.
_NEGATIVE_SHARE = 0.1


class Strategy(CMA):
    def __init__(
        self,
        mean: Floats,
        step: float,
        population: int,
        rng: np.random.Generator,
        negative_mean_weights: bool,
    ) -> None:
        super().__init__(mean, step, seed=0, population_size=population)
        self._generator = rng
        share = _NEGATIVE_SHARE if negative_mean_weights else 0.0
        self._repulsion = share * np.minimum(self._weights, 0.0)

    def sample(self) -> Floats:
        """A whole generation at once; `ask` costs more than many a compiled cost."""
        axes, lengths = self._eigen_decomposition()
        normal = self._generator.standard_normal((self.population_size, self.dim))
        return self.mean + self._sigma * (normal * lengths) @ axes.T

    def update(self, best_first: Floats) -> None:
        push = self._repulsion @ (best_first - self.mean)
        self.tell([(sample, float(rank)) for rank, sample in enumerate(best_first)])
        self._mean += push

    def stopping_rule(self, tolerance: float) -> Ending | None:
        """Auger and Hansen's rules on the distribution."""
        if not np.isfinite(self._C).all():
            return Status.STALLED, "the covariance is singular"
        axes, lengths = self._eigen_decomposition()
        deviations = self._sigma * np.sqrt(np.diag(self._C))
        if max(deviations.max(), self._sigma * np.abs(self._pc).max()) < tolerance:
            return Status.CONVERGED, "the step fell below the tolerance"
        if deviations.max() > _LARGEST_SPREAD:
            return Status.STALLED, "the step grows without end; set bounds"
        axis = self.generation % self.dim
        along_axis = self.mean + 0.1 * self._sigma * lengths[axis] * axes[:, axis]
        if (along_axis == self.mean).all() or (self.mean + 0.2 * deviations == self.mean).any():
            return Status.CONVERGED, "the step is below the rounding of the mean"
        if lengths.max() ** 2 > _LARGEST_CONDITION * lengths.min() ** 2:
            return Status.CONVERGED, "the covariance is singular: some unknowns are not determined"
        return None
