"""The nodes that this process holds, and sums over them that reach the other ranks."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.halo import Halo
from defib.base.parallel import Ranks
from defib.kernels.compiler import Callback, Routine, array_list, read_source
from defib.kernels.threads import Threads

#: The length of the C's `Totals`.
_TOTALS = 8


class CompiledVectors:
    """`simulation.operators.Vectors`, but for the mass. Entry i is the user's node `nodes[i]`.

    With a `halo`, they are this rank's part of the mesh. A kernel takes `part` as its C `Part`.
    """

    def __init__(self, nodes: Integers, threads: Threads, halo: Halo | None = None) -> None:
        self.size, self.threads = len(nodes), threads
        self._nodes, self._halo = nodes, halo
        self.ranks = ranks = Ranks() if halo is None else halo.ranks
        #: Of all copies of a node, one counts in sums.
        self.owned = np.ones(self.size, bool) if halo is None else halo.owned
        self.all_nodes = sum(ranks.gather_all(int(self.owned.sum())))
        fields = [self.size, self.all_nodes, threads.array.ctypes.data, ranks.size]
        if halo is not None:
            table = np.column_stack([halo.shared, halo.places, halo.owned[halo.shared]])
            own, gathered = np.zeros(_TOTALS), np.zeros((ranks.size, _TOTALS))
            gather = partial(ranks.comm.Allgather, own, gathered)
            self._arrays = table.astype(np.int64, order="C"), halo.buffer, own, gathered
            self._callbacks = Callback(halo.add_buffers), Callback(gather)
            fields += [len(table), *(array.ctypes.data for array in self._arrays)]
            fields += [callback.address for callback in self._callbacks]
        self.part = np.array(fields, np.uint64)

    def to_local(self, values: Floats) -> Floats:
        return np.ascontiguousarray(np.take(values, self._nodes, axis=-1), dtype=float)

    def to_user(self, vectors: Floats) -> Floats:
        values = np.zeros((*vectors.shape[:-1], self.all_nodes))
        values[..., self._nodes] = self._own(vectors)
        return self.ranks.sum(values)

    def sum_shared(self, x: Floats) -> Floats:
        """In place, give each node the sum over its copies."""
        return x if self._halo is None else self._halo.sum_shared(x)

    def dot(self, x: Floats, y: Floats) -> float:
        # Not BLAS, whose threads would change the rounding and fight the other workers.
        return sum(self.ranks.gather_all(float(np.einsum("i,i->", self._own(x), y))))

    def sparse_dot(self, rows: Floats) -> Callable[[Sequence[Floats]], Floats]:
        support = np.flatnonzero(rows.any(axis=0) & self.owned)
        arrays = support.astype(np.int64), np.ascontiguousarray(rows[:, support])
        routine = Routine(read_source("sparse_dot.c"), "products", arrays, [0] * 4)

        def products(vectors: Sequence[Floats]) -> Floats:
            routine.numbers[:] = [len(support), len(rows), len(vectors), vectors[0].itemsize == 4]
            routine(array_list(vectors), results := np.empty((len(vectors), len(rows))))
            return self.ranks.sum(results)

        return products

    def sampler(self, nodes: Integers) -> Callable[[Floats], Floats]:
        places = np.full(self.all_nodes, -1)
        places[self._nodes[self.owned]] = np.flatnonzero(self.owned)
        places = places[nodes]
        return lambda x: self.ranks.sum(np.where(places < 0, 0.0, x[places] if len(x) else 0.0))

    def largest(self, x: Floats) -> float:
        return float(np.max(self.ranks.gather_all(x.max(initial=-np.inf))))

    def _own(self, vectors: Floats) -> Floats:
        return vectors if self._halo is None else np.where(self.owned, vectors, 0)
