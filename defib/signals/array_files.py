"""Named arrays from MATLAB and NumPy files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.signals import formats
from defib.signals.matlab import MAX_ARRAY_BYTES, Unread, check_size, load_matlab
from defib.signals.table import read_table
from defib.signals.text import check_file

ARRAY_FORMATS = (formats.MATLAB, formats.NUMPY)


class Arrays(dict[str, np.ndarray]):
    """Arrays of numbers or text by name."""

    def __init__(self) -> None:
        super().__init__()
        #: The other variables, each with what it is.
        self.unread: dict[str, str] = {}

    def goes_with(self, key: str, variable: str | None) -> bool:
        """False for "b.fs" if the variable is "a.v" and "a.fs" exists too."""
        if variable is None:
            return True
        sibling = "".join(variable.rpartition(".")[:2]) + key.rpartition(".")[2]
        return sibling == key or sibling not in self

    def take_text(self, names: Sequence[str], variable: str | None) -> list[str]:
        """Remove the text variable or field with one of these names, and give its entries."""
        for key, array in self.items():
            named = key.rpartition(".")[2].lower() in names
            if named and array.dtype.kind == "U" and self.goes_with(key, variable):
                return [str(entry) for entry in self.pop(key).ravel()]
        return []

    def why_unread(self, names: Sequence[str]) -> str | None:
        """What keeps a variable or field with one of these names from being read."""
        for key, what in self.unread.items():
            if key.rpartition(".")[2].lower() in names and what != "empty":
                return f"'{key}' is {what}"
        return None


def read_arrays(path: str | Path) -> Arrays:
    """The numeric (as float64) and text arrays of a .mat (v4 to v7.3), .npy or .npz file.

    Fields of a MATLAB struct are named "struct.field". A .npy file's array is named "data".
    """
    path = Path(path)
    check_file(path, MAX_ARRAY_BYTES)
    is_matlab = formats.readable_format(path) is formats.MATLAB
    arrays = Arrays()
    try:
        stored = load_matlab(path) if is_matlab else _load_numpy(path)
        for key, value in (pair for item in stored.items() for pair in _walk(*item)):
            if isinstance(value, Unread):
                arrays.unread[key] = value.what
            else:
                arrays[key] = value
        return arrays
    except InputError:
        raise
    except Exception as error:  # these libraries raise almost anything on a damaged file
        kind = "MATLAB" if is_matlab else "NumPy"
        cause = "it holds no plain array" if "pickle" in str(error) else str(error)
        raise InputError(f"{path}: not a readable {kind} file: {cause}") from None


def pick_name(path: str | Path, arrays: Arrays, variable: str | None) -> str:
    """The name of the array to read: `variable`, or else the only one of several numbers."""
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind == "f"}
    candidates = [name for name, array in numeric.items() if array.size > 1]
    if variable in numeric:
        return variable
    if variable is None and len(candidates) == 1:
        return candidates[0]
    held = ", ".join(f"'{name}' {numeric[name].shape}" for name in candidates[:20])
    if variable in arrays.unread:
        raise InputError(f"{path}: '{variable}' is {arrays.unread[variable]}")
    if not candidates:
        others = "".join(f"; '{k}' is {what}" for k, what in list(arrays.unread.items())[:3])
        raise InputError(f"{path}: it holds no array of numbers{others}")
    if variable is None:
        raise InputError(f"{path}: ambiguous, as it holds {held}; name the variable to read")
    raise InputError(f"{path}: no numeric variable '{variable}'; it holds {held}")


def holds_arrays(path: str | Path) -> bool:
    """Whether this is a MATLAB or NumPy file, and not a table."""
    return formats.identify(Path(path)) in ARRAY_FORMATS


def read_matrix(path: str | Path, variable: str | None = None) -> Floats:
    """A two-dimensional array from a table, or a MATLAB or NumPy file. Missing values are NaN."""
    if not holds_arrays(path):
        return read_table(path, sheet=variable).matrix(allow_missing=True)
    arrays = read_arrays(path)
    array = arrays[pick_name(path, arrays, variable)]
    if array.ndim > 2:
        raise InputError(f"{path}: expected rows and columns, but the shape is {array.shape}")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def _load_numpy(path: Path) -> dict[str, Any]:
    stored = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return {"data": stored}
    with stored:
        check_size(path, sum(member.file_size for member in stored.zip.infolist()))
        return dict(stored)


def _walk(name: str, value: Any) -> Iterator[tuple[str, np.ndarray | Unread]]:
    if isinstance(value, Unread):
        yield name, value
    elif isinstance(value, dict) or value.dtype.names:
        for field in value if isinstance(value, dict) else value.dtype.names:
            yield from _walk(field if name == "data" else f"{name}.{field}", value[field])
    elif not value.size:
        yield name, Unread("empty")
    elif value.dtype.kind in "biuf":
        yield name, np.array(value, dtype=np.float64)
    elif value.dtype.kind in "US":
        yield name, np.char.strip(value.astype(str))
    elif value.dtype.kind != "O":
        yield name, Unread("complex" if value.dtype.kind == "c" else f"of the type {value.dtype}")
    elif value.size == 1:
        yield from _walk(name, value.item())
    else:
        items = [_as_text(item) for item in value.ravel()]
        if None not in items:
            yield name, np.array(items)
        else:
            for number, item in enumerate(value.ravel(), 1):
                yield from _walk(f"{name}.{number}", item)


def _as_text(cell: Any) -> str | None:
    if not isinstance(cell, np.ndarray) or cell.size > 1:
        return None
    if cell.size and cell.dtype.kind == "O":
        return _as_text(cell.item())
    return "" if not cell.size else str(cell.item()).strip() if cell.dtype.kind == "U" else None
