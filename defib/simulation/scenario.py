"""The conditions under which a pulse is tried."""

from collections.abc import Mapping
from dataclasses import dataclass

from defib.base.arguments import Positive, checked
from defib.base.arrays import Floats
from defib.heart.heart import Heart


@checked
@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """One of the cases that a pulse should work in.

    The wave is always paced in the simulation's own heart.

    Args:
        heart: The heart from the shock on, on the same mesh; by default the simulation's.
        shift: How much later the shock begins, in ms.
        weight: Its share of a design's cost, beside those of the other scenarios.

    >>> [defib.Scenario(shift=shift) for shift in (-1.0, 0.0, 1.0)]
    """

    heart: Heart | None = None
    shift: float = 0.0
    weight: Positive = 1.0


@dataclass(frozen=True, eq=False)
class Onset:
    """A scenario's heart, and its state in the user's node order when the shock begins."""

    heart: Heart
    state: Floats
    weight: float = 1.0


def varied(heart: Heart, conduction: Mapping[str, float], parameters: Mapping[str, float]) -> Heart:
    """With other numbers in place of the heart's own. Patches keep theirs."""
    if not (conduction or parameters):
        return heart
    # Checked here, so that a fault is the caller's and not the heart's.
    heart.cell.values(parameters)
    changed = heart.conduction.varied(conduction) if conduction else heart.conduction
    changed.on_cells(heart.mesh).check(heart.mesh)
    return heart.replace(conduction=changed, parameters=parameters)
