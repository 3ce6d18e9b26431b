"""The memory that a run may count on, and keeping hold of it."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from defib.base.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def machine_memory() -> int:
    """This machine's memory in bytes, or its container's where that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in map(Path, _CONTAINER_LIMITS):
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require_memory(needed: float, what: str, advice: str) -> None:
    if needed > machine_memory():
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB, and this machine has "
            f"{machine_memory() / 1e9:,.1f} GB; {advice}"
        )


@contextmanager
def reusing_freed_memory(expected: float = 0.0) -> Iterator[None]:
    """Stop glibc from returning each freed trajectory to the system and faulting it in again.

    The first `expected` bytes go into huge pages, which makes reading them back quicker.
    """
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "malloc_trim"):
        yield
        return
    libc.mallopt(_M_MMAP_THRESHOLD, 2**25)
    libc.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
    # NumPy asks for huge pages under large arrays, and the heap keeps them for the small ones.
    untouched = [np.empty(2**24, np.uint8) for _ in range(int(min(expected, 2**33) // 2**24))]
    del untouched
    try:
        yield
    finally:
        libc.mallopt(_M_TRIM_THRESHOLD, 2**26)  # the most that glibc would choose by itself
        libc.malloc_trim(0)
