"""Recordings beside the fitted cell, and what their preparation found."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from defib.figures.content import Report
from defib.figures.style import COLOURS, GREY, literal

_MOST_RECORDINGS = 12
_BEATS_SHOWN = 6


def draw_recordings(report: Report, summary: Mapping[str, Any]) -> dict[str, str]:
    recordings = summary["recordings"][:_MOST_RECORDINGS]
    sources = report.arrays("preparation.npz")
    _draw_fit(report, recordings, sources)
    _draw_preparation(report, recordings, sources)
    return {
        "fit.png": "Each prepared recording and the fitted cell. Left: the first beats. "
        "Right: all beats, laid over each other at their upstrokes.",
        "preparation.png": "The recordings as read, with the resting level, the upstrokes and "
        "the samples that were left out of the fit.",
    }


def _draw_fit(report: Report, recordings: list[dict[str, Any]], sources: Mapping[str, Any]) -> None:
    fit = report.table("fit.csv")
    with report.figure("fit.png", 8.0, 0.8 + 1.9 * len(recordings)) as drawing:
        rows = drawing.subplots(len(recordings), 2, squeeze=False, width_ratios=[2, 1], sharey=True)
        for number, (found, (train, overlay)) in enumerate(zip(recordings, rows, strict=True), 1):
            mine, upstrokes = fit["recording"] == number, sources[f"upstrokes_{number}"]
            time = fit["time_ms"][mine]
            beat = np.maximum(np.searchsorted(upstrokes, time + 20.0) - 1, 0)
            phase = time - upstrokes[beat]
            near = phase <= 1.7 * (found["apd90_ms"] or np.inf)
            phase[np.flatnonzero(np.diff(beat))] = np.nan  # lifts the pen between beats
            for name, colour in (("data", GREY), ("model", COLOURS[1])):
                values, first = fit[name][mine], beat < _BEATS_SHOWN
                train.plot(time[first], values[first], color=colour, linewidth=1, label=name)
                overlay.plot(np.where(near, phase, np.nan), values, color=colour, linewidth=0.7)
            train.set_title(literal(found["file"][-70:]), loc="left")
            overlay.set_title(f"cost {found['cost']:.3g}", loc="right")
        rows[-1, 0].set(xlabel="time (ms)")
        rows[-1, 1].set(xlabel="time from the upstroke (ms)")
        drawing.supylabel("normalised potential", fontsize=9)
        drawing.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)


def _draw_preparation(
    report: Report, recordings: list[dict[str, Any]], sources: Mapping[str, Any]
) -> None:
    with report.figure("preparation.png", 8.0, 0.8 + 1.7 * len(recordings)) as drawing:
        axes = drawing.subplots(len(recordings), squeeze=False)[:, 0]
        for number, (found, axis) in enumerate(zip(recordings, axes, strict=True), 1):
            time, raw, rest, usable, upstrokes = (
                sources[f"{name}_{number}"]
                for name in ("time", "raw", "baseline", "usable", "upstrokes")
            )
            axis.plot(time, np.where(usable, raw, np.nan), linewidth=0.7, label="fitted")
            axis.plot(time, np.where(usable, np.nan, raw), linewidth=0.7, label="left out")
            axis.plot(time, rest, linewidth=1, label="resting level")
            axis.plot(upstrokes, np.interp(upstrokes, time, raw), "k.", label="upstrokes")
            axis.set_title(literal(found["file"][-70:]), loc="left")
        axes[-1].set(xlabel="time (ms)")
        drawing.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
