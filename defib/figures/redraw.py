"""Drawing a result's figures: into its folder with the report, or one by one in memory."""

import importlib
from pathlib import Path
from typing import Any

from defib.base.errors import InputError
from defib.base.record import Record
from defib.figures.content import FolderReport, MemoryReport, Report
from defib.figures.html import write_report

_PULSE_JOBS = ("simulate", "design", "scan", "sweep", "baseline", "verify", "field")
_DRAWN_BY = {"fit": "fit", "estimate": "estimate", **dict.fromkeys(_PULSE_JOBS, "pulse")}


def _draw(content: Report) -> dict[str, str]:
    package = _DRAWN_BY[content.summary["job"]]
    return importlib.import_module(f"defib.figures.{package}").draw(content)


def report(folder: str | Path) -> Path:
    """Draw the figures of the result `folder` again. Returns the path of its `report.html`.

    >>> defib.report("results/reentry-design")
    """
    folder = Path(folder)
    content = FolderReport(folder)
    if str(job := content.summary["job"]) not in _DRAWN_BY:
        raise InputError(f"{folder / 'summary.json'}: unknown job {job!r}")
    try:
        captions = _draw(content)
    except KeyError as error:
        raise InputError(f"{folder}: cannot be drawn, as its files lack {error}") from error
    return write_report(folder, content.summary, captions)


def plot(record: Record, name: str | None) -> Any:
    from matplotlib import pyplot

    content = MemoryReport(record)
    names = [file.removesuffix(".png") for file in _draw(content)]
    wanted = next(iter(names), "") if name is None else str(name).removesuffix(".png")
    chosen = content.figures.pop(f"{wanted}.png", None)
    for other in content.figures.values():
        pyplot.close(other)
    if chosen is None:
        raise InputError(f"no figure {wanted!r}; this result has {', '.join(names) or 'none'}")
    return chosen
