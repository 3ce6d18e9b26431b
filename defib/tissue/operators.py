"""The spatial operators that the sweeps are written against."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import sympy

from defib.arrays import Floats
from defib.forms import Form

Fields = Mapping[str, Floats]
Kernel = Callable[[Fields], list[Floats]]


class Operators(Protocol):
    """Operators on local vectors, whose order is the implementation's own.

    They know the mass M, the stiffness K, a factor on K, and the values of named numbers.
    Under MPI every method but `to_local` and `extrapolate` is collective.
    """

    size: int
    #: The smallest reduction that one call of `correct` can be trusted to reach.
    finest_reduction: float

    def to_local(self, values: Floats) -> Floats:
        """From the user's node order, along the last axis."""

    def to_user(self, vector: Floats) -> Floats: ...

    def compile(self, form: Form, rough: bool = False) -> Kernel:
        """A function from the form's fields to its results. `rough` allows single precision."""

    def compile_system(self, weight: sympy.Expr) -> Callable[[Fields], object]:
        """A function that sets the system matrix A = M + factor · K + ∫ weight φᵢ φⱼ dx."""

    def residual_size(self, residual: Floats, x: Floats) -> float:
        """The residual's dual L² norm over the L² norm of x, at most 1; NaN if not finite."""

    def correct(self, x: Floats, residual: Floats, reduction: float) -> int:
        """x -= A⁻¹ residual, for the residual last sized. Returns iterations, or -1 on failure."""

    def extrapolate(self, history: Sequence[Floats]) -> Floats:
        """A guess of the next vector from up to eight earlier ones, newest first."""

    def apply_mass(self, x: Floats) -> Floats: ...

    def dot(self, rows: Floats, x: Floats) -> Floats:
        """The product of one vector, or of each of several, with x."""

    def largest(self, x: Floats) -> float: ...
