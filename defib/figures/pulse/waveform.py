"""Pulses against time."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from defib.figures.content import Report
from defib.figures.stored import Summary, Table
from defib.figures.style import COLOURS, GREY, literal

TIME_LABEL = "time from the start of the shock (ms)"
_MOST_PANELS = 4


def electrode_columns(pulse: Table) -> list[str]:
    return [name for name in pulse if re.fullmatch(r"u\d+", name)]


def plot_steps(axis: Axes, table: Table, column: str, **look: Any) -> None:
    """A column that is constant from each `start_ms` to its `end_ms`."""
    edges = np.append(table["start_ms"], table["end_ms"][-1])
    axis.stairs(table[column], edges, **{"linewidth": 1.4, **look})


def pulse_label(summary: Summary, column: int | None = None, symbol: str = "u") -> str:
    """For one column of the pulse, or for all."""
    units = summary.get("pulse_units") or [""]
    units = set(units if column is None or len(units) == 1 else [units[column]])
    if len(units) > 1:
        return f"current or voltage ${symbol}$"
    return {"": "current ${}$", "mA": "current ${}$ (mA)", "V": "voltage ${}$ (V)"}[
        units.pop()
    ].format(symbol)


def in_joules(summary: Summary) -> bool:
    """Whether baselines and goals count energy so."""
    return all(summary.get("pulse_units") or [""])


def label_pulse_axis(axis: Axes, label: str = "pulse $u$") -> None:
    axis.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    axis.set(xlabel=TIME_LABEL, ylabel=label)
    axis.use_sticky_edges = False
    axis.margins(x=0.02, y=0.08)


def draw_pulse(report: Report, file_name: str, pulse: Table, summary: Summary) -> str:
    names = electrode_columns(pulse)
    with report.figure(
        file_name, 7, 1.7 + 1.3 * len(names) if len(names) <= _MOST_PANELS else 4
    ) as drawing:
        if len(names) <= _MOST_PANELS:
            panels = list(drawing.subplots(len(names), sharex=True, squeeze=False)[:, 0])
            bounded = _draw_panels(panels, pulse, report.optional_table("bounds.csv"), summary)
        else:
            _draw_array(drawing.subplots(), pulse, pulse_label(summary))
            panels, bounded = [], False
        if len(names) > 1:
            for axis, title in zip(panels, summary.get("electrodes", ()), strict=False):
                axis.set_title(literal(title), loc="left")
    caption = f"The pulse, {pulse['end_ms'][-1]:.4g} ms long."
    return caption + (" Dashed lines are its bounds." if bounded else "")


def _draw_panels(axes: list[Axes], pulse: Table, bounds: Table, summary: Summary) -> bool:
    bounded = False
    for axis, name, colour in zip(axes, electrode_columns(pulse), COLOURS, strict=False):
        plot_steps(axis, pulse, name, color=colour, alpha=0.15, fill=True, linewidth=0)
        plot_steps(axis, pulse, name, color=colour, zorder=3)
        for side in (f"lower{name[1:]}", f"upper{name[1:]}"):
            # A bound far from the pulse would only flatten the picture.
            near = np.abs(bounds.get(side, np.inf)) <= 3 * np.abs(pulse[name]).max()
            if np.any(near):
                shown = {**bounds, side: np.where(near, bounds[side], np.nan)}
                look = {"color": GREY, "linestyle": "--", "linewidth": 0.8, "baseline": None}
                plot_steps(axis, shown, side, **look)
                bounded = True
        symbol = f"u_{name[1:]}" if len(axes) > 1 else "u"
        label_pulse_axis(axis, pulse_label(summary, int(name[1:]) - 1, symbol))
        axis.label_outer()
    return bounded


def _draw_array(axis: Axes, pulse: Table, label: str) -> None:
    currents = np.array([pulse[name] for name in electrode_columns(pulse)])
    limit = np.abs(currents).max() or 1.0
    times, rows = np.append(pulse["start_ms"], pulse["end_ms"][-1]), np.arange(len(currents) + 1)
    image = axis.pcolormesh(times, rows + 0.5, currents, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axis.set(xlabel=TIME_LABEL, ylabel="electrode")
    axis.locator_params(axis="y", integer=True)
    axis.figure.colorbar(image, ax=axis, label=label)
