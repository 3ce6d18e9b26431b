"""Compile C for this processor, and cache it."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from defib.base.cache import cache_folder, is_sealed, seal
from defib.base.errors import DefibError

_PROCESSOR_FLAGS = {
    "x86_64": ("-march=native", "-mprefer-vector-width=512"),
    "aarch64": ("-mcpu=native",),
}


def command_with(flags: Sequence[str]) -> list[str]:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    return [*compiler, *flags, *_PROCESSOR_FLAGS.get(platform.machine(), ())]


def shared_library(source: str, command: list[str]) -> ctypes.CDLL:
    key = hashlib.sha256("\n".join([source, *command, _processor()]).encode()).hexdigest()[:24]
    library = cache_folder("kernels") / f"{key}.so"
    if not is_sealed(library):
        _compile(command, source, library)
        seal(library)
    try:
        return ctypes.CDLL(str(library))
    except OSError as error:
        raise DefibError(
            f"a compiled kernel cannot be loaded: {error}; set DEFIB_CACHE to a folder from "
            "which programs may run"
        ) from None


@cache
def _processor() -> str:
    """Tells processors apart, as the nodes of a cluster share a cache but not instructions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    features = (line for line in lines if line.startswith(("flags", "Features")))
    return platform.machine() + next(features, "")


def _compile(command: list[str], source: str, library: Path) -> None:
    if shutil.which(command[0]) is None:
        raise DefibError(f"no C compiler '{command[0]}' found; install gcc or clang, or set CC")
    # Built aside and renamed, so that other processes never load half a file.
    with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
        code, built = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
        code.write_text(source, encoding="utf-8")
        arguments = [*command, str(code), "-o", str(built), "-lm"]
        run = subprocess.run(arguments, capture_output=True, text=True, check=False)
        if run.returncode != 0:
            raise DefibError(f"the C compiler '{command[0]}' failed:\n{run.stderr[-2000:]}")
        code.replace(library.with_suffix(".c"))
        built.replace(library)
