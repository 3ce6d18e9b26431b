"""Opening mesh files: gzipped or not, in any text encoding, within the size limits."""

import gzip
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from defib.base.errors import InputError
from defib.base.files import read_text
from defib.geometry.limits import MAX_FILE_BYTES, expanded_limit


def format_suffix(path: Path) -> str:
    """The suffix in lower case, looking past `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def companion(path: Path, ending: str) -> Path | None:
    """The file beside `path` with the same stem and this ending, gzipped or not."""
    name = path.name[:-3] if path.name.lower().endswith(".gz") else path.name
    endings = [ending, ending + ".gz"] if name == path.name else [ending + ".gz", ending]
    if format_suffix(path) == ending:
        return path
    candidates = [Path(name).stem + end for end in (*endings, *map(str.upper, endings))]
    return next((path.with_name(c) for c in candidates if path.with_name(c).is_file()), None)


def first_companion(path: Path, *endings: str) -> Path | None:
    return next(filter(None, (companion(path, ending) for ending in endings)), None)


def required_companion(path: Path, *endings: str) -> Path:
    found = first_companion(path, *endings)
    if found is None:
        raise InputError(f"{path}: needs a {endings[0]} file of the same name beside it")
    return found


def checked_size(path: Path) -> int:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**30} GiB")
    return size


def first_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(count)


@contextmanager
def expanded(path: Path) -> Iterator[Path]:
    """`path` itself or, if it is gzipped, a temporary plain copy."""
    limit = expanded_limit(checked_size(path))
    try:
        packed = first_bytes(path, 2) == b"\x1f\x8b"
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not packed:
        yield _filled(path, path)
        return
    with tempfile.TemporaryDirectory(prefix="defib-") as folder:
        plain = Path(folder, "mesh" + format_suffix(path))
        try:
            with gzip.open(path) as source, plain.open("wb") as target:
                while piece := source.read(2**22):
                    if target.tell() + len(piece) > limit:
                        raise InputError(
                            f"{path}: expands to more than {limit // 2**20:,} MiB, too much for "
                            "a gzip file of its size; unpack it first if that is right"
                        )
                    target.write(piece)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: cannot be unpacked: {error}") from None
        yield _filled(plain, path)


def _filled(plain: Path, path: Path) -> Path:
    head = first_bytes(plain, 64)
    if not head:
        raise InputError(f"{path}: the file is empty")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: a Git LFS pointer, not the mesh; run `git lfs pull`")
    return plain


def as_utf8(plain: Path, path: Path) -> bytes:
    try:
        return read_text(plain, plain.stat().st_size).replace("\u00a0", " ").encode()
    except InputError as error:
        raise InputError(str(error).replace(str(plain), str(path))) from None


def text_bytes(path: Path) -> bytes:
    """A text file as UTF-8 with `\\n` line ends."""
    with expanded(path) as plain:
        return as_utf8(plain, path)


def chaste_binary(path: Path) -> tuple[list[int], bytes] | None:
    """The counts and the data of a file that Chaste marked with BIN; None for any other."""
    with expanded(path) as plain:
        pattern = rb"(?:#.*\n)*((?:\d{1,18}[ \t]+)+)BIN\n"
        if (heading := re.match(pattern, first_bytes(plain, 1024))) is None:
            return None
        data = plain.read_bytes()[heading.end() :]
    # Chaste ends the file with a comment on how it was made.
    data = re.sub(rb"(#\n# |# Created by Chaste)[ -~\n]*\Z", b"", data)
    return [int(word) for word in heading[1].split()], data
