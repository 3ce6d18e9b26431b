"""The look of every figure."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from defib.base.files import atomic_path

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#7a828e"

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 8),
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e8ee",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "savefig.dpi": 200,
}


def style() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", _SETTINGS])


@contextmanager
def figure(path: Path, width: float = 7.0, height: float = 4.0) -> Iterator[Figure]:
    """A figure of that size in inches, saved to `path` when the block ends. Needs no screen."""
    with style():
        drawing = Figure(figsize=(width, height), layout="constrained")
        FigureCanvasAgg(drawing)
        yield drawing
        with atomic_path(path) as temporary:
            drawing.savefig(temporary)


def literal(text: str) -> str:
    """A user's text as a label that Matplotlib does not read as a formula."""
    return text.replace("$", r"\$")
