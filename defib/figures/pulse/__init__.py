"""The figures of simulations, pulse designs and the studies around them."""

from collections.abc import Callable

from defib.figures.content import Report
from defib.figures.pulse import conductor, goals, probes, search, studies, tissue, waveform
from defib.figures.stored import Summary, Table

#: By figure: the table that it shows, and the function that draws it and returns its caption.
Figures = dict[str, tuple[str, Callable[[Report, str, Table, Summary], str]]]

_FINDINGS: Figures = {
    "scan.png": ("scan.csv", studies.draw_scan),
    "trade-off.png": ("sweep.csv", studies.draw_trade_off),
    "dose.png": ("dose.csv", goals.draw_doses),
    "baseline.png": ("baseline.csv", studies.draw_baseline),
    "derivatives.png": ("derivatives.csv", search.draw_derivative_check),
    "pulse.png": ("pulse.csv", waveform.draw_pulse),
    "delivery.png": ("electrodes.csv", conductor.draw_delivery),
    "exposure.png": ("exposure.csv", conductor.draw_exposure),
    "probes.png": ("probes.csv", probes.draw_probes),
}
_SEARCH: Figures = {
    "duration.png": ("durations.csv", search.draw_durations),
    "convergence.png": ("history.csv", search.draw_convergence),
}
_ROUNDS: Figures = {"convergence.png": ("history.csv", goals.draw_rounds)}


def draw(report: Report) -> dict[str, str]:
    """Draw each figure for which the folder has data. Returns the captions by file name."""
    summary = report.summary

    def draw_all(figures: Figures) -> dict[str, str]:
        return {
            name: draw_one(report, name, table, summary)
            for name, (source, draw_one) in figures.items()
            if (table := report.optional_table(source))
        }

    captions = draw_all(_FINDINGS) | tissue.draw_fields(report, summary)
    if summary["job"] != "design":
        return captions
    captions = (
        {"pulse.png": captions["pulse.png"]} | captions if "pulse.png" in captions else captions
    )
    return captions | draw_all(_ROUNDS if "goal" in summary else _SEARCH)
