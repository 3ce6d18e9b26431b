"""Explicit beats for many candidates at once, or quickly for one; see batch.c."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from defib.base.arrays import Floats, Integers
from defib.cells import CellModel
from defib.kernels.compiler import Routine, aligned_zeros, read_source, whole_vectors
from defib.kernels.printer import c_statements


@dataclass(frozen=True, eq=False)
class ExplicitBeat:
    """From rest, each step sets  v ← diffusion @ v - step × current + shares[step] @ charges.

    The readings at each sample are basis @ v, followed by v[picks].
    """

    #: Sparse (nodes, nodes), with a symmetric pattern.
    diffusion: Any
    step_ms: float
    steps_per_sample: int
    samples: int
    #: (sites, nodes) and (steps, sites).
    charges: Floats
    shares: Floats
    basis: Floats
    picks: Integers


class BeatKernel:
    """Runs one beat for different nodal values of one cell parameter. Threads may share it."""

    def __init__(
        self, beat: ExplicitBeat, cell: CellModel, values: Mapping[str, float], varied: str
    ) -> None:
        self._source = _reaction(cell, values, varied) + read_source("batch.c")
        self.lanes = lanes = int(Routine(self._source, "lane_count")())
        self._order = reverse_cuthill_mckee(beat.diffusion.tocsr(), symmetric_mode=True)
        self._padding = values[varied]
        nodes, rank = (whole_vectors(count, lanes) for count in beat.basis.shape[::-1])
        matrix = beat.diffusion.tocsr()[self._order][:, self._order]
        matrix.resize(nodes, nodes)
        matrix.sort_indices()
        charges = sparse.csr_matrix(beat.charges[:, self._order])
        basis = np.zeros((nodes, rank))
        basis[: len(self._order), : len(beat.basis)] = beat.basis[:, self._order].T
        arrays = (
            *_even_rows(matrix.indptr, matrix.indices, matrix.data),
            *_even_rows(*_slots(matrix, lanes)),
            *(charges.indptr, charges.indices, charges.data, beat.shares, basis),
            np.argsort(self._order)[beat.picks],
        )
        self._arrays = [_aligned_copy(array) for array in arrays]
        self._kept = np.r_[: len(beat.basis), rank : rank + len(beat.picks)]
        self._numbers = (
            *(nodes, beat.samples, beat.steps_per_sample, len(beat.charges), rank),
            *(len(beat.picks), beat.step_ms),
        )
        self._rows, self._readings = nodes + 2 * lanes, (beat.samples, rank + len(beat.picks))

    def run(self, candidates: Floats, *, alone: bool = False) -> NDArray[np.float32]:
        """(candidates, readings, samples) for up to `lanes` rows of nodal values, or one alone."""
        width = 1 if alone else self.lanes
        work = aligned_zeros((4, self._rows, width), np.float32)
        work[3] = self._padding
        work[3, : len(self._order), : len(candidates)] = candidates[:, self._order].T
        readings = aligned_zeros((*self._readings, width), np.float32)
        Routine(self._source, "run_beat", self._arrays, (*self._numbers, width))(work, readings)
        return np.ascontiguousarray(readings.T[: len(candidates), self._kept])


def _reaction(cell: CellModel, values: Mapping[str, float], varied: str) -> str:
    """The definitions that batch.c needs, with all constants but one folded in."""
    v, w, p = sympy.symbols("v w p")
    constants = SimpleNamespace(**{**values, varied: p})
    rates = {"current": cell.current(v, w, constants), "recovery": cell.recovery(v, w, constants)}
    statements = c_statements(rates, {}, "float").replace("\n", " ")
    rest_v, rest_w = cell.rest
    return f"#define REACTION {statements}\n#define REST_V {rest_v}\n#define REST_W {rest_w}\n"


def _aligned_copy(array: NDArray[Any]) -> NDArray[Any]:
    """Flat, in four-byte items, and never empty, as an empty array has no address."""
    copy = aligned_zeros(array.size + 1, np.float32 if array.dtype.kind == "f" else np.int32)
    copy[:-1] = array.ravel()
    return copy


def _even_rows(starts: NDArray[Any], *entries: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Give each row an even number of entries, as the loops take two at a time.

    A spare entry repeats its neighbour's place, with zero in the last array, the weights.
    """
    odd = np.diff(starts) % 2
    ends = starts[1:][odd == 1]
    *places, weights = entries
    return (
        starts + np.concatenate([[0], np.cumsum(odd)]),
        *(np.insert(array, ends, array[ends - 1], axis=0) for array in places),
        np.insert(weights, ends, 0, axis=0),
    )


def _slots(matrix: Any, lanes: int) -> tuple[NDArray[Any], ...]:
    """Deal the entries of each block of rows into slots: starts, windows, choices and weights.

    A slot's window opens at the block's lowest column that is left, and spans two vectors.
    """
    cursor, ends = (
        matrix.indptr[:-1].reshape(-1, lanes).copy(),
        matrix.indptr[1:].reshape(-1, lanes),
    )
    rounds = []
    while len(blocks := np.flatnonzero((cursor < ends).any(axis=1))):
        left = cursor[blocks] < ends[blocks]
        entries = np.where(left, cursor[blocks], 0)
        columns = np.where(left, matrix.indices[entries], matrix.shape[1])
        windows = columns.min(axis=1) // lanes * lanes
        choices = columns - windows[:, None]
        taken = left & (choices < 2 * lanes)
        rounds.append((blocks, windows, choices * taken, matrix.data[entries] * taken))
        cursor[blocks] += taken
    blocks, *parts = (np.concatenate(part) for part in zip(*rounds, strict=True))
    order = np.argsort(blocks, kind="stable")
    starts = np.searchsorted(blocks[order], np.arange(len(cursor) + 1))
    return starts, *(part[order] for part in parts)
