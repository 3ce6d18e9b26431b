"""Which triangle is seen at each pixel: a depth buffer that needs no graphics driver."""

from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Floats, Integers

_CANDIDATES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Raster:
    """For each covered pixel: its flat index, nearest triangle and barycentric weights."""

    pixels: Integers
    triangles: Integers
    weights: Floats


def rasterise(points: Floats, triangles: Integers, shape: tuple[int, int]) -> Raster:
    """`points` are column, row and nearness; pixel centres lie at whole numbers."""
    x, y = (points[:, axis][triangles.T] for axis in (0, 1))
    left, low = (np.ceil(v.min(axis=0)).clip(0).astype(np.int64) for v in (x, y))
    width = np.floor(x.max(axis=0)).clip(max=shape[1] - 1).astype(np.int64) - left + 1
    height = np.floor(y.max(axis=0)).clip(max=shape[0] - 1).astype(np.int64) - low + 1
    area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
    useful = np.flatnonzero((width > 0) & (height > 0) & (np.abs(area) > 1e-12))
    boxes = width * height
    batch_of = np.cumsum(boxes[useful]) // _CANDIDATES_AT_ONCE

    nearest = np.full(shape[0] * shape[1], -np.inf)
    seen = np.full(nearest.size, -1)
    seen_weights = np.zeros((nearest.size, 3))
    for batch in np.split(useful, np.flatnonzero(np.diff(batch_of)) + 1):
        owner = np.repeat(batch, boxes[batch])
        starts = np.cumsum(boxes[batch]) - boxes[batch]
        row, column = np.divmod(np.arange(len(owner)) - starts.repeat(boxes[batch]), width[owner])
        row, column = row + low[owner], column + left[owner]
        dx, dy = x[:, owner] - column, y[:, owner] - row
        weights = (dx[[1, 2, 0]] * dy[[2, 0, 1]] - dx[[2, 0, 1]] * dy[[1, 2, 0]]) / area[owner]
        inside = (weights >= -1e-9).all(axis=0)
        owner, weights = owner[inside], weights[:, inside].T
        pixel = (row * shape[1] + column)[inside]
        nearness = (points[triangles[owner], 2] * weights).sum(axis=1)
        np.maximum.at(nearest, pixel, nearness)
        wins = np.flatnonzero(nearness == nearest[pixel])
        wins = wins[np.unique(pixel[wins], return_index=True)[1]]
        seen[pixel[wins]], seen_weights[pixel[wins]] = owner[wins], weights[wins]
    covered = np.flatnonzero(seen >= 0)
    return Raster(covered, seen[covered], seen_weights[covered])
