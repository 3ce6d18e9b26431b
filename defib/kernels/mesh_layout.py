"""A mesh's nodes, cells and sparsity, arranged for the kernels. It depends on no coefficient."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from defib.base.arrays import Floats, Integers
from defib.kernels.compiler import Routine, read_source, whole_vectors
from defib.kernels.mesh_code import Rule

_LANES = 16
_SLICE = 8
#: Within so many cells, neighbours go to different blocks. Side by side, each would wait for the
#: other's sum at their common nodes.
_GROUP = _LANES * _LANES
#: A slab of fewer groups is not worth handing to a thread.
_SLAB_GROUPS = 8


class Quadrature(NamedTuple):
    weights: Floats
    #: The basis functions and then their derivatives, as (1 + axes, points, corners).
    table: Floats


class MeshLayout:
    """Local node i is `order[i]` of those given, so that neighbours are near in memory.

    A matrix is kept as *entries*: its diagonal, then one for each edge by its lower node, then a
    zero. For products they are spread over slices of rows. A kernel takes `array` as its `Layout`.
    """

    def __init__(
        self,
        points: Floats,
        cells: Integers,
        mass_rule: Quadrature,
        stiffness_rule: Quadrature,
        lumped: bool,
    ) -> None:
        nodes, cells = len(points), cells.astype(np.int32)
        pattern = _neighbours(cells, nodes)
        self.order = reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.int64)
        self._points, self._stiffness_rule = points[self.order], stiffness_rule
        places = np.argsort(self.order).astype(np.int32)
        pattern = pattern[self.order]
        pattern = sparse.csr_matrix((pattern.data, places[pattern.indices], pattern.indptr))
        edges = self._number_edges(sparse.triu(pattern, 1, "csr"))
        del pattern
        self._slice_rows(edges)
        self._arrange_cells(places[cells])

        weights, table = mass_rule
        affine, basis = cells.shape[1] == len(table), tuple(map(tuple, table[0].tolist()))
        self.rule = Rule() if lumped else Rule(tuple(weights.tolist()), basis, affine)
        kept, blocks = 0 if lumped else 1 if affine else len(weights), len(self._corners)
        self._volumes = np.zeros((blocks, kept, _LANES))
        self._slots = np.empty((blocks, len(self.rule.pairs) * bool(kept), _LANES), np.int32)
        self.mass_entries = self._integrate(mass_rule, np.empty(0), kept)
        if used := len(cells) % _LANES:  # the lanes past the last cell repeat it, with no volume
            self._slots[-1, :, used:] = self._slots[-1, :, used - 1 : used]
        self.mass = sparse.diags(self.mass_entries[:nodes], format="csr")
        if not lumped:
            between = self.mass_entries[edges.data], edges.indices, edges.indptr
            self.mass += sparse.csr_matrix(between, edges.shape)

        self.padded = whole_vectors(nodes)
        self.column_type = f"{self._columns.dtype.name}_t"
        arrays: list[Any] = [self._slab_starts, self._slice_starts, self._edge_starts, self.sources]
        arrays += [self._columns, self._corners, self._volumes, self._slots]
        sizes = 0 if lumped else len(self._slab_starts) - 1, self.padded
        self.array = np.array([*sizes, *(array.ctypes.data for array in arrays)], np.uint64)

    def stiffness_entries(self, conductivity: Floats) -> Floats:
        """`conductivity` is one (d, d) array, or one for each of the cells as they were given."""
        return self._integrate(self._stiffness_rule, np.ascontiguousarray(conductivity, float))

    def _integrate(self, rule: Quadrature, tensors: Floats, kept: int = 0) -> Floats:
        table, coordinates = rule.table.transpose(1, 0, 2).copy(), self._points.shape[1]
        counts = {"POINTS": len(table), "AXES": table.shape[1] - 1, "CORNERS": table.shape[2]}
        lines = [f"#define {n} {k}\n" for n, k in (counts | {"COORDINATES": coordinates}).items()]
        entries = np.zeros(self._edge_starts[-1] + 1)
        arrays = self._corners, self._edge_starts, self._edge_ends, self._points, rule.weights
        numbers = [len(self._cells), coordinates**2 * (tensors.ndim == 3), tensors.size > 0, kept]
        routine = Routine(
            "".join(lines) + read_source("mesh_integrals.c"), "integrate", (), numbers
        )
        routine(*arrays, table, self._cells, tensors, entries, self._volumes, self._slots)
        return entries

    def _number_edges(self, upper: sparse.csr_matrix) -> sparse.csr_matrix:
        """The place among the entries, for every pair of neighbours."""
        upper.sort_indices()
        nodes = upper.shape[0]
        self._edge_starts = (nodes + upper.indptr).astype(np.int32)
        self._edge_ends = upper.indices.astype(np.int32)
        upper.data = np.arange(nodes, nodes + upper.nnz, dtype=np.int32)
        return (upper + upper.T).tocsr()

    def _slice_rows(self, edges: sparse.csr_matrix) -> None:
        lengths, row = np.diff(edges.indptr), np.arange(edges.shape[0])
        widths = np.maximum.reduceat(lengths, row[::_SLICE])
        self._slice_starts = np.append(0, np.cumsum(widths.astype(np.int64) * _SLICE))
        first = self._slice_starts[row // _SLICE] + row % _SLICE
        first -= _SLICE * edges.indptr[:-1].astype(np.int64)
        places = np.repeat(first, lengths) + _SLICE * np.arange(edges.nnz)
        # Columns count from the slice's first row, so they are short. Padding multiplies by zero.
        offsets = edges.indices - np.repeat((row - row % _SLICE).astype(np.int32), lengths)
        short = np.abs(offsets).max() <= np.iinfo(np.int16).max
        self._columns = np.zeros(self._slice_starts[-1], np.int16 if short else np.int32)
        self._columns[places] = offsets
        #: For each place in the slices, its entry.
        self.sources = np.full(len(self._columns), self._edge_starts[-1], np.int32)
        self.sources[places] = edges.data

    def _arrange_cells(self, cells: np.ndarray) -> None:
        lowest = reduce(np.minimum, cells.T)
        order = np.argsort(lowest, kind="stable").astype(np.int32)
        lows = lowest[order[::_GROUP]]
        whole = order[: len(order) - len(order) % _GROUP].reshape(-1, _LANES, _LANES)
        whole[:] = whole.transpose(0, 2, 1).copy()
        self._cells = order
        padded = cells[np.pad(order, (0, -len(order) % _LANES), "edge")]
        self._corners = padded.reshape(-1, _LANES, cells.shape[1]).transpose(0, 2, 1).copy()
        highs = np.maximum.reduceat(
            padded.ravel(), np.arange(0, padded.size, _GROUP * len(cells.T))
        )
        starts = _slab_starts(lows, np.maximum.accumulate(highs))
        self._slab_starts = np.minimum(_LANES * np.array(starts, np.int64), len(self._corners))


def _neighbours(cells: Integers, nodes: int) -> sparse.csr_matrix:
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    corners = sparse.csr_matrix(
        (np.ones(cells.size, bool), cells.ravel(), starts), (len(cells), nodes)
    )
    return corners.T.tocsr() @ corners


def _slab_starts(lows: Integers, highs: Integers) -> list[int]:
    """In groups, from their lowest nodes and the highest so far. None reaches the next but one."""
    starts = [0, _SLAB_GROUPS]
    while starts[-1] < len(lows):
        clear = int(np.searchsorted(lows, highs[starts[-1] - 1], "right"))
        starts.append(max(clear, starts[-1] + _SLAB_GROUPS))
    return starts
