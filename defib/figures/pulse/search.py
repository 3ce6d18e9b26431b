"""How the optimisation went: the search in T, Newton's convergence, and the derivative check."""

import numpy as np
from matplotlib.axes import Axes

from defib.base.arrays import Booleans, Floats, Integers
from defib.figures.content import Report
from defib.figures.stored import Summary, Table
from defib.figures.style import COLOURS, GREY


def _levels(table: Table) -> list[tuple[str, str, Booleans]]:
    """Label, colour and rows of each time step that was used, the finest first."""
    return [
        (f"time step {step:g} ms", COLOURS[index % len(COLOURS)], table["step_ms"] == step)
        for index, step in enumerate(np.unique(table["step_ms"]))
    ]


def _log_if_wide(axis: Axes, values: Floats) -> None:
    values = values[np.isfinite(values)]
    if values.size and 0 < 20 * values.min() < values.max():
        axis.set_yscale("log")


def draw_durations(report: Report, file_name: str, solves: Table, summary: Summary) -> str:
    durations, values = solves["duration_ms"], solves["objective"]
    reach = 0.035 * (np.ptp(durations) or durations[0]) * np.array([[-1], [1]])
    with report.figure(file_name, 5.5, 3.4) as drawing:
        axis = drawing.subplots()
        for label, colour, rows in _levels(solves)[::-1]:
            axis.plot(durations[rows], values[rows], "o", color=colour, label=label)
        if summary.get("duration_ms") and summary.get("objective") is not None:
            duration, value = summary["duration_ms"], summary["objective"]
            label = f"result: $T$ = {duration:.4g} ms, $J$ = {value:.5g}"
            axis.plot(duration, value, "o", color="k", fillstyle="none", markersize=11, label=label)
        _log_if_wide(axis, values)
        axis.margins(0.08, 0.1)
        axis.set(xlim=axis.get_xlim(), ylim=axis.get_ylim())
        for _, colour, rows in _levels(solves):
            tangents = values[rows] + reach * solves["slope"][rows]
            axis.plot(durations[rows] + reach, tangents, color=colour, linewidth=0.9)
        axis.set(xlabel="pulse duration $T$ (ms)", ylabel="least cost $G(T)$")
        axis.grid()
        axis.legend()
    return "The least cost found at each duration that was tried. Strokes show the slope G′(T)."


def draw_convergence(report: Report, file_name: str, history: Table, summary: Summary) -> str:
    starts = np.flatnonzero(np.diff(history["solve"], prepend=np.nan) != 0)
    solves = np.split(np.arange(len(history["iteration"])), starts[1:])
    labels = {"objective": "cost $J$", "residual": r"optimality residual $\Vert F \Vert$"}
    with report.figure(file_name, 7, 4.2) as drawing:
        axes = drawing.subplots(2, sharex=True)
        for axis, (column, name) in zip(axes, labels.items(), strict=True):
            for label, colour, in_level in _levels(history)[::-1]:
                for index, rows in enumerate(rows for rows in solves if in_level[rows[0]]):
                    look = {"color": colour, "markersize": 3, "linewidth": 1}
                    axis.plot(rows, history[column][rows], ".-", label=label * (index == 0), **look)
            _log_if_wide(axis, history[column][history[column] > 0])
            axis.set_ylabel(name)
            axis.grid(axis="y")
        axes[1].set_xlabel("Newton iterations in all")
        axes[1].locator_params(axis="x", integer=True)
        _mark_durations(axes[0], starts, history["duration_ms"])
        drawing.legend(*axes[0].get_legend_handles_labels(), loc="outside lower right", ncols=4)
    return "Convergence of the trust-region Newton method, with one line for each solve."


def _mark_durations(axis: Axes, starts: Integers, durations: Floats) -> None:
    marked = [starts[0]]
    for start in starts:
        if start - marked[-1] > 0.06 * len(durations):
            marked.append(start)
    top = axis.secondary_xaxis("top")
    top.set_xticks(marked, [f"{durations[start]:.4g}" for start in marked])
    top.set_xlabel("pulse duration $T$ (ms)")


def draw_derivative_check(report: Report, file_name: str, errors: Table, summary: Summary) -> str:
    steps, gradient = errors["epsilon"], errors["gradient_relative"]
    with report.figure(file_name, 5.5, 3.6) as drawing:
        axis = drawing.subplots()
        axis.loglog(steps, gradient, "o-", label="gradient", nonpositive="mask")
        axis.loglog(
            steps, errors["hessian_relative"], "s-", label="Hessian action", nonpositive="mask"
        )
        axis.set(xlabel="step $ε$", ylabel="relative error", ylim=axis.get_ylim())
        if np.any(small := (gradient > 0) & (gradient < 0.1)):
            guide = np.min(gradient[small] / steps[small] ** 2)
            axis.plot(steps, guide / 5 * steps**2, "--", color=GREY, linewidth=0.9, label="$∝ ε^2$")
        axis.grid()
        axis.legend()
    return (
        "Derivatives against central differences. With exact derivatives the errors fall along "
        "the dashed slope, until rounding and the solver's tolerance take over."
    )
