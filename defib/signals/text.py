"""The first look at a user's file: is it there, of a sensible size, and text?"""

from pathlib import Path

from defib.base import files
from defib.base.errors import InputError

MAX_TEXT_BYTES = 500_000_000


def check_file(path: Path, limit: int) -> None:
    """Refuse what is not a readable file of 1 to `limit` bytes."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if size == 0:
        raise InputError(f"{path}: the file is empty")
    if size > limit:
        raise InputError(
            f"{path}: {size / 1e6:,.0f} MB is above the limit of {limit / 1e6:,.0f} MB for this "
            "kind of file; export a shorter stretch or fewer channels"
        )


def read_text(path: str | Path) -> str:
    """The text of a table, without the marks that joined and very old files carry."""
    path = Path(path)
    check_file(path, MAX_TEXT_BYTES)
    return files.read_text(path, MAX_TEXT_BYTES).rstrip("\x1a").replace("\ufeff", "")
