"""How the cells of a table spell numbers and missing values."""

import math
import re
from collections.abc import Iterable

from defib.base.errors import InputError

_MISSING = frozenset(
    ["", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "null", "none"]
)
_EXPONENT = r"(?:[eEdD][+-]?\d{1,4})?"
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT,
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans("dD,", "ee.", ". '’"),
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value: NaN if it is missing, None if it is no finite number."""
    if _PATTERNS[decimal].fullmatch(cell):
        value = float(cell.translate(_PLAIN[decimal]))
        return value if math.isfinite(value) else None
    return math.nan if is_missing(cell) else None


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str | None) -> str:
    """The decimal mark that (line, cell) pairs use; refuses a mixture, and 1,234 alone."""
    proof: dict[str, tuple[int, str]] = {}
    doubt: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        if "," not in cell and ("." not in cell or "." in proof):
            continue
        fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
        if len(fits) == 1:
            proof.setdefault(fits[0], (line, cell))
        elif fits:
            doubt.setdefault("," if "," in cell else ".", (line, cell))
    if len(proof) == 2:
        (line, cell), (other_line, other) = proof["."], proof[","]
        raise InputError(
            f"line {line} has a decimal point ('{cell}') but line {other_line} a decimal comma "
            f"('{other}'); use one of them throughout"
        )
    if proof:
        return next(iter(proof))
    if "," in doubt and (delimiter != ";" or "." in doubt):
        line, cell = doubt[","]
        raise InputError(
            f"line {line}: '{cell}' is ambiguous, as its comma may mark decimals or thousands; "
            "save the table with decimal points and no thousands marks"
        )
    return "," if "," in doubt else "."
