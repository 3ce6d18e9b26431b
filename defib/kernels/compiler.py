"""Compile kernels, and call them on NumPy arrays."""

import ctypes
import math
from collections.abc import Callable, Generator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from defib.base.shared_library import command_with, shared_library

_MOST_ARRAYS = 96
_FLAGS = (
    *("-O3", "-std=gnu11", "-shared", "-fPIC", "-fopenmp-simd"),
    *("-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"),
    *(f"-DMOST_ARRAYS={_MOST_ARRAYS}", f"-DOBJECT_HEADER={object.__basicsize__}"),
)
#: What a callback raised, until its kernel has returned.
_raised: list[BaseException] = []


@cache
def read_source(name: str) -> str:
    """The text of one of this package's C files."""
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


def prelude() -> str:
    return read_source("prelude.h") + read_source("threads.h")


def compiler_command() -> list[str]:
    return command_with(_FLAGS)


@cache
def load_library(source: str, flags: tuple[str, ...] = ()) -> ctypes.CDLL:
    """The shared library of `source`, which may use all that the prelude defines."""
    return shared_library(prelude() + source, [*compiler_command(), *flags])


class Routine:
    """A `KERNEL(name)`, bound to its leading arrays. A call passes the remaining ones.

    All must be contiguous, and of the type and length that it expects: asking NumPy for each one's
    address would take a tenth of a time step. `numbers` is the kernel's `c`.
    """

    def __init__(
        self,
        source: str,
        name: str,
        arrays: Sequence[NDArray[Any]] = (),
        numbers: Sequence[float] = (),
        flags: tuple[str, ...] = (),
    ) -> None:
        self._function = load_library(source, flags)[name]
        self._function.restype = ctypes.c_double
        if not all(array.flags.c_contiguous for array in arrays):
            raise ValueError(f"an array of the kernel {name} is not contiguous")
        self._bound = list(arrays)
        self._pointers = (ctypes.c_void_p * _MOST_ARRAYS)(*map(id, arrays))
        self.numbers = (ctypes.c_double * max(len(numbers), 1))(*numbers)

    @property
    def addresses(self) -> list[int]:
        """For C to call it by: of the function, its two arguments, and the remaining arrays."""
        function = ctypes.cast(self._function, ctypes.c_void_p).value or 0
        pointers = ctypes.addressof(self._pointers)
        remaining = pointers + len(self._bound) * ctypes.sizeof(ctypes.c_void_p)
        return [function, pointers, ctypes.addressof(self.numbers), remaining]

    def __call__(self, *arrays: NDArray[Any]) -> float:
        objects: list[Any] = [*map(id, arrays), None]
        first = len(self._bound)
        self._pointers[first : first + len(objects)] = objects
        result = self._function(self._pointers, self.numbers)
        if _raised:
            raise _raised.pop()
        return result


class Callback:
    """A Python function that C calls in place of a `Routine`, or by its `address`.

    Once it raises an exception, all callbacks return NaN until the kernel returns and raises that.
    """

    def __init__(self, action: Callable[[], float | None], numbers: Any = None) -> None:
        next(calls := _guarded(action))
        self._function = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)(calls.send)
        self._unread = (ctypes.c_void_p * _MOST_ARRAYS)()
        self._numbers = np.zeros(1) if numbers is None else numbers
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0
        unread = ctypes.addressof(self._unread)
        self.addresses = [self.address, unread, self._numbers.ctypes.data, unread]


def _guarded(action: Callable[[], float | None]) -> Generator[float, Any, None]:
    """A generator resumes inside its `try`. A function could meet Ctrl-C before it, and lose it."""
    result = 0.0
    while True:
        try:
            while True:
                yield result
                result = math.nan if _raised else action() or 0.0
        except GeneratorExit:
            return
        except BaseException as error:
            _raised[:], result = [error], math.nan


def array_list(arrays: Sequence[NDArray[Any]]) -> NDArray[np.intp]:
    """For a kernel to read with `DATA`. The caller must keep the arrays alive."""
    return np.fromiter(map(id, arrays), np.intp, len(arrays))


def _aligned(
    allocate: Callable[[int, type], NDArray[Any]], shape: int | tuple[int, ...], dtype: type
) -> NDArray[Any]:
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    raw = allocate(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


#: Arrays that start on a cache line.
aligned_zeros, aligned_empty = partial(_aligned, np.zeros), partial(_aligned, np.empty)


def whole_vectors(count: int, lanes: int = 16) -> int:
    """`count` rounded up to fill whole vectors, by default of the widest kind."""
    return -(-count // lanes) * lanes
