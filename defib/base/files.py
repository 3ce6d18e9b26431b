"""Reading text as people save it, and writing files so that none is ever left half written."""

import codecs
import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from defib.base.errors import DefibError, InputError

#: Marks a result folder, and lists the files in it that defib wrote and so may replace.
MANIFEST = "defib-files.txt"

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a user's file, whatever its encoding, with `\\n` line ends."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB")
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: not a text file; save it as UTF-8")


def _likely_encodings(raw: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return (encoding,)
    if b"\0" in raw[:2]:
        return ("utf-16-be" if raw[0] == 0 else "utf-16-le",)
    return ("utf-8", "cp1252")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once the block has written all of it."""
    temporary = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        _claim(path)
        yield temporary
        with temporary.open("rb") as stream:
            os.fsync(stream.fileno())
        os.replace(temporary, path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = os.strerror(error.errno) if error.errno else str(error)
        kept = "; the earlier file is unchanged" if path.is_file() else ""
        raise DefibError(
            f"cannot write {path}: {'the disk is full' if full else cause}{kept}"
        ) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="")


def own_files(folder: Path) -> set[str]:
    """The names of the files that defib wrote in a result folder."""
    manifest = folder / MANIFEST
    if not manifest.is_file():
        return set()
    return set(manifest.read_text(encoding="utf-8", errors="replace").splitlines())


def _claim(path: Path) -> None:
    """In a result folder, note `path` as ours, unless someone else's file is there."""
    manifest = path.with_name(MANIFEST)
    if not manifest.is_file() or path.name in own_files(path.parent):
        return
    if path.exists():
        raise InputError(f"{path} was not written by defib and is in the way; move it")
    with manifest.open("a", encoding="utf-8") as stream:
        stream.write(path.name + "\n")
