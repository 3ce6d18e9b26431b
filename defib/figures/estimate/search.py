"""How the search went: its trees and its cost."""

import math
from typing import Any

import numpy as np

from defib.figures.content import Report
from defib.figures.estimate.look import EXCITABILITY, add_colour_bar
from defib.figures.stored import Summary, Table
from defib.figures.style import GREY

_MOST_TREES = 40


def _draw_tree(axis: Any, tree: Table) -> None:
    x, y = tree["position"].argsort().argsort(), 100 * tree["share"]
    rows = {cluster: row for row, cluster in enumerate(tree["cluster"])}
    for row, within in enumerate(tree["within"]):
        if within in rows:
            ends = [row, rows[within]]
            axis.plot(x[ends], y[ends], color=GREY, linewidth=0.6, zorder=1)
    free = tree["unknown"] > 0
    colours = EXCITABILITY.to_rgba(tree["a"][free])
    axis.scatter(x[free], y[free], 22, colours, edgecolors="black", linewidths=0.4, clip_on=False)
    axis.set(title=f"stage {tree['stage'][0]:.0f}: {free.sum()}", xlim=(-1, len(x)), xticks=[])


def draw_trees(report: Report, summary: Summary) -> dict[str, str]:
    table = report.optional_table("tree.csv")
    if not table:
        return {}
    stages = np.unique(table["stage"])
    stages = stages[:: -math.ceil(len(stages) / _MOST_TREES)][::-1]
    columns = min(len(stages), 5)
    rows = math.ceil(len(stages) / columns)
    with report.figure("tree.png", 1.6 * columns + 1.6, 1.5 * rows + 0.8) as drawing:
        axes = drawing.subplots(rows, columns, sharey=True, squeeze=False)
        for axis, stage in zip(axes.flat, stages, strict=False):
            _draw_tree(
                axis, {key: column[table["stage"] == stage] for key, column in table.items()}
            )
        for axis in axes.flat[len(stages) :]:
            axis.set_axis_off()
        axes[0, 0].set(yscale="log", ylim=(min(70 * table["share"].min(), 7), 130))
        axes[0, 0].yaxis.set_major_formatter("{x:g}")
        axes[0, 0].minorticks_off()
        drawing.supylabel("cluster (% of the muscle)", size=9)
        add_colour_bar(drawing, axes)
    return {
        "tree.png": "The tree after each stage, with its number of unknowns. Each dot is one "
        "unknown, and hangs from the cluster that it was cut out of."
    }


def draw_history(report: Report, summary: Summary) -> dict[str, str]:
    table = report.optional_table("history.csv")
    if not {"evaluations", "cost"} <= table.keys():
        return {}
    with report.figure("history.png", 6, 2.8) as drawing:
        axis = drawing.subplots()
        axis.plot(table["evaluations"], table["cost"], marker="o", markersize=3)
        scale = "log" if table["cost"].min() > 0 else "linear"
        axis.set(xlabel="evaluations", ylabel="cost", yscale=scale)
        axis.grid(which="both")
    return {"history.png": "The cost against the number of beats simulated."}
