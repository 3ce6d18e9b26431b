"""Evaluating a nodal map: compiled and shared among threads, or by NumPy."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np

from defib.base.arrays import Floats
from defib.cells.term import Term, evaluate
from defib.kernels.compiler import Routine
from defib.kernels.nodal_code import NodalMap, is_product, nodal_source
from defib.kernels.tables import tabulate

#: Takes the map's inputs and then the array to fill. Each has contiguous rows of one length.
NodalKernel = Callable[..., None]

_WIDEST_VECTOR = 8
#: With fewer nodes, waking a thread takes longer than its share of the work.
_NODES_PER_THREAD = 8192
_NODES_PER_BLOCK = 4096
#: The code is vectorised already, and some passes take minutes on so long a loop.
_FLAGS = ("-O1", "-fexpensive-optimizations", "-fno-tree-loop-im", "-fno-move-loop-invariants")


def interpreted(nodal: NodalMap, numbers: Mapping[Term, float]) -> NodalKernel:
    """`numbers` has the values of the uniform leaves."""

    def run(*arrays: Floats) -> None:
        *inputs, result = map(np.atleast_2d, arrays)
        for first in range(0, result.shape[1], _NODES_PER_BLOCK):
            block, leaves = slice(first, first + _NODES_PER_BLOCK), dict[Term, object](numbers)
            for rows, array in zip(nodal.inputs, inputs, strict=True):
                leaves.update(zip(rows, array[:, block], strict=True))
            for row, values in zip(result, evaluate(nodal.outputs, leaves), strict=True):
                row[block] = values

    return run


def compiled(
    nodal: NodalMap, numbers: Mapping[Term, float], nodes: int, threads: int = 1
) -> NodalKernel:
    """Like `interpreted`. The result does not depend on the threads."""
    if nodes < _WIDEST_VECTOR:
        return interpreted(nodal, numbers)
    chosen = (float(x) if is_product(x) else None for x in evaluate(nodal.choices, numbers))
    source, uniform, curves = nodal_source(nodal, tuple(chosen))
    table = tabulate(curves, nodal.axis, numbers) if nodal.axis and curves else np.empty(0)
    values = [float(value) for value in evaluate(uniform, numbers)]
    blocks = max(min(threads, nodes // _NODES_PER_THREAD), 1)
    own, *others = (
        Routine(source, "evaluate", (), [nodes, *block, *values], _FLAGS)
        for block in pairwise(nodes * k // blocks for k in range(blocks + 1))
    )

    def run(*arrays: Floats) -> None:
        arrays = (*(np.ascontiguousarray(x, float) for x in arrays[:-1]), arrays[-1], table)
        shared = [_helpers(os.getpid(), threads).submit(block, *arrays) for block in others]
        own(*arrays)
        for block in shared:
            block.result()

    return run


@cache
def _helpers(process: int, threads: int) -> ThreadPoolExecutor:
    """By process, as a forked one inherits no threads."""
    return ThreadPoolExecutor(threads - 1)
