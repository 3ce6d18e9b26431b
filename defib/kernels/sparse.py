"""Products with a sparse matrix, shared among threads."""

from string import Template
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.kernels.compiler import Routine, read_source
from defib.kernels.threads import Threads


class SparseRows:
    """A SciPy matrix of single or double precision, for `@` with a vector."""

    def __init__(self, matrix: Any, threads: Threads) -> None:
        rows, self._type, self._size = matrix.tocsr(), matrix.dtype, matrix.shape[0]
        real = "float" if self._type == np.float32 else "double"
        arrays = (
            threads.array,
            rows.indptr.astype(np.int64),
            rows.indices.astype(np.int32),
            rows.data,
        )
        source = Template(read_source("sparse_rows.c")).substitute(real=real)
        self._multiply = Routine(source, "multiply", arrays, [self._size])

    def __matmul__(self, x: Floats) -> Floats:
        result = np.empty(self._size, self._type)
        self._multiply(np.ascontiguousarray(x, self._type), result)
        return result
