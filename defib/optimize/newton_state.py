"""The options of Newton's method, and its state, which it shares with the edge follower."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from defib.base.arguments import Count, NotNegative, Positive, checked
from defib.base.arrays import Floats
from defib.optimize.steihaug import Pair

Row = dict[str, float | int | str]


@checked
@dataclass(frozen=True)
class NewtonOptions:
    #: Where j is convex, it ends within tolerance² |j| of its minimum.
    tolerance: NotNegative = 3e-5
    most_iterations: Annotated[int, Field(ge=0)] = 200
    #: Solve every step as tightly as the paper does, and recycle no curvature.
    exact_steps: bool = False
    #: Changes of j below this share of it may be rounding.
    noise: NotNegative = 1e-7
    #: Hessian actions for one step, and as many again if bounds spoil it.
    most_actions: Count = 100
    #: The first radius, unless the start has one.
    radius: Positive | None = None


@dataclass(eq=False)
class NewtonState:
    """All that an iteration depends on, so that a run can go on from it."""

    point: Floats
    #: Of the trust region, in the objective's norm. 0 leaves the choice to the method.
    radius: float = 0.0
    value: float = math.inf
    #: Whether the last step was a full Newton step, so that remembered curvature is worth using.
    trusted: bool = False
    pairs: list[Pair] = field(default_factory=list)
    #: Where j leaps, once that has stopped Newton's method: outward unit normals, and points.
    edges: list[Pair] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    history: list[Row] = field(default_factory=list)
