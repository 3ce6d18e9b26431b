"""Functions for cell equations, which take numbers, arrays and symbols alike."""

from typing import Any

import numpy as np


def _apply(name: str, x: Any) -> Any:
    if hasattr(x, "free_symbols"):
        import sympy

        return getattr(sympy, name)(x)
    return getattr(np, name)(x)


def exp(x: Any) -> Any:
    return _apply("exp", x)


def log(x: Any) -> Any:
    return _apply("log", x)


def tanh(x: Any) -> Any:
    return _apply("tanh", x)
