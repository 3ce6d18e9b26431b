"""A limit on what the compressed arrays of a .vtu file expand to while meshio reads them."""

import importlib
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any


class ExpandsTooFar(Exception):
    pass


@contextmanager
def limited_expansion(limit: int) -> Iterator[None]:
    """meshio ignores the sizes that a file declares, so it is lent decompressors that count."""
    left = limit

    def decompress(new_stream: Callable[[], Any], packed: bytes) -> bytes:
        nonlocal left
        stream = new_stream()
        plain: bytes = stream.decompress(packed, left + 1)
        left -= len(plain)
        if left < 0:
            raise ExpandsTooFar
        if not stream.eof:
            raise EOFError("a compressed block is cut short")
        return plain

    reader = vars(importlib.import_module("meshio.vtu._vtu"))
    for name, new_stream in (("zlib", zlib.decompressobj), ("lzma", lzma.LZMADecompressor)):
        reader[name] = SimpleNamespace(decompress=partial(decompress, new_stream))
    try:
        yield
    finally:
        reader.update(zlib=zlib, lzma=lzma)
