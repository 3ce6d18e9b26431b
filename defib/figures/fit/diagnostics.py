"""How sure a fit is, how its search went, and how the fitted cell answers pacing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from defib.figures.content import Report
from defib.figures.style import COLOURS, GREY, literal

_WIDEST_PERCENT = 100.0


def draw_parameters(report: Report, summary: Mapping[str, Any]) -> dict[str, str]:
    table, fitted = report.table("parameters.csv"), summary["parameters"]
    places, value = np.arange(len(fitted)), table["value"]
    size = np.where(value == 0, np.nan, np.abs(value))
    low, high = (
        np.clip(100 * (table[end] - value) / size, -_WIDEST_PERCENT, _WIDEST_PERCENT)
        for end in ("low", "high")
    )
    colours = [COLOURS[1] if name in summary["undetermined"] else COLOURS[0] for name in fitted]
    with report.figure("parameters.png", height=min(1.3 + 0.33 * len(fitted), 30)) as drawing:
        intervals, changes = drawing.subplots(1, 2, sharey=True)
        intervals.hlines(places, low, high, colours, linewidth=4)
        intervals.plot(0 * places, places, "k|", markersize=11)
        intervals.set_yticks(places, [literal(f"{name} = {x:.5g}") for name, x in fitted.items()])
        intervals.set(xlabel="95 % interval (% of the value)", ylim=(len(fitted) - 0.5, -0.5))
        for key, marker, label in (("cost_lowered", "<", "−10 %"), ("cost_raised", ">", "+10 %")):
            rise = table[key] - summary["cost"]
            if (shown := rise > 0).any():
                changes.semilogx(rise[shown], places[shown], marker, color=GREY, label=label)
        changes.set(xlabel="rise of the cost when it alone changes")
        changes.grid(axis="y")
        if changes.lines:
            decades = np.log10(changes.get_xlim())
            changes.set_xlim(10 ** np.floor(decades[0]), 10 ** np.ceil(decades[1]))
            changes.minorticks_off()
            drawing.legend(loc="outside upper right", ncols=2)
    return {
        "parameters.png": "Confidence intervals, cut off at ±100 %, and one-at-a-time "
        "sensitivities. Orange marks a parameter that the data do not determine."
    }


def draw_restitution(report: Report) -> dict[str, str]:
    table = report.table("restitution.csv")
    if not len(table["response"]):
        return {}
    usual = ("1:1", "2:2", "2:1")
    groups = {ratio: table["response"] == ratio for ratio in usual}
    groups["other"] = ~np.isin(table["response"], usual)
    with report.figure("restitution.png", height=3.2) as drawing:
        curve, pacing = drawing.subplots(1, 2, sharey=True)
        for colour, (label, rows) in zip(COLOURS, groups.items(), strict=False):
            if rows.any():
                durations = table["duration_ms"][rows]
                curve.plot(table["interval_ms"][rows], durations, ".", color=colour, label=label)
                pacing.plot(table["cycle_length_ms"][rows], durations, ".", color=colour)
        curve.set(xlabel="diastolic interval (ms)", ylabel="action potential duration (ms)")
        pacing.set(xlabel="cycle length (ms)")
        drawing.legend(loc="outside upper center", ncols=4)
    return {
        "restitution.png": "The fitted cell after 40 stimuli, paced ever faster until it "
        "skips beats. 2:1 means two stimuli for each beat, and 2:2 beats that alternate."
    }


def draw_convergence(report: Report) -> dict[str, str]:
    history = report.table("history.csv")
    positive = history["best"] > 0
    if not positive.any():
        return {}
    with report.figure("convergence.png", height=3.0) as drawing:
        axis = drawing.subplots()
        if "best_of_start" in history:
            axis.plot(
                history["evaluation"], history["best_of_start"], ".", color=GREY, markersize=2
            )
        axis.step(history["evaluation"][positive], history["best"][positive], where="post")
        axis.set(xlabel="evaluations", ylabel="cost", yscale="log")
        axis.grid()
    starts = " Dots show each start by itself." if "best_of_start" in history else ""
    return {"convergence.png": f"The lowest cost so far.{starts}"}
