"""Data beside model, for phase durations, restitution, ODE experiments and yields."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from defib.figures.content import Report
from defib.figures.style import COLOURS, GREY, literal

_MOST_PANELS = 24


def draw_phases(report: Report, summary: Mapping[str, Any]) -> dict[str, str]:
    fit, curves = report.table("fit.csv"), report.table("curves.csv")
    events = curves["event"] == 1
    wanted = curves["time_ms"][events][0] + np.cumsum([0.0, *fit["data"]])
    with report.figure("fit.png", height=3.4) as drawing:
        axis = drawing.subplots()
        axis.plot(curves["time_ms"], curves["v"], label="potential v")
        axis.plot(curves["time_ms"], curves["w"], label="gate w")
        heights = np.append(curves["v"][events][:-1], curves["w"][events][-1])
        axis.plot(curves["time_ms"][events], heights, "ko", label="ends of the model's phases")
        axis.vlines(wanted, 0, 1, GREY, ":", linewidth=1, label="ends of the wanted phases")
        axis.set(xlabel="time (ms)")
        drawing.legend(loc="outside upper center", ncols=4)
    rows = zip(fit["phase"], fit["model"], fit["data"], strict=True)
    lengths = "; ".join(f"{name} {model:.6g} ms (wanted {data:g})" for name, model, data in rows)
    return {"fit.png": f"The fitted action potential: {lengths}."}


def draw_durations(report: Report, summary: Mapping[str, Any]) -> dict[str, str]:
    fit = report.table("fit.csv")
    by_interval = "interval_ms" in fit
    rate = fit["interval_ms" if by_interval else "cycle_length_ms"]
    with report.figure("fit.png", height=3.2) as drawing:
        axis = drawing.subplots()
        axis.plot(rate, fit["data"], "o", color=GREY, label="data")
        axis.plot(rate, fit["model"], "+", color=COLOURS[1], markersize=10, label="model")
        axis.set(xlabel="diastolic interval (ms)" if by_interval else "cycle length (ms)")
        axis.set(ylabel="action potential duration (ms)")
        drawing.legend(loc="outside upper center", ncols=2)
    return {"fit.png": "The measured durations, and those of the fitted cell."}


def draw_experiments(report: Report, summary: Mapping[str, Any]) -> dict[str, str]:
    fit, curves = report.table("fit.csv"), report.table("curves.csv")
    names = list(dict.fromkeys(fit["quantity"]))
    shown, experiments = names[:_MOST_PANELS], np.unique(fit["experiment"])
    columns = min(3, len(shown))
    rows = -(-len(shown) // columns)
    with report.figure("fit.png", height=1.0 + 2.1 * rows) as drawing:
        lines = {}
        for place, name in enumerate(shown, 1):
            axis = drawing.add_subplot(rows, columns, place)
            for index, number in enumerate(experiments):
                colour = COLOURS[index % len(COLOURS)]
                dots = (fit["quantity"] == name) & (fit["experiment"] == number)
                line = (curves["quantity"] == name) & (curves["experiment"] == number)
                axis.plot(fit["time"][dots], fit["data"][dots], "o", color=colour, markersize=3.5)
                (lines[f"experiment {number:.0f}"],) = axis.plot(
                    curves["time"][line], curves["model"][line], color=colour, linewidth=1.1
                )
            axis.set(title=literal(str(name)), xlabel="time")
        if 1 < len(lines) <= len(COLOURS):
            drawing.legend(lines.values(), lines, loc="outside upper center", ncols=4)
    more = f" The first {len(shown)} of {len(names)} quantities." if shown != names else ""
    return {"fit.png": f"Measurements (dots) and the fitted model (lines).{more}"}


def draw_yields(report: Report, summary: Mapping[str, Any]) -> dict[str, str]:
    fit = report.table("fit.csv")
    numbers = np.arange(1, len(fit["data"]) + 1)
    with report.figure("fit.png", height=3.2) as drawing:
        axis = drawing.subplots()
        axis.bar(numbers, fit["data"], color=GREY, alpha=0.6, label="data")
        axis.plot(numbers, fit["model"], "o", label="model")
        axis.set(xlabel="sequence", ylabel="productive yield")
        drawing.legend(loc="outside upper center", ncols=2)
    return {"fit.png": "The share of complete transcripts of each sequence."}
