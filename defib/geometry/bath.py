"""The bath round a slab, as more rows of the slab's own grid."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from defib.base.arrays import Floats
from defib.geometry.mesh import Mesh
from defib.geometry.regions import submesh
from defib.geometry.slab import slab

_GROWTH = 1.3


def grid_lines(mesh: Mesh) -> list[Floats] | None:
    """The coordinates along each axis, if the nodes are all those of a tensor grid."""
    lines = []
    for values in np.sort(mesh.points.T):
        lines.append(values[np.append(True, np.diff(values) > 1e-9 * np.ptp(mesh.points))])
    whole = len(lines) == mesh.dimension and math.prod(map(len, lines)) == len(mesh.points)
    return lines if whole else None


def bath(mesh: Mesh, lines: list[Floats], margins: Sequence[float], layers: int | None) -> Mesh:
    """So many `layers` of cells fill each margin. They begin as thick as the slab's, and grow."""
    axes, inner = [], []
    for line, margin in zip(lines, margins, strict=True):
        depths = _depths(float(np.diff(line).mean()), margin, layers)
        axes.append(np.concatenate([line[0] - depths[::-1], line, line[-1] + depths]))
        inner.append((len(depths), len(depths) + len(line) - 1))
    counts = [len(axis) - 1 for axis in axes]
    box = slab(counts, counts, mesh.cell_type, mesh.unit)
    places = np.rint(box.points).astype(int)
    low, high = np.transpose(inner)
    outside = ((places < low) | (places > high)).any(axis=1)[box.cells].any(axis=1)
    points = np.column_stack([axis[place] for axis, place in zip(axes, places.T, strict=True)])
    tags = np.ones(len(box.cells), np.int64)
    whole = replace(box, points=points, fibres=None, grid=None, tags=tags, tag_names={"body": 1})
    return submesh(whole, outside)


def _depths(first: float, margin: float, layers: int | None) -> Floats:
    if not margin:
        return np.empty(0)
    count = layers or math.ceil(math.log1p((_GROWTH - 1) * margin / first) / math.log(_GROWTH))
    low, high = 1.0, max(margin / first, 1.0) ** (1 / max(count - 1, 1))
    for _ in range(60):
        growth = (low + high) / 2
        fits = first * np.sum(growth ** np.arange(count)) < margin
        low, high = (growth, high) if fits else (low, growth)
    depths = np.cumsum(low ** np.arange(count))
    return margin * depths / depths[-1]
