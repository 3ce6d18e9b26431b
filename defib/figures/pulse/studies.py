"""Robustness scans, trade-offs between duration and energy, and conventional pulses."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from defib.figures.content import Report
from defib.figures.pulse.waveform import (
    electrode_columns,
    label_pulse_axis,
    plot_steps,
    pulse_label,
)
from defib.figures.stored import Summary, Table
from defib.figures.style import COLOURS, GREY, literal

_ENERGY_LABEL = r"energy $\Vert u \Vert^2$"
_OUTCOMES = {
    "dies": (COLOURS[0], "o"),
    "dies late": (COLOURS[5], "s"),
    "returns": (COLOURS[4], "^"),
    "persists": (COLOURS[1], "X"),
    "diverged": (GREY, "v"),
}


def draw_scan(report: Report, file_name: str, scan: Table, summary: Summary) -> str:
    scan = {name: column[np.argsort(scan["value"])] for name, column in scan.items()}
    values, norms = scan["value"], scan["final_norm"]
    edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    needless = scan["dies_unshocked"] == 1
    with report.figure(file_name, 7, 3.3) as drawing:
        axis = drawing.subplots()
        axis.plot(values, norms, color=GREY, linewidth=0.8)
        for outcome, (colour, marker) in _OUTCOMES.items():
            if np.any(rows := scan["outcome"] == outcome):
                axis.plot(values[rows], norms[rows], marker, color=colour, label=outcome)
            for row in np.flatnonzero(rows):
                axis.axvspan(*edges[row : row + 2], color=colour, alpha=0.13, linewidth=0)
        if needless.any():
            ring: dict[str, Any] = {"color": "k", "fillstyle": "none", "markersize": 9}
            axis.plot(values[needless], norms[needless], "o", label="dies with no shock", **ring)
        if summary.get("nominal") is not None:
            axis.axvline(summary["nominal"], color="k", linestyle=":", linewidth=1, label="nominal")
        quantity = summary["quantity"]
        label = "shift of the shock (ms)" if quantity == "shift" else literal(quantity)
        axis.set(xlabel=label, ylabel=r"$\Vert v(t_f) \Vert$")
        axis.set_yscale("log" if np.any(norms > 0) else "linear")
        axis.margins(0.02, 0.08)
        drawing.legend(loc="outside upper center", ncols=4 if needless.any() else 6)
    works = int(np.sum(scan["defibrillated"] == 1))
    return f"What becomes of the wave. The pulse defibrillates in {works} of {len(values)} cases."


def draw_trade_off(report: Report, file_name: str, sweep: Table, summary: Summary) -> str:
    durations, energies, fails = sweep["duration_ms"], sweep["energy"], sweep["defibrillated"] != 1
    colours = colormaps["viridis"](np.linspace(0, 0.88, len(durations)))
    with report.figure(file_name, 8, 3.4) as drawing:
        costs, pulses = drawing.subplots(1, 2)
        costs.plot(durations, energies, color=GREY, linewidth=0.8)
        for run, value in enumerate(sweep["value"]):
            label = literal(value) if isinstance(value, str) else f"{value:g}".replace("inf", "∞")
            look = {"color": colours[run], "markersize": 6, "label": label}
            costs.plot(durations[run], energies[run], "X" if fails[run] else "o", **look)
            _plot_pulse_file(pulses, report, sweep["pulse_file"][run], colours[run])
        costs.set(xlabel="pulse duration $T$ (ms)", ylabel=_ENERGY_LABEL)
        costs.grid()
        key = summary["key"]
        drawing.legend(loc="outside right upper", title=literal(key), ncols=1 + len(fails) // 15)
    crosses = " Crosses mark pulses that do not defibrillate." if fails.any() else ""
    return f"Duration against energy, and the optimal pulses, for each value of {key}.{crosses}"


def draw_baseline(report: Report, file_name: str, weakest: Table, summary: Summary) -> str:
    names = [literal(name.replace("_", " ")) for name in weakest["waveform"]]
    key = "energy_j" if "energy_j" in weakest else "energy"
    energies, files = list(weakest[key]), list(weakest["pulse_file"])
    palette = (*COLOURS[:-1], GREY, "#8c510a")
    colours = [palette[row % len(palette)] for row in range(len(names))]
    own = summary.get(key if "goal" in summary else f"pulse_{key}")
    notes = [
        f"{energy:,.0f}".replace(",", " ") if energy >= 1000 else f"{energy:.3g}"
        for energy in [*energies, own or 0]
    ]
    for row in range(len(names)):
        if weakest["found"][row] != 1:
            notes[row] = "none found"
        elif weakest["within_bounds"][row] != 1:
            notes[row] += " *"
    if own is not None:
        names.append("designed pulse" if "goal" in summary else "given pulse")
        energies.append(own)
        files, colours = [*files, "pulse.csv"], [*colours, "black"]
    with report.figure(file_name, 8, max(3.3, 0.45 * len(names) + 0.7)) as drawing:
        costs, pulses = drawing.subplots(1, 2, width_ratios=(2, 3))
        bars = costs.barh(range(len(names)), np.nan_to_num(energies), 0.6, color=colours)
        costs.bar_label(bars, notes[: len(names)], padding=3, fontsize=8)
        costs.set_yticks(range(len(names)), [name.replace(" ", "\n", 1) for name in names])
        costs.set(xlabel=_ENERGY_LABEL if key == "energy" else "delivered energy (J)", xmargin=0.35)
        costs.set_xlim(left=0)
        costs.locator_params(axis="x", nbins=4)
        costs.invert_yaxis()
        for file, colour in zip(files, colours, strict=True):
            _plot_pulse_file(pulses, report, file, colour)
    stars = " A star marks a pulse outside the bounds." if "*" in "".join(notes) else ""
    return f"The weakest conventional pulses that were found to defibrillate.{stars}"


def _plot_pulse_file(axis: Axes, report: Report, name: Any, colour: Any) -> None:
    """The currents in a file beside the figure, if the row names one."""
    named = isinstance(name, str) and Path(name).name
    pulse = report.optional_table(named) if named else {}
    label_pulse_axis(axis, pulse_label(report.summary))
    for k, column in enumerate(electrode_columns(pulse)):
        plot_steps(axis, pulse, column, color=colour, linewidth=1.1, linestyle="--" if k else "-")
        if k:
            axis.set_ylabel(f"{pulse_label(report.summary, 0, 'u_1')}, the others dashed")
