"""Snapshots, the excited share, and maps of activation time and action-potential duration."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from defib.base.arrays import Floats
from defib.figures.content import Report
from defib.figures.pulse.animation import write_animation
from defib.figures.pulse.conductor import draw_conductor, draw_on_muscle
from defib.figures.stored import Summary, Table
from defib.figures.style import COLOURS, GREY
from defib.figures.surface import SurfaceView, standard_views
from defib.geometry.measures import node_volumes
from defib.geometry.series import Fields
from defib.simulation.maps import EXCITED

_SNAPSHOTS = 6
_ELECTRODE_COLOUR = "black"
# Pale at rest, so that a shape stays visible; blue where a shock drives the tissue below rest.
_BELOW_REST = 0.25
_POTENTIAL_COLOURS = LinearSegmentedColormap.from_list(
    "potential", ["#3b7fc4", "#f6f4ea", "#fed976", "#fd8d3c", "#e31a1c", "#8f0026"]
)
_MAPS = {
    "activation_ms": ("activation time (ms)", "viridis"),
    "apd_ms": ("action-potential duration (ms)", "plasma"),
}


def draw_fields(report: Report, summary: Summary) -> dict[str, str]:
    if not report.has("fields.xdmf"):
        return {}
    fields = report.fields
    views = standard_views(fields.mesh, count=2)
    captions = {}
    if "v" in fields.node_series:
        captions["snapshots.png"] = _draw_snapshots(report, "snapshots.png", fields, views, summary)
        if path := report.path("animation.gif"):
            compared = "v_unshocked" in fields.node_series
            titles = {"v_unshocked": "no shock", "v": "shock"} if compared else {"v": ""}
            write_animation(path, fields, titles, _POTENTIAL_COLOURS, _limits(summary))
            captions[path.name] = "The potential in time, in the same colours."
        captions["activity.png"] = _draw_activity(report, "activity.png", fields, summary)
    maps = [name for name in _MAPS if np.isfinite(fields.node_fields.get(name, np.nan)).any()]
    if maps:
        captions["maps.png"] = _draw_maps(report, "maps.png", fields, views, maps)
    if report.has("conductor.xdmf"):
        captions["conductor.png"] = draw_conductor(report, "conductor.png", summary)
        captions["muscle.png"] = draw_on_muscle(report, "muscle.png", fields, views, summary)
    return captions


def _limits(summary: Summary) -> tuple[float, float]:
    rest, peak = (summary["potential"][key] for key in ("rest", "peak"))
    return rest - _BELOW_REST * (peak - rest), peak


def _mark_rotors(axis: Axes, view: SurfaceView, rotors: Table, time: float) -> None:
    rows = np.isclose(rotors["time_ms"], time)
    points = np.column_stack([rotors[name][rows] for name in "xyz" if name in rotors])
    look: dict[str, Any] = {
        "color": "white",
        "markeredgecolor": "black",
        "markeredgewidth": 0.7,
        "markersize": 4,
    }
    axis.plot(*view.project(points[view.visible(points)]).T, "o", **look)


def _telling_frames(times: Floats, summary: Summary) -> list[int]:
    """The start, middle and end of the pulse and three times after; or evenly spread times."""
    wanted = np.linspace(times[0], times[-1], _SNAPSHOTS)
    duration, final = summary.get("duration_ms") or 0, summary.get("final_time_ms") or times[-1]
    if 0 < duration < min(final, times[-1]):
        after = np.linspace(duration, final, 3 if final < times[-1] else 4)
        wanted = np.array([0, duration / 2, *after, times[-1]])
    return sorted({int(np.abs(times - time).argmin()) for time in wanted})


def _draw_snapshots(
    report: Report, file_name: str, fields: Fields, views: list[SurfaceView], summary: Summary
) -> str:
    frames = _telling_frames(fields.times, summary)
    series = {"": fields.node_series["v"][frames]}
    if "v_unshocked" in fields.node_series:
        series = {"no shock": fields.node_series["v_unshocked"][frames], "shock": series[""]}
    cases = [(title, values, view) for title, values in series.items() for view in views]
    limits, unit = _limits(summary), summary["potential"]["unit"]
    rotors = report.optional_table("rotors.csv")
    electrodes = [v for name, v in fields.node_fields.items() if name.startswith("electrode_")]
    aspect = max(view.aspect for view in views)
    # Time runs down the page for wide pictures and across it for tall ones.
    downward = aspect < 0.7 and len(cases) > 1
    shape = (len(frames), len(cases)) if downward else (len(cases), len(frames))
    if len(cases) == 1:
        shape = (-(-len(frames) // 3), min(len(frames), 3))
    panel = min(7.2 / shape[1], 2.9, 2.9 / aspect)
    with report.figure(
        file_name, panel * shape[1] + 1.1, (panel * aspect + 0.12) * shape[0] + 0.5
    ) as drawing:
        grid = drawing.subplots(*shape, squeeze=False)
        for axis in grid.flat:
            axis.set_axis_off()
        for place, axis in zip(
            np.ndindex(len(cases), len(frames)), (grid.T if downward else grid).flat, strict=False
        ):
            (title, values, view), column = cases[place[0]], place[1]
            image = view.draw(axis, values[column], cmap=_POTENTIAL_COLOURS, limits=limits)
            _bare(axis, framed=view.is_flat)
            for electrode in electrodes:
                view.outline(axis, electrode, electrode.max() / 2, _ELECTRODE_COLOUR, width=0.9)
            if rotors and title != "no shock":
                _mark_rotors(axis, view, rotors, fields.times[frames[column]])
            if axis is grid[-1, 0]:
                view.scale_bar(axis)
            time = f"{fields.times[frames[column]]:.4g} ms" if place[0] == 0 else ""
            case = title if column == 0 else ""
            axis.set(title=case if downward else time, ylabel=time if downward else case)
        label = "potential $v$" + (f" ({unit})" if unit else "")
        drawing.colorbar(image, ax=grid, label=label, aspect=35, shrink=0.8, extend="both")
    compared = ", without and with the shock" if len(series) > 1 else ""
    sides = " from two sides" if len(views) > 1 else ""
    outlined = " Electrodes are outlined in black." if electrodes else ""
    where = ", marked under the shock only" if compared else ""
    dots = f" White dots are the centres of rotors{where}." if rotors else ""
    return f"The transmembrane potential{sides}{compared}.{outlined}{dots}"


def _bare(axis: Axes, framed: bool) -> None:
    """Labels, but no ticks."""
    axis.set_axis_on()
    axis.set(xticks=[], yticks=[], frame_on=framed)
    axis.spines[:].set(visible=True, color=GREY, linewidth=0.4)


def _draw_activity(report: Report, file_name: str, fields: Fields, summary: Summary) -> str:
    rest, peak = (summary["potential"][key] for key in ("rest", "peak"))
    level = rest + EXCITED * (peak - rest)
    volumes, times = node_volumes(fields.mesh), fields.times
    compared = "v_unshocked" in fields.node_series
    cases = [("v_unshocked", "no shock", COLOURS[1])] * compared
    with report.figure(file_name, 7, 2.6) as drawing:
        axis = drawing.subplots()
        for name, label, colour in [*cases, ("v", "shock", COLOURS[0])]:
            excited = [volumes[v > level].sum() for v in fields.node_series[name]]
            axis.plot(times, 100 * np.array(excited) / volumes.sum(), color=colour, label=label)
        if duration := summary.get("duration_ms"):
            axis.axvspan(0, duration, color=COLOURS[4], alpha=0.2, linewidth=0, label="pulse")
        if (final := summary.get("final_time_ms")) and times[0] < final < times[-1]:
            axis.axvline(final, color=GREY, linestyle=":", linewidth=1, label="$t_f$")
        axis.set(xlabel="time (ms)", ylabel="excited tissue (%)", ylim=(-3, 103), xmargin=0)
        axis.grid(axis="y")
        if "rotors" in (history := report.optional_table("history.csv")):
            _plot_rotor_counts(axis.twinx(), history)
        if length := (rhythm := summary.get("unshocked", summary)).get("cycle_length_ms"):
            frequency = f"dominant frequency {rhythm['dominant_frequency_hz']:.2g} Hz"
            axis.set_title(f"cycle length {length:.3g} ms, {frequency}", loc="left")
        if compared:
            drawing.legend(loc="outside upper right", ncols=4)
    return f"The share of the tissue whose potential is over {EXCITED:.0%} of the way to the peak."


def _plot_rotor_counts(axis: Axes, history: Table) -> None:
    most = np.nan_to_num(history["rotors"]).max()
    axis.plot(history["time_ms"], history["rotors"], ".", color=GREY, markersize=3)
    axis.set(ylabel="rotors (dots)", ylim=np.array([-0.03, 1.03]) * (most + 1), xmargin=0)
    axis.locator_params(axis="y", integer=True)
    axis.set_visible(bool(most))


def _draw_maps(
    report: Report, file_name: str, fields: Fields, views: list[SurfaceView], names: list[str]
) -> str:
    aspect = max(view.aspect for view in views)
    panel = min(5.6 / len(views), 3 / aspect)
    with report.figure(
        file_name, panel * len(views) + 1.4, max(panel * aspect + 0.5, 2.2) * len(names)
    ) as drawing:
        grid = drawing.subplots(len(names), len(views), squeeze=False)
        for axes, name in zip(grid, names, strict=True):
            values, (label, colours) = fields.node_fields[name], _MAPS[name]
            limits = float(np.nanmin(values)), float(np.nanmax(values))
            for axis, view in zip(axes, views, strict=True):
                image = view.draw(axis, values, cmap=colours, limits=limits)
                if name == "activation_ms":
                    levels = list(MaxNLocator(12).tick_values(*limits))
                    view.outline(axis, values, levels, "white", width=0.5)
                if view.is_flat:
                    unit = fields.mesh.unit.replace("um", "µm")
                    axis.set(xlabel=f"$x$ ({unit})", ylabel=f"$y$ ({unit})")
                else:
                    view.scale_bar(axis)
            drawing.colorbar(image, ax=axes, label=label, shrink=0.85)
    return "Maps of the beat. White lines are isochrones; grey tissue has no value."
