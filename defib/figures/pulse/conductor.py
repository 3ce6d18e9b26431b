"""A real shock: its potential and field in the body, and what they do to the muscle."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.tri import Triangulation

from defib.base.arrays import Floats
from defib.figures.content import Report
from defib.figures.pulse.waveform import TIME_LABEL, plot_steps
from defib.figures.stored import Summary, Table
from defib.figures.style import COLOURS, GREY, literal
from defib.figures.surface import SurfaceView
from defib.geometry.measures import cell_centres
from defib.geometry.section import section
from defib.geometry.series import Fields

_STRENGTH = "field strength (V/cm)"


def draw_conductor(report: Report, file_name: str, summary: Summary) -> str:
    fields = report.fields_in("conductor.xdmf")
    mesh, muscle = fields.mesh, fields.cell_fields["muscle"] > 0
    marks = [mark for name, mark in fields.node_fields.items() if name.startswith("electrode_")]
    flat = mesh.points.shape[1] == 2
    placed = mesh.points if flat else _in_plane(fields, marks[0])
    cut = section(mesh, placed[:, -1])
    places = cut.at_points(placed[:, :2])
    grid = Triangulation(places[:, 0], places[:, 1], cut.triangles)
    volts = 1e-3 * cut.at_points(fields.node_fields["phi_e_mv"])
    strength = fields.cell_fields["field_v_per_cm"]
    aspect = np.ptp(places[:, 1]) / np.ptp(places[:, 0])
    with report.figure(file_name, 8, min(3.9 * aspect, 5) + 1.2) as drawing:
        left, right = drawing.subplots(1, 2, sharex=True, sharey=True)
        image = left.tripcolor(grid, volts, shading="gouraud", cmap="viridis")
        if np.ptp(volts) > 0:
            left.tricontour(grid, volts, 14, colors="white", linewidths=0.4)
        drawing.colorbar(image, ax=left, label=r"potential $\varphi_e$ (V)", location="top")
        norm = LogNorm(*_span(strength[muscle]), clip=True)
        image = right.tripcolor(grid, facecolors=strength[cut.cells], norm=norm, cmap="magma")
        bar = drawing.colorbar(image, ax=right, label=_STRENGTH, location="top", extend="both")
        _plain_ticks(bar.ax)
        unit = mesh.unit.replace("um", "µm")
        for axis in (left, right):
            rim = places[_rim(cut.triangles[muscle[cut.cells]])]
            axis.add_collection(LineCollection(list(rim), colors="#7fd4ff", linewidths=0.9))
            for mark in marks:
                metal = np.abs(cut.at_points(mark))
                if metal.min() < 0.9 < metal.max():
                    axis.tricontourf(grid, metal, [0.9, 2], colors="#c8ccd2")
            axis.set(aspect="equal", xlabel=unit)
        left.set_ylabel(unit)
    when = "" if summary["job"] == "field" else ", when the pulse is strongest"
    where = ", in a plane through the heart and the first electrode" * (mesh.dimension == 3)
    return f"The shock's field{when}{where}. The muscle is outlined, and electrodes are grey."


def _plain_ticks(axis: Axes) -> None:
    """On a logarithmic x axis."""
    axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.xaxis.set_major_formatter("{x:g}")
    axis.xaxis.set_minor_formatter(NullFormatter())


def _span(strengths: Floats) -> tuple[float, float]:
    low, high = np.percentile(strengths, [1, 99.5])
    high = float(high) or 1.0
    return max(float(low), 1e-3 * high) / 1.2, 1.2 * high


def _in_plane(fields: Fields, mark: Floats) -> Floats:
    """The nodes along and over a plane through an electrode, its return and the muscle."""
    mesh = fields.mesh
    muscle = cell_centres(mesh)[fields.cell_fields["muscle"] > 0]
    centre = muscle.mean(axis=0)
    ends = [mesh.points[part].mean(axis=0) for part in (mark > 0.5, mark < -0.5) if part.any()]
    spread = np.cov(muscle.T)
    if mesh.dimension == 3:  # the muscle's shape settles only what the electrodes leave open
        spread = 1e-3 * spread + sum(np.outer(end - centre, end - centre) for end in ends)
    normal = np.linalg.eigh(spread)[1][:, 0]
    up = np.eye(3)[2 if abs(normal[2]) < 0.9 else 1]
    across = np.cross(up, normal) / np.linalg.norm(np.cross(up, normal))
    across *= np.sign(across[np.abs(across).argmax()])
    up = up - (up @ normal) * normal
    return (mesh.points - centre) @ np.column_stack([across, up / np.linalg.norm(up), normal])


def _rim(triangles: Any) -> Any:
    edges = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    edges, counts = np.unique(edges, axis=0, return_counts=True)
    return edges[counts == 1]


def draw_on_muscle(
    report: Report, file_name: str, fields: Fields, views: list[SurfaceView], summary: Summary
) -> str:
    strength = fields.node_fields["field_v_per_cm"]
    maps = [(strength, _STRENGTH, "magma", (0.0, _span(strength)[1]))]
    if (change := fields.node_fields.get("virtual_electrodes")) is not None:
        reach, unit = np.percentile(np.abs(change), 98) or 1.0, summary["potential"]["unit"]
        maps.append(
            (change, "change of $v$" + f" ({unit})" * bool(unit), "RdBu_r", (-reach, reach))
        )
    aspect = max(view.aspect for view in views)
    panel = min(5.6 / len(views), 3 / aspect)
    height = max(panel * aspect + 0.5, 2.2) * len(maps)
    with report.figure(file_name, panel * len(views) + 1.4, height) as drawing:
        grid = drawing.subplots(len(maps), len(views), squeeze=False)
        for axes, (values, label, colours, limits) in zip(grid, maps, strict=True):
            for axis, view in zip(axes, views, strict=True):
                image = view.draw(axis, values, cmap=colours, limits=limits)
                axis.set_axis_off()
            views[0].scale_bar(axes[0])
            extend = "both" if limits[0] else "max"
            drawing.colorbar(image, ax=axes, label=label, shrink=0.85, extend=extend)
    if change is None:
        return "The field's strength in the muscle."
    return (
        "The field's strength in the muscle, and the virtual electrodes: what the pulse's first "
        "millisecond adds to the potential. Red is a virtual cathode, and blue a virtual anode."
    )


def draw_exposure(report: Report, file_name: str, exposure: Table, summary: Summary) -> str:
    strength, share = summary["strength_v_per_cm"], 100 * summary["share"]
    with report.figure(file_name, 5.5, 2.9) as drawing:
        axis = drawing.subplots()
        axis.plot(exposure["field_v_per_cm"], 100 * exposure["share"])
        axis.plot(strength, share, "o", color=COLOURS[1])
        axis.set(xlabel=_STRENGTH, ylabel="muscle with at least that (%)", xscale="log")
        _plain_ticks(axis)
        axis.grid()
    return (
        f"At {summary['volts']:.3g} V, {share:g} % of the muscle has {strength:g} V/cm or more. "
        "A steep curve is an even field."
    )


def draw_delivery(report: Report, file_name: str, table: Table, summary: Summary) -> str:
    numbers = [int(name[7:-3]) for name in table if name.startswith("current")]
    with report.figure(file_name, 7, 3.8) as drawing:
        axes: list[Axes] = list(drawing.subplots(2, sharex=True))
        for k, number in enumerate(numbers):
            look = {"color": COLOURS[k % len(COLOURS)]}
            label = literal(summary["electrodes"][number - 1])
            plot_steps(axes[0], table, f"voltage{number}_v", label=label, **look)
            plot_steps(axes[1], table, f"current{number}_ma", **look)
        for axis, label in zip(axes, ("voltage (V)", "current (mA)"), strict=True):
            axis.axhline(0, color=GREY, linewidth=0.6, zorder=0)
            axis.set_ylabel(label)
            axis.use_sticky_edges = False
        axes[1].set_xlabel(TIME_LABEL)
        if 1 < len(numbers) <= len(COLOURS):
            drawing.legend(loc="outside right upper")
    return f"What the electrodes delivered: {summary['energy_j']:.3g} J in all."
