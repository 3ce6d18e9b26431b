"""The traces of probes."""

from defib.figures.content import Report
from defib.figures.stored import Summary, Table
from defib.figures.style import literal

_MOST_LABELS = 10


def draw_probes(report: Report, file_name: str, traces: Table, summary: Summary) -> str:
    (_, times), *probes = traces.items()
    unit = summary["potential"]["unit"]
    with report.figure(file_name, 7, 3) as drawing:
        axis = drawing.subplots()
        lines = [axis.plot(times, potential, linewidth=1.1)[0] for _, potential in probes]
        axis.set(xlabel="time (ms)", ylabel="potential $v$" + (f" ({unit})" if unit else ""))
        axis.margins(x=0)
        if len(probes) <= _MOST_LABELS:
            drawing.legend(lines, [literal(name) for name, _ in probes], loc="outside right upper")
    return "The potential at each probe."
