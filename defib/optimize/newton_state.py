"""Where Newton's method stands, which it shares with the edge follower."""

import math
from collections import Counter
from dataclasses import dataclass, field

from defib.base.arrays import Floats
from defib.optimize.steihaug import Pair

Row = dict[str, float | int | str]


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
