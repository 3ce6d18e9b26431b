"""Evaluating a nodal map: compiled and shared among threads, or by NumPy."""

from collections.abc import Callable, Mapping

import numpy as np

from defib.base.arrays import Floats
from defib.cells.term import Term, evaluate
from defib.kernels.compiler import Routine
from defib.kernels.nodal_code import NodalMap, is_product, nodal_source
from defib.kernels.tables import tabulate
from defib.kernels.threads import Threads

#: Takes the map's inputs and then the array to fill. Each has contiguous rows of one length.
NodalKernel = Callable[..., None]

_WIDEST_VECTOR = 8
_NODES_PER_PIECE, _MOST_PIECES = 512, 512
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
    nodal: NodalMap, numbers: Mapping[Term, float], nodes: int, threads: Threads | None = None
) -> NodalKernel:
    """Like `interpreted`. The result does not depend on the threads."""
    if nodes < _WIDEST_VECTOR:
        return interpreted(nodal, numbers)
    chosen = (float(x) if is_product(x) else None for x in evaluate(nodal.choices, numbers))
    source, uniform, curves = nodal_source(nodal, tuple(chosen))
    table = tabulate(curves, nodal.axis, numbers) if nodal.axis and curves else np.empty(0)
    values = [float(value) for value in evaluate(uniform, numbers)]
    pieces = min(2 ** (nodes // _NODES_PER_PIECE).bit_length() // 2, _MOST_PIECES)
    shared = [(threads or Threads()).array]
    routine = Routine(source, "evaluate", shared, [nodes, pieces, _WIDEST_VECTOR, *values], _FLAGS)

    def run(*arrays: Floats) -> None:
        routine(*(np.ascontiguousarray(x, float) for x in arrays[:-1]), arrays[-1], table)

    return run
