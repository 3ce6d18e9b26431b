"""The 26 segments, seen from the apex."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle, Wedge

from defib.figures.content import Report
from defib.figures.estimate.look import EXCITABILITY, PROBABILITY, add_colour_bar, mark_map
from defib.figures.stored import Summary
from defib.figures.style import GREY


def _place(segment: int) -> tuple[float, float, float]:
    """The outer radius, middle angle and width in degrees. The septum is on the left."""
    if segment <= 12:
        return 4 - (segment - 1) // 6, 90 + 60 * (segment - 1), 60
    if segment <= 16:
        return 2, 90 + 90 * (segment - 13), 90
    if segment == 17:
        return 1, 0, 360
    level, wall = divmod(segment - 18, 3)
    return 7.2 - level, 148 + 32 * wall, 32


def _draw_segment(axis: Any, segment: int, scale: Any, value: float, infarcted: float) -> None:
    radius, angle, width = _place(segment)
    look = {"facecolor": scale.to_rgba(np.array(value)), "edgecolor": GREY, "linewidth": 0.6}
    if segment == 17:
        axis.add_patch(Circle((0, 0), radius, **look))
    else:
        axis.add_patch(Wedge((0, 0), radius, angle - width / 2, angle + width / 2, width=1, **look))
    middle = (radius - 0.5) * (segment != 17) * np.exp(1j * np.radians(angle))
    label = f"{segment}\n{infarcted:.0%}" if infarcted >= 0.005 else str(segment)
    colour = "white" if scale.norm(value) > 0.65 else "black"
    axis.text(middle.real, middle.imag, label, ha="center", va="center", size=6, color=colour)


def draw_bullseye(report: Report, summary: Summary) -> dict[str, str]:
    table = report.optional_table("segments.csv")
    if not table:
        return {}
    panels = {"estimate": "", "truth": "_true"} if "a_true" in table else {"": ""}
    # Where the map is one of many, its probability says more than the map.
    likely = "probability" in table and "a_true" not in table
    scale, shown = (PROBABILITY, "probability") if likely else (EXCITABILITY, "a")
    with report.figure("bullseye.png", 4 * len(panels) + 1, 3.6) as drawing:
        axes = drawing.subplots(1, len(panels), squeeze=False)[0]
        for axis, (title, suffix) in zip(axes, panels.items(), strict=True):
            columns = (table[key] for key in ("segment", shown + suffix, "infarct" + suffix))
            for segment, value, infarcted in zip(*columns, strict=True):
                _draw_segment(axis, int(segment), scale, value, infarcted)
            for x, y, wall in ((0, 4.4, "anterior"), (0, -4.5, "inferior")):
                axis.text(x, y, wall, ha="center", va="center", color=GREY)
            axis.set(xlim=(-7.3, 4.1), ylim=(-5.5, 5.5), aspect="equal", title=title)
            axis.set_axis_off()
        if likely:
            drawing.colorbar(scale, ax=axes, label="probability of infarct", shrink=0.7)
        else:
            add_colour_bar(drawing, axes)
        mark_map(drawing, summary)
    return {
        "bullseye.png": f"The mean of {'the probability' if likely else 'a'} in each segment, "
        "and the part of it that is infarcted on the map. "
        "Segments 18 to 26 are the right ventricle's free wall."
    }
