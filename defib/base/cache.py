"""Where compiled code is kept between runs."""

import hashlib
import os
from pathlib import Path

from defib.base.errors import InputError


def cache_folder(name: str) -> Path:
    """A folder under $DEFIB_CACHE, or under the user's cache folder."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("DEFIB_CACHE") or user_cache / "defib").absolute() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the cache folder {folder}: {error.strerror}; "
            "set DEFIB_CACHE to a folder that you can write to"
        ) from None
    return folder


def seal(path: Path) -> None:
    """Keep a file's checksum beside it, since loading damaged machine code can crash."""
    _seal_of(path).write_bytes(hashlib.sha256(path.read_bytes()).digest())


def is_sealed(path: Path) -> bool:
    """Whether the file is there, and as it was when it was sealed."""
    try:
        return _seal_of(path).read_bytes() == hashlib.sha256(path.read_bytes()).digest()
    except OSError:
        return False


def _seal_of(path: Path) -> Path:
    return path.with_name(path.name + ".seal")
