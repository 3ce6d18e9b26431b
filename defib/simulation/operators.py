"""The spatial operators that the sweeps are written against."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from defib.base.arrays import Combination, Floats, Integers
from defib.base.forms import Equation, Form
from defib.base.parallel import Ranks

Fields = Mapping[str, Floats]
Kernel = Callable[[Fields], list[Floats]]


class StepSolver(Protocol):
    """Solves the steps of one sweep, each guessed from those before."""

    #: How many steps are best added before each `finish`.
    batch: int

    @property
    def failure(self) -> str:
        """Why a step was left unsolved, where more is known than that it diverged."""

    def add(self, fields: dict[str, Floats], right_side: Combination | None) -> Floats:
        """Sets the unknown's field. Returns rows: it, the other results, and those of `then`.

        Later steps may take them as fields, but they hold values only after `finish`. Those of
        one batch may share an allocation.
        """

    def redo(self, fields: dict[str, Floats], right_side: Combination | None) -> bool:
        """Solve the last finished step again, in place, for another right side; or say False."""

    def finish(self) -> int:
        """Solve the steps that wait. Returns how many are left unsolved, as one diverged."""


class Vectors(Protocol):
    """Local vectors, whose order is the implementation's own.

    Under MPI every method but `to_local` is collective.
    """

    size: int
    #: Those that split the mesh, and the nodes of all of it.
    ranks: Ranks
    all_nodes: int

    def to_local(self, values: Floats) -> Floats:
        """From the user's node order, along the last axis."""

    def to_user(self, vectors: Floats) -> Floats:
        """The inverse of `to_local`."""

    def apply_mass(self, x: Floats) -> Floats: ...

    def dot(self, x: Floats, y: Floats) -> float: ...

    def sparse_dot(self, rows: Floats) -> Callable[[Sequence[Floats]], Floats]:
        """From vectors of one type to their products with `rows`, which are mostly zero."""

    def sampler(self, nodes: Integers) -> Callable[[Floats], Floats]:
        """From a vector to its values at these of the user's nodes."""

    def largest(self, x: Floats) -> float: ...


class Operators(Vectors, Protocol):
    """They know the mass M, the stiffness K, a factor on K, and the values of named numbers."""

    #: The type of the vectors of a single-precision sweep.
    single_type: type

    def compile(self, form: Form) -> Kernel:
        """A function from the form's fields to its results."""

    def solver(
        self, equation: Equation, start: Floats, tolerance: float, single: frozenset[str] = ...
    ) -> StepSolver:
        """For the steps that follow the value `start`.

        `tolerance` bounds the residual's dual L² norm over the unknown's L² norm.
        The fields named in `single` are of `single_type`. If there are any, so are the results.
        """
