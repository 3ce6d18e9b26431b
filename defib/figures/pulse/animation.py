"""The potential as a looping GIF."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import Colormap
from PIL import Image, ImageDraw

from defib.base.files import atomic_path
from defib.figures.surface import standard_views
from defib.geometry.series import Fields

_MOST_FRAMES, _MS_PER_FRAME = 80, 90
_PIXELS, _GAP, _HEADING = 220, 10, 18


def write_animation(
    path: Path,
    fields: Fields,
    titles: Mapping[str, str],
    colours: Colormap,
    limits: tuple[float, float],
) -> None:
    """The series that `titles` names, side by side, each from every view."""
    views = standard_views(fields.mesh, count=2, pixels=_PIXELS)
    rows = np.unique(np.linspace(0, len(fields.times) - 1, _MOST_FRAMES).round().astype(int))
    frames = []
    for row in rows:
        panels: list[tuple[str, Any]] = [
            (title, view.pixels(fields.node_series[name][row], colours, limits))
            for name, title in titles.items()
            for view in views
        ]
        width = max(sum(panel.shape[1] + _GAP for _, panel in panels) - _GAP, 100)
        height = max(len(panel) for _, panel in panels) + 2 * _HEADING
        frame, left = Image.new("RGB", (width, height), "white"), 0
        pen = ImageDraw.Draw(frame)
        for title, panel in panels:
            frame.paste(Image.fromarray(panel), (left, _HEADING))
            pen.text((left, 3), title, fill="black")
            left += panel.shape[1] + _GAP
        pen.text((0, height - _HEADING + 4), f"{fields.times[row]:.4g} ms", fill="black")
        frames.append(frame.quantize(128, Image.Quantize.FASTOCTREE))
    with atomic_path(path) as temporary:
        frames[0].save(
            temporary, save_all=True, append_images=frames[1:], duration=_MS_PER_FRAME, loop=0
        )
