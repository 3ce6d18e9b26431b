"""SciPy's trust-region reflective least squares, with the Jacobian's columns as one round."""

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.optimize.options import LeastSquaresOptions
from defib.optimize.outcome import Evaluation
from defib.optimize.result import Status
from defib.optimize.search import BLOCKED, CostSearch, Ending, Stop

#: A cost this far below the first one is an exact fit, which no better Jacobian can improve.
_EXACT_FIT = 1e-20
_ROUNDING = 1e-26
_BEFORE_POLISH = 1e-7
#: Differences stop shrinking with an unknown at this fraction of its size at the start.
_SMALLEST_MAGNITUDE = 1e-3


class _Residuals:
    """The residuals in coordinates that are all 1 at the start, which sets SciPy's first radius."""

    def __init__(self, search: CostSearch, step: float) -> None:
        space = search.space
        assert search.best.residuals is not None
        self._search, self._step = search, step
        self._origin = space.stretch(search.best_point) - space.magnitude
        self.lower, self.upper = self.coordinates(space.lower), self.coordinates(space.upper)
        self._count = len(search.best.residuals)
        self._known = (self.coordinates(search.best_point), search.best.residuals)
        self._last_failure = np.full(space.size, np.inf)

    @property
    def blocked(self) -> bool:
        """Whether it was a point without a cost that cut the last steps short."""
        best = self.coordinates(self._search.best_point)
        return bool(np.abs(self._last_failure - best).max() < 100 * self._step)

    def coordinates(self, point: Floats) -> Floats:
        space = self._search.space
        return (space.stretch(point) - self._origin) / space.magnitude

    def __call__(self, at: Floats) -> Floats:
        if not np.array_equal(at, self._known[0]):
            self._known = (at.copy(), self._rows(at[None])[0])
            if np.isnan(self._known[1][0]):
                self._last_failure = at.copy()
        return self._known[1].copy()

    def _rows(self, coordinates: Floats) -> Floats:
        space = self._search.space
        if not np.isfinite(coordinates).all():
            raise Stop(Status.STALLED, "the residuals do not depend on the unknowns here")
        points = space.unstretch(self._origin + coordinates * space.magnitude)
        return np.array([self._vector(outcome) for outcome in self._search.outcomes_at(points)])

    def _vector(self, outcome: Evaluation) -> Floats:
        if outcome.residuals is None:
            return np.full(self._count, np.nan)  # SciPy then shortens its step
        if len(outcome.residuals) != self._count:
            raise Stop(
                Status.STALLED,
                f"the number of residuals changed from {self._count} to {len(outcome.residuals)}",
            )
        return outcome.residuals

    def jacobian(self, at: Floats, central: bool) -> Floats:
        """Differences that stay within the bounds, and turn round where the cost fails."""
        space, here = self._search.space, self(at)
        size = np.maximum(np.abs(self._origin / space.magnitude + at), _SMALLEST_MAGNITUDE)
        step = self._step * np.where(space.logarithmic, 1.0, size) * (10.0 if central else 1.0)
        up, down = np.minimum(step, self.upper - at), -np.minimum(step, at - self.lower)
        ahead, behind = np.where(up >= -down, up, down), np.where(up >= -down, down, up)
        slopes = np.full((2, len(at), len(here)), np.nan)

        def fill(side: int, steps: Floats, wanted: Booleans) -> None:
            if wanted.any():
                rows = self._rows(at + np.diag(steps)[wanted])
                slopes[side, wanted] = (rows - here) / steps[wanted, None]

        fill(0, ahead, ahead != 0)
        has_room = np.abs(behind) >= step / 2
        fill(1, behind, has_room & (central | np.isnan(slopes[0, :, 0])))
        known = np.isfinite(slopes)
        return (np.where(known, slopes, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)).T


def run(search: CostSearch, options: LeastSquaresOptions) -> Ending:
    from scipy.optimize import least_squares

    search.keep_residuals = search.freeze_noise = True
    search.find_usable_start()
    first_cost = search.best.score
    step = options.difference_step or (1e-2 if search.cost.noisy else 1e-6)
    residuals = _Residuals(search, step)
    for central in (False, True) if options.polish else (False,):
        if search.best.score <= _EXACT_FIT * first_cost:
            break

        def jacobian(at: Floats, central: bool = central) -> Floats:
            if search.best.score <= _ROUNDING * first_cost:
                raise Stop(Status.CONVERGED, "the residuals vanish")
            matrix = residuals.jacobian(at, central)
            if not matrix.any():
                raise Stop(Status.STALLED, "the residuals do not depend on the unknowns here")
            return matrix

        last = central == options.polish
        start = np.clip(residuals.coordinates(search.best_point), residuals.lower, residuals.upper)
        try:
            with np.errstate(all="ignore"):
                least_squares(
                    residuals,
                    start,
                    jacobian,
                    (residuals.lower, residuals.upper),
                    x_scale=1.0,
                    ftol=options.tolerance if last else max(options.tolerance, _BEFORE_POLISH),
                    xtol=max(step / 100, 1e-15),  # shorter steps only probe the cost's own error
                    gtol=None,
                    max_nfev=2**31 - 1,
                )
        except (ValueError, np.linalg.LinAlgError) as error:
            return Status.STALLED, f"SciPy could not go on ({error}); try another start"
    if residuals.blocked and search.best.score > _EXACT_FIT * first_cost:
        return BLOCKED
    return Status.CONVERGED, "the cost and the step no longer change"
