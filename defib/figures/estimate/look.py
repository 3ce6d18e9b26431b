"""What the figures of an estimate share."""

from typing import Any

from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from defib.figures.stored import Summary
from defib.figures.style import COLOURS

#: From a little below healthy tissue to dense scar.
EXCITABILITY = ScalarMappable(Normalize(0.1, 0.5), "YlOrRd")
PROBABILITY = ScalarMappable(Normalize(0, 1), "Purples")


def add_colour_bar(drawing: Any, axes: Any) -> None:
    label = "a (0.15 healthy, 0.5 scar)"
    drawing.colorbar(EXCITABILITY, ax=axes, label=label, shrink=0.7, extend="both")


def mark_doubt(drawing: Any, summary: Summary) -> None:
    """A picture may be passed on without its report, so it carries the warning itself."""
    if summary.get("trusted") is False:
        drawing.suptitle("Not to be trusted: see the report", color=COLOURS[1], weight="bold")


def mark_map(drawing: Any, summary: Summary) -> None:
    """As `mark_doubt`; and few leads cannot single out a map, however sure they are of the wall."""
    if summary.get("trusted") and summary.get("map", "").startswith("only one"):
        drawing.suptitle("Only one of many maps that fit these leads", color=COLOURS[1])
    mark_doubt(drawing, summary)
