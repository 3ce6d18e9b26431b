"""Robustness scans, trade-offs between duration and energy, and conventional pulses."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from defib.arrays import Floats
from defib.report.pulse.waveform import electrode_columns, label_pulse_axis, plot_steps
from defib.report.stored import Summary, Table, optional_table
from defib.report.style import COLOURS, GREY, figure, literal

_WORKS, _FAILS = COLOURS[0], COLOURS[1]
_ENERGY_LABEL = r"energy $\Vert u \Vert^2$"


def _rows(table: Table, chosen: Any) -> Table:
    return {name: column[chosen] for name, column in table.items()}


def _cell_edges(values: Floats) -> Floats:
    if len(values) == 1:
        return values + np.array([-0.5, 0.5])
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])


def draw_scan(path: Path, scan: Table, summary: Summary) -> str:
    keys = list(scan)[: list(scan).index("defibrillated")]
    works = scan["defibrillated"] == 1
    with figure(path, 6, 3.3 if len(keys) == 1 else 4.2) as drawing:
        axis = drawing.subplots()
        if len(keys) == 1:
            _scan_line(axis, _rows(scan, np.argsort(scan[keys[0]])), keys[0])
        else:
            _scan_plane(axis, scan[keys[0]], scan[keys[1]], works)
            axis.set_ylabel(literal(keys[1]))
        axis.set_xlabel(literal(keys[0]))
        patches = [
            Patch(color=_WORKS, label="defibrillates"),
            Patch(color=_FAILS, label="does not"),
        ]
        drawing.legend(handles=patches, loc="outside upper right", ncols=2)
    return f"Where the pulse defibrillates: in {works.sum()} of the {len(works)} cases tried."


def _scan_line(axis: Axes, scan: Table, key: str) -> None:
    works = scan["defibrillated"] == 1
    heights = scan.get("terminal_cost", works)
    edges = _cell_edges(scan[key])
    axis.stairs(
        works, edges, transform=axis.get_xaxis_transform(), fill=True, color=_WORKS, alpha=0.12
    )
    axis.plot(scan[key], heights, color=GREY, linewidth=0.8)
    axis.plot(scan[key][works], heights[works], "o", color=_WORKS)
    axis.plot(scan[key][~works], heights[~works], "X", color=_FAILS, markersize=5.5)
    if "terminal_cost" in scan:
        axis.set(ylabel="terminal cost", yscale="log" if np.any(heights > 0) else "linear")
    else:
        axis.set_yticks([0, 1], ["fails", "works"])


def _scan_plane(axis: Axes, first: Floats, second: Floats, works: Any) -> None:
    (across, column), (upward, row) = (np.unique(v, return_inverse=True) for v in (first, second))
    grid = np.full((len(upward), len(across)), np.nan)
    grid[row, column] = 1
    grid[row[~works], column[~works]] = 0
    colours = ListedColormap([_FAILS, _WORKS])
    edges = _cell_edges(across), _cell_edges(upward)
    axis.pcolormesh(*edges, grid, cmap=colours, vmin=0, vmax=1, alpha=0.3)
    axis.plot(first[works], second[works], "o", color=_WORKS, markersize=3, clip_on=False)
    axis.plot(first[~works], second[~works], "x", color=_FAILS, markersize=3.5, clip_on=False)


def draw_trade_off(path: Path, sweep: Table, summary: Summary) -> str:
    key, values = next(iter(sweep.items()))
    durations, energies = sweep["duration_ms"], sweep["pulse_norm"] ** 2
    colours = colormaps["viridis"](np.linspace(0, 0.88, len(values)))
    fails = sweep["defibrillated"] != 1
    pulses = optional_table(path.with_name("sweep-pulses.csv"))
    with figure(path, 8 if pulses else 5.5, 3.4) as drawing:
        axes = drawing.subplots(1, 2 if pulses else 1, squeeze=False)[0]
        axes[0].plot(durations, energies, color=GREY, linewidth=0.8)
        for run, value in enumerate(values):
            label = literal(value) if isinstance(value, str) else f"{value:g}"
            marker = "X" if fails[run] else "o"
            look = {"color": colours[run], "markersize": 6, "label": label}
            axes[0].plot(durations[run], energies[run], marker, **look)
            if pulses and np.any(rows := pulses["run"] == run):
                plot_steps(axes[1], _rows(pulses, rows), "u1", color=colours[run], linewidth=1.1)
        axes[0].set(xlabel="pulse duration $T$ (ms)", ylabel=_ENERGY_LABEL)
        axes[0].grid()
        if pulses:
            _label_first_electrode(axes[1], pulses)
        drawing.legend(loc="outside right upper", title=literal(key), ncols=1 + len(values) // 15)
    crosses = " Crosses mark pulses that do not defibrillate." if fails.any() else ""
    return f"Duration against energy of the optimal pulse, for each value of {key}.{crosses}"


def draw_baseline(path: Path, weakest: Table, summary: Summary) -> str:
    pulses = optional_table(path.with_name("baseline-pulses.csv"))
    with figure(path, 8 if pulses else 5.5, 3.8) as drawing:
        axes = drawing.subplots(1, 2 if pulses else 1, squeeze=False)[0]
        for index, shape in enumerate(dict.fromkeys(weakest["shape"])):
            colour = COLOURS[index % len(COLOURS)]
            own = _rows(weakest, weakest["shape"] == shape)
            own = _rows(own, np.argsort(own["duration_ms"]))
            energies = np.where(own["defibrillated"] == 1, own["energy"], np.nan)
            label = literal(shape.replace("_", " ")) + " (none found)" * int(
                np.isnan(energies).all()
            )
            axes[0].plot(own["duration_ms"], energies, "o-", color=colour, label=label)
            if pulses and np.any(rows := pulses["shape"] == shape):
                plot_steps(axes[1], _rows(pulses, rows), "u1", color=colour, linewidth=1.1)
        if summary.get("optimal_energy") and summary.get("optimal_duration_ms"):
            optimum = summary["optimal_duration_ms"], summary["optimal_energy"]
            axes[0].plot(*optimum, "*", color="k", markersize=10, label="designed pulse")
        if np.any(weakest["defibrillated"] == 1):
            axes[0].set_yscale("log")
        axes[0].set(xlabel="pulse duration $T$ (ms)", ylabel=_ENERGY_LABEL)
        axes[0].grid(which="both")
        if pulses:
            _label_first_electrode(axes[1], pulses)
        drawing.legend(loc="outside upper center", ncols=3)
    best = " Right: the weakest pulse of each shape." if pulses else ""
    return f"The least energy found to defibrillate, by shape and duration.{best}"


def _label_first_electrode(axis: Axes, pulses: Table) -> None:
    label_pulse_axis(axis)
    if len(electrode_columns(pulses)) > 1:
        axis.set_ylabel("current $u_1$")
