"""What a time stepper provides: four sweeps over frames that are one array each."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count
from typing import TYPE_CHECKING, Protocol

from defib.base.arrays import Combination, Floats
from defib.heart.heart import Heart

if TYPE_CHECKING:
    from defib.simulation.discretisation import Discretisation
    from defib.simulation.operators import Vectors

#: All states at one step, or their adjoints or derivatives: a local vector each, as contiguous
#: rows. The first is the potential; an adjoint's first is the one that loads pair with.
Frame = Floats
#: A local vector for each step, or None for zero.
Forcing = Callable[[int], Combination | None]


class Frames(Protocol):
    def __getitem__(self, step: int, /) -> Frame: ...


def unforced(step: int) -> None:
    return None


def onward(start: int, end: int | None) -> Iterator[int]:
    """The steps after `start`, to `end` or for ever."""
    return count(start + 1) if end is None else iter(range(start + 1, end + 1))


class Stepper(Protocol):
    """Steps of `step` ms. Each sweep yields the frames after a given one, to step `end`.

    Derivatives are exact for the discrete steps. With `single` they may be kept and solved in
    single precision. A stepper that cannot take a step raises SolverError.
    """

    heart: Heart
    step: float
    counts: Counter[str]

    @property
    def operators(self) -> "Vectors": ...

    def zero_frame(self, single: bool = False) -> Frame: ...

    def state(
        self,
        start: int,
        frame: Frame,
        load: Forcing = unforced,
        known: Mapping[int, Floats] | None = None,
        end: int | None = None,
    ) -> Iterator[Frame]:
        """The states after step `start`. `known` has potentials that it need not solve for."""

    def tangent(
        self,
        start: int,
        frame: Frame,
        state: Frames,
        load: Forcing = unforced,
        single: bool = False,
        changes: Mapping[str, Floats] | None = None,
        *,
        end: int,
    ) -> Iterator[Frame]:
        """The states' derivatives, for a change `load` and local `changes` of parameters."""

    def adjoint(
        self, start: int, frame: Frame, last: int, state: Frames, source: Forcing, end: int = 1
    ) -> Iterator[Frame]:
        """The adjoints before step `start`, which are zero at step `last` + 1.

        `source` is the cost's derivative in each step's potential. The cost's derivative in step
        m's load is `step` times the first row of frame m.
        """

    def second_adjoint(
        self,
        last: int,
        state: Frames,
        adjoint: Frames,
        tangent: Frames,
        source: Forcing,
        single: bool = False,
    ) -> Iterator[Frame]:
        """The adjoints' derivatives along `tangent`, from step `last` down to step 1."""

    def parameter_gradient(
        self, name: str, state: Frames, adjoint: Iterable[tuple[int, Frame]]
    ) -> Floats:
        """The cost's derivatives in a parameter's local nodal values, from each step's adjoint."""

    def set_parameter(self, name: str, values: Floats) -> None:
        """Replace the local values of a parameter that varies by node."""


def make_stepper(
    heart: Heart, discretisation: "Discretisation", step: float, tolerance: float = 0.0
) -> Stepper:
    """The stepper that suits the heart. `tolerance` can loosen the discretisation's."""
    from defib.simulation.crank_nicolson import CrankNicolson
    from defib.simulation.split import Split

    kind = CrankNicolson if heart.cell.two_variable else Split
    return kind(heart, discretisation, step, tolerance)
