"""The standard leads as a clinic prints them: three rows of four, on squared paper."""

from collections.abc import Mapping

import numpy as np
from matplotlib.ticker import MultipleLocator

from defib.figures.content import Report
from defib.figures.estimate.look import mark_doubt
from defib.figures.stored import Summary, Table
from defib.figures.style import COLOURS
from defib.signals.ecg_names import TWELVE_LEADS, canonical

_LOOKS = {"measured": ("black", 1.3), "fitted": (COLOURS[1], 1.0), "ecg": (COLOURS[0], 1.0)}
_PAPER = "#f3c6c6"


def draw_twelve_leads(
    report: Report, summary: Summary, file: str, tables: Mapping[str, Table]
) -> str:
    """Returns the caption."""
    first = next(iter(tables.values()))
    times, own = first["time_ms"], {canonical(name): name for name in list(first)[1:]}
    heights = np.array([table[name] for table in tables.values() for name in own.values()])
    # A square is 0.5 mV high, unless the leads are in some other unit.
    span = float(np.nanmax(heights) - np.nanmin(heights)) or 1.0
    square = 0.5 if 0.5 < span < 10 else 10 ** np.floor(np.log10(span / 2))
    with report.figure(file, 9, 5.6) as drawing:
        axes = drawing.subplots(3, 4, sharex=True, sharey=True)
        for axis, lead in zip(axes.T.flat, TWELVE_LEADS, strict=True):
            name = own.get(canonical(lead))
            for stem, table in tables.items() if name else ():
                colour, width = _LOOKS[stem]
                label = "simulated" if stem == "ecg" else stem
                axis.plot(table["time_ms"], table[str(name)], color=colour, lw=width, label=label)
            title = lead if name else f"{lead}: left out"
            axis.text(0.97, 0.95, title, transform=axis.transAxes, ha="right", va="top")
            for ruler, major in ((axis.xaxis, 200), (axis.yaxis, 2 * square)):
                ruler.set_major_locator(MultipleLocator(major))
            axis.xaxis.set_minor_locator(MultipleLocator(40 if times[-1] < 2000 else 200))
            axis.yaxis.set_minor_locator(MultipleLocator(square))
            axis.grid(which="both", color=_PAPER, lw=0.5)
            axis.set_xlim(0, times[-1])
        drawing.supxlabel("time (ms)", size=9)
        drawing.supylabel(summary["signal_unit"], size=9)
        if len(tables) > 1:
            lines = max((axis.get_lines() for axis in axes.flat), key=len)
            drawing.legend(handles=lines, loc="outside upper right", ncols=2)
        mark_doubt(drawing, summary)
    return "The standard leads, in the layout of a clinical printout."
