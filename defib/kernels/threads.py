"""The threads that share a kernel's loops; see threads.h."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from defib.kernels.compiler import load_library, read_source

_MOST_THREADS = 256


class Threads:
    """At most so many, the caller's included. A kernel takes `array` as its C `Threads`."""

    def __init__(self, most: int = 1) -> None:
        self.most = min(most, _MOST_THREADS)
        share = load_library(read_source("threads.c"), ("-pthread",)).share_loop
        self.array = np.array([self.most, ctypes.cast(share, ctypes.c_void_p).value], np.uint64)

    @contextmanager
    def limited(self, count: int) -> Iterator[None]:
        before = self.array[0]
        self.array[0] = max(min(count, self.most), 1)
        try:
            yield
        finally:
            self.array[0] = before
