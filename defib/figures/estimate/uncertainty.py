"""How sure an estimate is, on the surface of the heart."""

import numpy as np

from defib.figures.content import Report
from defib.figures.estimate.heart import heart_views, layout
from defib.figures.estimate.look import mark_doubt
from defib.figures.stored import Summary


def _draw_probability(report: Report, summary: Summary) -> dict[str, str]:
    values, views = (
        report.fields.node_fields["probability"],
        heart_views(report.fields.mesh, summary),
    )
    width, widths = layout(views)
    with report.figure("uncertainty.png", width, 2.4) as drawing:
        row = drawing.subplots(1, len(views), squeeze=False, width_ratios=widths)[0]
        for axis, (name, view) in zip(row, views.items(), strict=True):
            shown = view.draw(axis, values, "Purples", (0, 1))
            view.outline(axis, values, 0.5)
            axis.set_title(name)
        drawing.colorbar(shown, ax=row, label="probability of infarct", shrink=0.7)
        mark_doubt(drawing, summary)
    return {"uncertainty.png": "The probability of infarct, with a line at one half."}


def draw_uncertainty(report: Report, summary: Summary) -> dict[str, str]:
    if "least_visible" not in summary:
        return _draw_probability(report, summary) if summary.get("method") == "clinical" else {}
    stored = report.fields
    fields, views = stored.node_fields, heart_views(stored.mesh, summary)
    doublings = np.log2(np.maximum(fields["visibility"], 1.0))
    rows = (
        (fields["probability"], "Purples", (0, 1), 0.5, "probability of infarct"),
        (doublings, "cividis", (0, 8), np.log2(summary["least_visible"]), "visibility"),
    )
    width, widths = layout(views)
    with report.figure("uncertainty.png", width, 4.1) as drawing:
        axes = drawing.subplots(2, len(views), squeeze=False, width_ratios=widths)
        for row, (values, colours, limits, level, label) in zip(axes, rows, strict=True):
            for axis, (name, view) in zip(row, views.items(), strict=True):
                shown = view.draw(axis, values, colours, limits)
                view.outline(axis, values, level)
                axis.set_title(name)
            bar = drawing.colorbar(shown, ax=row, label=label, shrink=0.8)
        bar.set_ticks(range(0, 9, 2), labels=[str(2**k) for k in range(0, 9, 2)])
        mark_doubt(drawing, summary)
    return {
        "uncertainty.png": "Above, the probability of infarct, with a line at one half. Below, by "
        "how many deviations of their errors the leads would move for a scar of 1 % of the muscle "
        f"there. They cannot see it below {summary['least_visible']:g}, which a line marks."
    }
