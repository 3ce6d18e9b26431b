"""The eikonal equation as shortest paths on a graph, with exact derivatives."""

import ctypes
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.shared_library import command_with, shared_library


@cache
def _library() -> ctypes.CDLL:
    source = Path(__file__).with_suffix(".c").read_text(encoding="utf-8")
    return shared_library(source, command_with(["-O3", "-shared", "-fPIC"]))


def _addresses(*arrays: Any) -> list[ctypes.c_void_p]:
    return [ctypes.c_void_p(array.ctypes.data) for array in arrays]


@dataclass(frozen=True, eq=False)
class Arrival:
    """When a wave reaches each node, and from where; -1 marks a node that it starts from."""

    times: Floats
    order: Integers
    parents: Integers
    edges: Integers

    def along_paths(self, steps: Floats) -> Floats:
        """Sums of `steps` (nodes, columns) over each node's path.

        Given the derivatives of each node's last step, these are the derivatives of `times`.
        """
        sums = np.array(steps, dtype=float, order="C")
        _library().accumulate(*sums.shape, *_addresses(self.order, self.parents, sums))
        return sums


def arrive(graph: Any, crossing: Floats, slowness: Floats, onsets: Floats) -> Arrival:
    """Spread from the finite `onsets` over the edges of a CSR matrix.

    An edge takes its `crossing` time, multiplied by the mean `slowness` of its ends.
    """
    times = np.array(onsets, dtype=float)
    work = np.empty((5, len(times)), dtype=np.int32)
    pattern = [np.ascontiguousarray(a, dtype=np.int32) for a in (graph.indptr, graph.indices)]
    costs = [np.ascontiguousarray(a, dtype=float) for a in (crossing, slowness)]
    _library().arrive(len(times), *_addresses(*pattern, *costs, times, *work))
    return Arrival(times, *work[:3])
