"""Snapshots that stay with the ranks that computed them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Floats
from defib.geometry.series import Fields

if TYPE_CHECKING:
    from defib.simulation.operators import Vectors

Single = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class SplitSeries:
    """Each rank has its own nodes of every frame. Iterating gathers one frame at a time, in the
    user's order, so all ranks of the mesh must do that together.
    """

    rows: Single
    vectors: "Vectors"

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Single]:
        return (self.vectors.to_user(row).astype(np.float32) for row in self.rows)


def gathered(rows: Single, vectors: "Vectors") -> Single:
    """The whole series in the user's order, in place if this rank holds every node."""
    whole = rows if vectors.ranks.size == 1 else np.empty((len(rows), vectors.all_nodes), "f4")
    for row, frame in zip(whole, SplitSeries(rows, vectors), strict=True):
        row[:] = frame
    return whole


def derived(series: Any, function: Callable[[Floats, Any], Floats], others: Iterable[Any]) -> Any:
    """`function` of each frame and its entry of `others`, as a series of the same kind."""
    frames = (function(v.astype(float), other) for v, other in zip(series, others, strict=True))
    if not isinstance(series, SplitSeries):
        return np.array([frame.astype(np.float32) for frame in frames])
    rows = [series.vectors.to_local(frame).astype(np.float32) for frame in frames]
    return replace(series, rows=np.array(rows))


def hand_over(files: Iterable[Any]) -> None:
    """What the other ranks do while the root writes these files."""
    for content in files:
        for series in content.node_series.values() if isinstance(content, Fields) else ():
            for _ in series:
                pass
