"""Leads against time, and the spread of the action potential."""

import math

import numpy as np

from defib.figures.content import Report
from defib.figures.estimate.twelve_leads import draw_twelve_leads
from defib.figures.stored import Summary
from defib.figures.style import COLOURS, GREY, literal
from defib.signals.ecg_names import is_standard

_MOST_LEADS = 132


def draw_leads(report: Report, summary: Summary) -> dict[str, str]:
    captions = {}
    for beat in range(1, summary["beats"] + 1):
        end = "" if beat == 1 else f"-{beat}"
        tables = {
            stem: table
            for stem in ("measured", "fitted", "ecg")
            if (table := report.optional_table(f"{stem}{end}.csv"))
        }
        if not tables:
            continue
        first = next(iter(tables.values()))
        times, names = first["time_ms"], list(first)[1:]
        if len(names) >= 6 and all(map(is_standard, names)):
            file = f"leads{end}.png"
            captions[file] = draw_twelve_leads(report, summary, file, tables)
            continue
        names = names[:: math.ceil(len(names) / _MOST_LEADS)]
        rows = 3 if len(names) <= 12 else 8 if len(names) > 60 else 6
        rows = min(rows, len(names))
        columns = math.ceil(len(names) / rows)
        heights = np.array([table[name] for table in tables.values() for name in names])
        heights = np.nan_to_num(heights)
        low, span = min(heights.min(), 0), np.ptp(np.append(heights, 0)) or 1.0
        # One pair of axes for all leads, as a hundred of them would take seconds to lay out.
        with report.figure(f"leads{end}.png", 9, min(1.3 * rows + 0.8, 6.5)) as drawing:
            axis = drawing.subplots()
            for number, name in enumerate(names):
                column, row = divmod(number, rows)
                x = column + 0.9 * times / times[-1]
                for stem, table in tables.items():
                    y = (table[name] - low) / span - row
                    colour = GREY if stem == "measured" else COLOURS[stem == "fitted"]
                    axis.plot(x, y, color=colour, lw=0.8, label=None if number else stem)
                size = 9 if columns < 6 else 6
                axis.text(column, 0.95 - row, literal(name), size=size, va="top")
            axis.set(xlim=(-0.02, columns), ylim=(0.95 - rows, 1.02))
            axis.set_axis_off()
            if len(tables) > 1:
                drawing.legend(loc="outside upper right", ncols=2)
        shown = f"{len(names)} of {summary['leads']}" if len(names) < summary["leads"] else "The"
        captions[f"leads{end}.png"] = (
            f"{shown} leads of beat {beat}. Each is {times[-1]:g} ms wide, and the rows are "
            f"{f'{span:.2g} ' + summary['signal_unit']} apart."
        )
    return captions


def draw_sensitivity(report: Report, summary: Summary) -> dict[str, str]:
    table = report.optional_table("sensitivity.csv")
    if not table:
        return {}
    means = summary["sensitivity"]
    with report.figure("sensitivity.png", 9, 2.3) as drawing:
        axes = drawing.subplots(1, len(means), sharey=True)
        for axis, (name, average) in zip(axes, means.items(), strict=True):
            times, mean, spread = (
                table[k] for k in ("time_ms", f"{name}_mean", f"{name}_deviation")
            )
            axis.fill_between(times, mean - spread, mean + spread, alpha=0.3, linewidth=0)
            axis.plot(times, mean)
            axis.set(title=f"{name}: {average:.3f}", xlabel="time (ms)")
        axes[0].set_ylabel("v")
    return {
        "sensitivity.png": "The action potential's mean and standard deviation as one constant "
        "varies. The titles give the deviation's average."
    }
