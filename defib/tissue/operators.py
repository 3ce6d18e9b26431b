"""The spatial operators that the sweeps are written against."""

from collections.abc import Callable, Mapping
from typing import Protocol

from defib.arrays import Floats
from defib.forms import Equation, Form

Fields = Mapping[str, Floats]
Kernel = Callable[[Fields], list[Floats]]
#: Sets the unknown's field. Returns it and the form's other results, or None if it diverged.
Solver = Callable[[dict[str, Floats]], list[Floats] | None]


class Operators(Protocol):
    """Operators on local vectors, whose order is the implementation's own.

    They know the mass M, the stiffness K, a factor on K, and the values of named numbers.
    Under MPI every method but `to_local` is collective.
    """

    size: int
    #: The type of the vectors of a rough sweep.
    rough_type: type

    def to_local(self, values: Floats) -> Floats:
        """From the user's node order, along the last axis."""

    def to_user(self, vector: Floats) -> Floats: ...

    def compile(self, form: Form, rough: frozenset[str] = ...) -> Kernel:
        """A function from the form's fields to its results.

        The fields named in `rough` are of `rough_type`. If there are any, so are the results.
        """

    def solver(
        self, equation: Equation, start: Floats, tolerance: float, rough: frozenset[str] = ...
    ) -> Solver:
        """For the steps of one sweep after the value `start`, each guessed from those before.

        `tolerance` bounds the residual's dual L² norm over the unknown's L² norm.
        """

    def apply_mass(self, x: Floats) -> Floats: ...

    def dot(self, rows: Floats, x: Floats) -> Floats:
        """The product of one vector, or of each of several, with x."""

    def largest(self, x: Floats) -> float: ...
