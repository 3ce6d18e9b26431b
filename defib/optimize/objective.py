"""What an optimiser needs of a cost with derivatives, and the test of those derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from defib.base.arrays import Booleans, Floats
from defib.base.errors import InputError


@dataclass(frozen=True, eq=False)
class TaylorTest:
    """What the Taylor expansions of first and second order leave, at each of the `steps`.

    With exact derivatives `gradient_rate` is 2 and `hessian_rate` is 3.
    """

    steps: Floats
    gradient_remainders: Floats
    hessian_remainders: Floats

    @property
    def gradient_rate(self) -> float:
        return self._rate(self.gradient_remainders)

    @property
    def hessian_rate(self) -> float:
        return self._rate(self.hessian_remainders)

    def _rate(self, remainders: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(np.median(np.diff(np.log(remainders)) / np.diff(np.log(self.steps))))


class Objective(ABC):
    """A cost j(x) with derivatives in the inner product `weight` × Σ a b, for x of any shape.

    Subclass it with `value`, `gradient` and `hessian_action`, and hand it to `minimize`. `value`
    may raise `SolverError` where j cannot be computed; the step is then shortened. Derivatives
    are mostly asked for at the x last valued, so keep what they need of that.

    Set `alpha` only if j is α/2 inner(x, x) plus a term whose Hessian has a low rank, as for a
    pulse. Newton's method then scales its steps and tolerance by α, and follows edges of j.

    >>> class Bowl(Objective):
    ...     def value(self, x): return float(np.sum((x - 2) ** 2))
    ...     def gradient(self, x): return 2 * (x - 2)
    ...     def hessian_action(self, x, direction): return 2 * direction
    >>> minimize(Bowl(), [0.0, 0.0], (0, [1, 5])).point
    array([1., 2.])
    """

    weight: float = 1.0
    alpha: float = 0.0

    @abstractmethod
    def value(self, x: Floats, /) -> float:
        """j(x)."""

    @abstractmethod
    def gradient(self, x: Floats, /) -> Floats:
        """The g, shaped like x, with j(x + d) ≈ j(x) + inner(g, d)."""

    @abstractmethod
    def hessian_action(self, x: Floats, direction: Floats, /) -> Floats:
        """The derivative of the gradient along `direction`, shaped like x.

        A symmetric approximation, such as Gauss and Newton's, will do for `minimize`.
        """

    def preconditioner(self, x: Floats, free: Booleans, /) -> Callable[[Floats], Floats] | None:
        """Optionally, a function that nearly inverts the Hessian at x on the `free` unknowns.

        `free` is a mask shaped like x. The function takes and returns arrays shaped like x that
        are zero elsewhere, and must be symmetric and positive. One is made for each Newton step.
        """
        return None

    def inner(self, a: Floats, b: Floats) -> float:
        """The inner product in which the derivatives are taken."""
        return self.weight * float(np.sum(a * b))

    def value_and_partials(self, x: Floats) -> tuple[float, Floats]:
        """j(x) and its partial derivatives, as `scipy.optimize.minimize(…, jac=True)` wants."""
        return self.value(x), self.weight * self.gradient(x)

    def taylor_test(
        self,
        x: ArrayLike,
        direction: ArrayLike | None = None,
        steps: ArrayLike | None = None,
    ) -> TaylorTest:
        """Compare j(x + step × direction) with its expansions about x.

        The default direction is seeded, random, and a hundredth of the size of x. By default
        four steps halve from 1, or from up to 32 where rounding would hide the remainders.

        >>> objective.taylor_test(x).hessian_rate
        """
        point, lengths = (
            np.asarray(x, float),
            np.asarray(0.5 ** np.arange(4) if steps is None else steps, float),
        )
        if direction is None:
            size = 0.01 * (np.abs(point).max() or 1.0)
            direction = size * np.random.default_rng(0).random(point.shape)
        change = np.asarray(direction, float)
        if change.shape != point.shape:
            raise InputError(f"direction: has the shape {change.shape}, and x has {point.shape}")
        if lengths.size < 2 or not np.all(lengths > 0):
            raise InputError("steps: should be two or more positive numbers")
        value, slope = self.value(point), self.inner(self.gradient(point), change)
        curvature = self.inner(self.hessian_action(point, change), change)

        @cache
        def remainder(length: float) -> float:
            return self.value(point + length * change) - value - length * slope

        while steps is None and (longest := lengths[0]) < 32:
            if abs(remainder(longest) - longest**2 / 2 * curvature) > 1e-7 * abs(value):
                break
            lengths = 2 * lengths
        first = np.array([remainder(length) for length in lengths])
        return TaylorTest(lengths, np.abs(first), np.abs(first - lengths**2 / 2 * curvature))
