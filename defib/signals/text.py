"""Bytes to text, whatever the editor or spreadsheet that saved them."""

import codecs
from pathlib import Path

from defib.errors import InputError

MAX_TEXT_BYTES = 500_000_000

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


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
    """The file's text with "\\n" line ends.

    Bytes that are not Unicode are read as Windows-1252: numbers are the same in every code page.
    """
    path = Path(path)
    check_file(path, MAX_TEXT_BYTES)
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a spreadsheet or an archive; save the table as CSV")
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), _unmarked_utf16(raw))
    try:
        text = raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"{path}: broken {marked} text at byte {error.start}") from None
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path}: this is a binary file, not text")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(raw: bytes) -> str | None:
    head = raw[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
