"""A sparse Cholesky factorisation for one matrix that is solved a million times.

Nested dissection leaves dense panels, so a solve runs at the speed of the processor's cache.
Libraries that keep the factor entry by entry take several times as long.
"""

import copy
from string import Template
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import SolverError
from defib.kernels.compiler import Routine, aligned_zeros, read_source, whole_vectors
from defib.kernels.threads import Threads

_LEAF = 16
#: Of the factor. A smaller task would end before another core could help.
_ENTRIES_PER_TASK, _MOST_TASKS, _MOST_PIECES = 100_000, 32, 512
_LANES, _ROWS = 8, 4
#: Where a part may be cut, as a share of its nodes. Small parts are only halved.
_CUTS, _SMALL = (0.5, 0.42, 0.58), 500


class Dissection(NamedTuple):
    """The unknowns in their new order, and each block's end and children, children first."""

    order: Integers
    ends: list[int]
    children: list[list[int]]


def dissect(matrix: Any, points: Floats, last: Integers) -> Dissection:
    """Cut by planes, again and again. The unknowns `last` have neighbours all over the mesh."""
    blocks: list[Integers] = []
    children: list[list[int]] = []
    side = np.zeros(len(points), np.int8)
    directions = points.T.copy()

    def cut(nodes: Integers, edges: Integers) -> Integers:
        """The separator. Sets `side` to 0 or 1 for the other nodes, and to 2 for its own."""
        best: tuple[float, Any, Integers] = np.inf, np.arange(len(nodes)) % 2, nodes
        for along in directions:
            values = along[nodes]
            shares = _CUTS if len(nodes) > _SMALL else _CUTS[:1]
            for level in np.sort(values)[[int(share * len(nodes)) for share in shares]]:
                side[nodes] = above = values >= level
                if not 0 < (count := np.count_nonzero(above)) < len(nodes):
                    continue
                crossing = edges[:, side[edges[0]] != side[edges[1]]].ravel()
                touched = np.unique(crossing)
                for border in (touched[side[touched] == 1], touched[side[touched] == 0]):
                    if (cost := len(border) / (count * (len(nodes) - count))) < best[0]:
                        best = cost, above, border
        side[nodes] = best[1]
        side[best[2]] = 2
        return best[2]

    def descend(nodes: Integers, edges: Integers) -> list[int]:
        """The blocks at the top of this part."""
        below: list[int] = []
        if len(nodes) > _LEAF:
            separator = cut(nodes, edges)
            of_nodes, of_edges = side[nodes], side[edges]
            for k in (0, 1):
                below += descend(nodes[of_nodes == k], edges[:, (of_edges == k).all(axis=0)])
            nodes = separator
        if not len(nodes):
            return below
        blocks.append(nodes)
        children.append(below)
        return [len(blocks) - 1]

    entries = matrix.tocoo()
    edges = np.array([entries.row, entries.col])
    edges = edges[:, (edges[0] < edges[1]) & ~np.isin(edges, last).any(axis=0)]
    top = descend(np.setdiff1d(np.arange(len(points)), last), edges)
    if len(last):
        blocks.append(last)
        children.append(top)
    return Dissection(np.concatenate(blocks), np.cumsum([*map(len, blocks)]).tolist(), children)


class Cholesky:
    """Of a positive definite CSR matrix that is in the dissection's order already."""

    def __init__(self, matrix: Any, dissection: Dissection, threads: Threads | None = None) -> None:
        self._size, self._threads = matrix.shape[0], threads or Threads()
        spans = list(zip([0, *dissection.ends], dissection.ends, strict=False))
        laters: list[Integers] = []
        for (first, end), below in zip(spans, dissection.children, strict=True):
            columns = matrix.indices[matrix.indptr[first] : matrix.indptr[end]]
            near = np.unique(np.concatenate([columns, *(laters[k] for k in below)]))
            laters.append(near[near >= end])
        own, later = np.diff([0, *dissection.ends]), np.array([*map(len, laters)])
        strides = -(-later // _LANES) * _LANES - (-own // _LANES) * _LANES
        starts = np.append(0, np.cumsum(-(-own // _ROWS) * _ROWS * strides))
        self.entries = aligned_zeros(int(starts[-1]), np.float64)
        updates: dict[int, Floats] = {}
        for k, (first, end) in enumerate(spans):
            left = [(laters[child], updates.pop(child)) for child in dissection.children[k]]
            panel = self.entries[starts[k] : starts[k + 1]].reshape(-1, strides[k])[: own[k]]
            updates[k] = _eliminate(_front(matrix, first, end, laters[k], left), panel)
        table = [dissection.ends - own, own, later, np.cumsum(later) - later, starts[:-1]]
        self._widest = whole_vectors(int(strides.max()))
        tasks = _tasks(dissection.children, np.diff(starts))
        self._plan = [np.column_stack(table).astype(np.int64), *_plan(tasks, dissection, laters)]
        self._children = dissection.children
        self._routines: dict[Any, Routine] = {}

    def within(self, used: Booleans) -> "Cholesky":
        """A quicker solve for right sides that are zero but on `used`. It is right only there."""
        table, needed = self._plan[0].copy(), list[bool]()
        for (first, own, *_), below in zip(table.tolist(), self._children, strict=True):
            needed.append(any(needed[k] for k in below) or any(used[first : first + own]))
        table[~np.array(needed), 1:3] = 0
        other = copy.copy(self)
        other._plan, other._routines = [table, *self._plan[1:]], {}
        return other

    def __call__(self, right_side: Floats) -> Floats:
        """A right side in single precision is solved in that, which reads half the memory."""
        real = right_side.dtype.type
        if real not in self._routines:
            name, entries = "double", self.entries
            if real is np.float32:
                name, entries = "float", aligned_zeros(len(entries), real)
                entries[:] = self.entries
            source = Template(read_source("cholesky.c")).substitute(real=name)
            work = aligned_zeros((self._threads.most, self._widest), real)
            arrays = self._threads.array, *self._plan, entries, work
            numbers = len(self._plan[2]) - 1, self._widest, len(work), self._size + _ROWS
            self._routines[real] = Routine(source, "solve", arrays, numbers)
        x = np.zeros(self._size + _ROWS + len(self._plan[-1]), real)
        x[: self._size] = right_side
        self._routines[real](x)
        return x[: self._size]


def _tasks(children: list[list[int]], entries: Integers) -> list[list[tuple[int, int]]]:
    """By phase, ranges of panels: small subtrees first, and then the separators above them."""
    sums, firsts, phases = np.append(0, np.cumsum(entries)), list[int](), list[int]()
    most = max(sums[-1] / _MOST_TASKS, _ENTRIES_PER_TASK)
    for k, below in enumerate(children):
        firsts.append(firsts[below[0]] if below else k)
        is_small = sums[k + 1] - sums[firsts[k]] <= most
        phases.append(0 if is_small else 1 + max((phases[j] for j in below), default=-1))
    inner = {j for k, below in enumerate(children) if not phases[k] for j in below}
    tasks: list[list[tuple[int, int]]] = [[] for _ in range(max(phases) + 1)]
    for k, phase in enumerate(phases):
        if k not in inner:
            tasks[phase].append((k if phase else firsts[k], k + 1))
    return [each[k : k + _MOST_PIECES] for each in tasks for k in range(0, len(each), _MOST_PIECES)]


def _plan(
    tasks: list[list[tuple[int, int]]], dissection: Dissection, laters: list[Integers]
) -> list[np.ndarray]:
    """The C's tasks and phases, the later unknowns, their places in x, and the slots' targets."""
    places, targets, phases, slots = list(laters), [], [(0, 0)], 0
    for phase in tasks:
        for first, stop in phase:
            targets.append(outside := laters[stop - 1])
            for k in range(first, stop):
                slot = dissection.ends[-1] + _ROWS + slots + outside.searchsorted(laters[k])
                places[k] = np.where(laters[k] < dissection.ends[stop - 1], laters[k], slot)
            slots += len(outside)
        phases.append((phases[-1][0] + len(phase), slots))
    ranges = [task for phase in tasks for task in phase]
    indices = (np.concatenate(each).astype(np.int32) for each in (laters, places, targets))
    return [np.array(ranges, np.int64), np.array(phases, np.int64), *indices]


def _front(
    matrix: Any, first: int, end: int, later: Integers, below: list[tuple[Integers, Floats]]
) -> Floats:
    """The upper triangle of a block's dense matrix, with what its children leave to it."""
    unknowns = np.append(np.arange(first, end), later)
    front = np.zeros((len(unknowns), len(unknowns)))
    stored = slice(matrix.indptr[first], matrix.indptr[end])
    rows = np.repeat(np.arange(end - first), np.diff(matrix.indptr[first : end + 1]))
    columns, values = matrix.indices[stored], matrix.data[stored]
    kept = columns >= first
    front[rows[kept], unknowns.searchsorted(columns[kept])] = values[kept]
    for theirs, update in below:
        at = unknowns.searchsorted(theirs)
        front[at[:, None], at] += update
    return front


def _eliminate(front: Floats, panel: Floats) -> Floats:
    """Fill the panel, and return the upper triangle of what is left for later unknowns."""
    own, later = len(panel), len(front) - len(panel)
    factor, failed = lapack.dpotrf(front[:own, :own], clean=True)
    if failed:
        raise SolverError("the conductor's matrix is singular; check its cells' quality")
    inverse = lapack.dtrtri(factor)[0]
    width = whole_vectors(later, _LANES)
    panel[:, width : width + own] = inverse @ inverse.T
    if not later:
        return np.empty((0, 0))
    coupling = inverse.T @ front[:own, own:]
    panel[:, :later] = -inverse @ coupling
    return blas.dsyrk(-1.0, coupling.T, 1.0, front[own:, own:].T, lower=True).T
