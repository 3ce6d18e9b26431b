"""Traced right-hand sides as machine code, which the one cached integrator calls by address."""

import hashlib
import importlib.util
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import filterfalse
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from defib.base.cache import cache_folder, is_sealed, seal
from defib.base.files import write_text

_HEAD = """\
import numpy as np
from numba import cfunc, types

array = types.CPointer(types.float64)


@cfunc(types.void(types.float64, array, array, array), cache=True, error_model="numpy")
def rates(t, y, p, out):
"""


def compile_rates(statements: Sequence[str]) -> int:
    """The address of a function that runs these statements. It stays valid in this process."""
    return _load(_HEAD + "".join(f"    {statement}\n" for statement in statements))


@cache
def _load(source: str) -> int:
    name = "defib_rates_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    path = cache_folder("rates") / f"{name}.py"  # Numba caches only what lies in a file
    if not (path.exists() and path.read_bytes() == source.encode()):
        write_text(path, source)
    compiled = f"__pycache__/{name}.*.nb[ic]"
    for file in filterfalse(is_sealed, path.parent.glob(compiled)):
        file.unlink(missing_ok=True)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    with suppress(FileNotFoundError):  # another process is rebuilding it
        for file in filterfalse(is_sealed, path.parent.glob(compiled)):
            seal(file)
    return int(module.rates.address)


def _call(typing_context: Any, address: Any, t: Any, y: Any, p: Any, out: Any) -> Any:
    """In compiled code: out = f(t, y, p), for contiguous arrays and the f at `address`."""
    signature = types.void(types.int64, types.float64, y, p, out)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[2:], arguments[2:], strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), *(a.type for a in pointers)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [arguments[1], *pointers])
        return context.get_dummy_value()

    return signature, generate


call_rates: Any = intrinsic(_call)
