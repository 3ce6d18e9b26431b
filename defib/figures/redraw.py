"""Drawing a result's figures and report from the files of its folder."""

import importlib
from pathlib import Path

from defib.base.errors import InputError
from defib.figures.html import write_report
from defib.figures.stored import read_summary

_PULSE_JOBS = ("simulate", "design", "scan", "sweep", "baseline", "verify")
_DRAWN_BY = {"fit": "fit", "estimate": "estimate", **dict.fromkeys(_PULSE_JOBS, "pulse")}


def report(folder: str | Path) -> Path:
    """Draw the figures of a result folder again. Returns the path of its `report.html`."""
    folder = Path(folder)
    summary = read_summary(folder)
    package = _DRAWN_BY.get(str(summary["job"]))
    if package is None:
        raise InputError(f"{folder / 'summary.json'}: unknown job {summary['job']!r}")
    try:
        captions = importlib.import_module(f"defib.figures.{package}").draw(folder)
    except KeyError as error:
        raise InputError(f"{folder}: cannot be drawn, as its files lack {error}") from error
    return write_report(folder, summary, captions)
