"""What the Newton method and the edge follower share: the functional, and their state."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Protocol

from defib.base.arrays import Floats
from defib.optimize.result import Row
from defib.optimize.steihaug import Pair


class Functional(Protocol):
    """j(x) = α/2 ‖x‖² + f(x) and its derivatives, in the inner product `weight` · Σ a b.

    `value` may raise SolverError.
    """

    @property
    def weight(self) -> float: ...

    @property
    def alpha(self) -> float: ...

    def value(self, x: Floats, /) -> float: ...

    def gradient(self, x: Floats, /) -> Floats: ...

    def hessian_action(self, x: Floats, direction: Floats, /) -> Floats: ...


@dataclass(eq=False)
class NewtonState:
    """All that an iteration depends on, so that a run can go on from it."""

    point: Floats
    radius: float
    value: float = math.inf
    #: Whether the last step was a full Newton step, so that remembered curvature is worth using.
    trusted: bool = False
    pairs: list[Pair] = field(default_factory=list)
    #: Where j leaps, once that has stopped Newton's method: outward unit normals, and points.
    edges: list[Pair] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    history: list[Row] = field(default_factory=list)
