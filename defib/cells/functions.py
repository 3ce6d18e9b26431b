"""Functions for cell equations, which take numbers, arrays and symbols alike.

Write a switch with `where`, and join conditions with `&`, `|` and `~`:

    alpha_h = where(y.V < -40, 0.135 * exp(-(y.V + 80) / 6.8), 0)
"""

import math
from typing import Any

import numpy as np

from defib.cells.term import Term, apply

#: Within this distance of 0, `exprel` is its series. Either way two derivatives are good to 1e-11.
_NEAR_ZERO, _SERIES_TERMS = 0.125, 10


def _apply(name: str, x: Any) -> Any:
    if hasattr(x, "free_symbols"):
        import sympy

        return getattr(sympy, name)(x)
    return getattr(np, name)(x)


def exp(x: Any) -> Any:
    """e to the power x."""
    return _apply("exp", x)


def log(x: Any) -> Any:
    """The natural logarithm."""
    return _apply("log", x)


def tanh(x: Any) -> Any:
    """The hyperbolic tangent."""
    return _apply("tanh", x)


def sqrt(x: Any) -> Any:
    """The square root."""
    return _apply("sqrt", x)


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    """`then` where the condition holds, else `otherwise`. Derivatives are those of that branch."""
    operands = (condition, then, otherwise)
    if any(hasattr(x, "free_symbols") for x in operands):
        import sympy

        return sympy.Piecewise((then, condition), (otherwise, True))
    if any(isinstance(x, Term) for x in operands):
        return apply("where", *operands)
    return np.where(*operands)[()]


def minimum(a: Any, b: Any) -> Any:
    """The smaller of two values."""
    return where(a < b, a, b)


def maximum(a: Any, b: Any) -> Any:
    """The larger of two values."""
    return where(a < b, b, a)


def sigmoid(x: Any) -> Any:
    """1 / (1 + exp(-x)), which rises from 0 to 1."""
    return 1 / (1 + exp(-x))


def exprel(x: Any) -> Any:
    """(exp(x) - 1) / x, which is 1 at x = 0 and has accurate derivatives there."""
    near, series = x * x < _NEAR_ZERO**2, 0.0
    for n in range(_SERIES_TERMS, 0, -1):
        series = series * x + 1 / math.factorial(n)
    return where(near, series, exp(x) - 1) / where(near, 1.0, x)
