"""The figures of an estimate, or of a simulated ECG."""

from defib.figures.content import Report
from defib.figures.estimate.bullseye import draw_bullseye
from defib.figures.estimate.heart import draw_maps
from defib.figures.estimate.search import draw_history, draw_trees
from defib.figures.estimate.signals import draw_leads, draw_sensitivity
from defib.figures.estimate.uncertainty import draw_uncertainty


def draw(report: Report) -> dict[str, str]:
    """Draw what the folder has files for. Returns each figure's caption by its file's name."""
    summary = report.summary
    captions: dict[str, str] = {}
    maps = (draw_maps, draw_uncertainty, draw_bullseye)
    for part in (*maps, draw_leads, draw_trees, draw_history, draw_sensitivity):
        captions |= part(report, summary)
    return captions
