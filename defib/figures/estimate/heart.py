"""Maps on the surface of the heart."""

import numpy as np

from defib.base.arrays import Floats
from defib.figures.content import Report
from defib.figures.estimate.look import EXCITABILITY, add_colour_bar, mark_map
from defib.figures.stored import Summary
from defib.figures.surface import SurfaceView, standard_views
from defib.geometry.mesh import Mesh
from defib.geometry.ventricles import Axes

#: Azimuth from the right ventricle towards the anterior wall, and elevation.
_VIEWS = {
    "anterior": (90, -10),
    "left": (180, -10),
    "inferior": (270, -10),
    "right": (0, -10),
    "base": (215, 62),
}


def heart_views(mesh: Mesh, summary: Summary) -> dict[str, SurfaceView]:
    """Named views of ventricles, or plain ones of other tissue."""
    if "axes" not in summary:
        return {f"view {k}": view for k, view in enumerate(standard_views(mesh), 1)}
    points = mesh.points @ Axes(**summary["axes"]).frame().T
    upright = Mesh(points, mesh.cells, mesh.cell_type, mesh.unit, is_sound=True)
    return {name: SurfaceView(upright, *angles, pixels=340) for name, angles in _VIEWS.items()}


def draw_maps(report: Report, summary: Summary) -> dict[str, str]:
    fields, views = report.fields.node_fields, heart_views(report.fields.mesh, summary)
    captions = _draw_excitability(report, summary, views) if "a" in fields else {}
    if "activation_ms" in fields and np.isfinite(fields["activation_ms"]).any():
        captions |= _draw_activation(report, summary, fields["activation_ms"], views)
    return captions


def layout(views: dict[str, SurfaceView]) -> tuple[float, list[float]]:
    """The width of a figure with a row of these views, and their ratios."""
    return max(1.6 * len(views), 4) + 1.2, [1 / view.aspect for view in views.values()]


def _draw_excitability(
    report: Report, summary: Summary, views: dict[str, SurfaceView]
) -> dict[str, str]:
    fields, (width, widths) = report.fields.node_fields, layout(views)
    simulated = summary["command"] == "simulate"
    rows = {"simulated" if simulated else "estimate": ""}
    rows |= {"truth": "_true"} if "a_true" in fields else {}
    with report.figure("map.png", width, 1.7 * len(rows) + 0.7) as drawing:
        axes = drawing.subplots(len(rows), len(views), squeeze=False, width_ratios=widths)
        for row, (label, suffix) in zip(axes, rows.items(), strict=True):
            for axis, (name, view) in zip(row, views.items(), strict=True):
                view.draw(axis, fields["a" + suffix], EXCITABILITY.cmap, EXCITABILITY.get_clim())
                view.outline(axis, fields["infarct" + suffix], 0.5)
                axis.set_title(f"{label}, {name}")
        add_colour_bar(drawing, axes)
        mark_map(drawing, summary)
    return {"map.png": "The excitability a. The line encloses what counts as infarct."}


def _draw_activation(
    report: Report, summary: Summary, times: Floats, views: dict[str, SurfaceView]
) -> dict[str, str]:
    width, widths = layout(views)
    with report.figure("activation.png", width, 2.4) as drawing:
        row = drawing.subplots(1, len(views), squeeze=False, width_ratios=widths)[0]
        for axis, (name, view) in zip(row, views.items(), strict=True):
            shown = view.draw(axis, times, "viridis", (0, np.nanmax(times)))
            axis.set_title(name)
        drawing.colorbar(shown, ax=row, label="activation (ms)", shrink=0.7)
        mark_map(drawing, summary)
    return {"activation.png": "When the wave arrives. Grey tissue is never excited."}
