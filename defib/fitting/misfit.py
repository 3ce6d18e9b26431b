"""What every kind of fit provides: data, a model of them, and the difference."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from defib.base.arrays import Floats

#: Every parameter of a model, by name.
Values = Mapping[str, float]
#: Named tables, each a mapping from headings to columns.
Tables = dict[str, dict[str, Any]]
#: For each entry of the data, arrays by name.
Curves = list[dict[str, Floats]]


class DataMisfit(ABC):
    """The cost is the sum of squared residuals. A model that fails raises `SolverError`."""

    kind: str
    #: The data, weighted as the residuals are.
    data: Floats
    #: Whether `for_search` takes a seed and a level, and gives another answer for each.
    noisy = False
    #: Relative step of the differences behind confidence intervals.
    difference_step = 1e-4
    #: The relative gain at which least squares stops, where its own default would be too fine.
    useful_gain: float | None = None
    #: The relative step of least squares' differences, where its own would be too fine.
    search_step: float | None = None

    def suit_adaptive_steps(self) -> None:
        """Differences must be long enough to stand out from the stiff solver's errors."""
        self.difference_step, self.search_step, self.useful_gain = 3e-3, 1e-3, 1e-5

    @abstractmethod
    def residuals(self, values: Values) -> Floats:
        """Model minus data, weighted."""

    @abstractmethod
    def tables(self, values: Values) -> Tables:
        """The table "fit", with data beside model, and any further ones."""

    @abstractmethod
    def curves(self, tables: Tables) -> Curves:
        """The model's output, picked from those tables."""

    def for_search(self, values: Values, *noise: int) -> Any:
        """What an optimiser is given: residuals with the same sum of squares, or a penalty."""
        return self.residuals(values)

    def findings(self, values: Values) -> dict[str, Any]:
        """Figures for the summary that only this kind of fit has."""
        return {}

    def sources(self) -> dict[str, Any]:
        """Arrays that show how the data were prepared."""
        return {}

    def cautions(self, values: Values) -> list[str]:
        """Reasons to doubt a fit that only this kind has."""
        return []

    def noise_along(self, basis: Floats, residuals: Floats) -> Floats:
        """The covariance of the data's errors along orthonormal columns. Default: white noise."""
        freedom = len(residuals) - basis.shape[1]
        variance = residuals @ residuals / freedom if freedom > 0 else np.nan
        return variance * np.eye(basis.shape[1])

    def degrees_of_freedom(self, unknowns: int) -> float:
        """Of the estimate in `noise_along`."""
        return len(self.data) - unknowns
