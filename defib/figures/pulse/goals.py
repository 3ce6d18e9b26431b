"""A goal's progress from the conventional pulse, and dose–response curves."""

import numpy as np

from defib.figures.content import Report
from defib.figures.pulse.waveform import in_joules
from defib.figures.stored import Summary, Table
from defib.figures.style import COLOURS, GREY, literal


def draw_rounds(report: Report, file_name: str, history: Table, summary: Summary) -> str:
    goal = summary["goal"]
    joules = goal == "energy" and in_joules(summary)
    with report.figure(file_name, 5.5, 2.8) as drawing:
        axis = drawing.subplots()
        axis.plot(history["round"], history["measure"], ".-", label="best so far")
        if (start := summary.get("share_of_baseline")) is not None:
            axis.axhline(
                history["measure"][-1] / start,
                color=GREY,
                linestyle="--",
                label="best conventional pulse",
            )
        axis.set(xlabel="round", ylabel=goal + " (ms)" * (goal == "duration") + " (J)" * joules)
        axis.set_ylim(bottom=0)
        axis.locator_params(axis="x", integer=True)
        axis.grid()
        axis.legend(loc="lower left")
    return (
        f"The least {goal} that defibrillates with the margin, after each round. "
        "A rise is where true trials take over from rough ones."
    )


def draw_doses(report: Report, file_name: str, doses: Table, summary: Summary) -> str:
    with report.figure(file_name, 7.5, 3.4) as drawing:
        axis = drawing.subplots()
        for k, name in enumerate(dict.fromkeys(doses["pulse"])):
            rows = doses["pulse"] == name
            colour = "black" if name == "given pulse" else COLOURS[k % (len(COLOURS) - 1)]
            shares = 100 * doses["successes"][rows] / doses["shocks"][rows]
            axis.plot(doses["energy"][rows], shares, ".-", color=colour, label=literal(name))
            ends = summary.get("dose_response", {}).get(name, {}).get("energy_90_interval", [None])
            if None not in ends:
                axis.plot(ends, np.full(2, 105 + 3 * k), "|-", color=colour, linewidth=1)
        for level in (50, 90):
            axis.axhline(level, color=GREY, linestyle=":", linewidth=0.8)
        label = "energy" + " (J)" * in_joules(summary)
        axis.set(xlabel=label, ylabel="shocks that defibrillate (%)", xscale="log")
        axis.set_yticks(range(0, 101, 25))
        drawing.legend(loc="outside right upper")
    return (
        f"Success against energy, over {doses['shocks'][0]:.0f} shocks at different moments. "
        "The bars above are 95 % intervals of the energy for 90 % success."
    )
