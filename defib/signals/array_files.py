"""Named arrays from MATLAB and NumPy files."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.signals.table import read_table
from defib.signals.text import check_file

ARRAY_SUFFIXES = (".mat", ".npy", ".npz")
MAX_ARRAY_BYTES = 2_000_000_000


def read_arrays(path: str | Path) -> dict[str, np.ndarray]:
    """The numeric (as float64) and text arrays of a .mat (v4 to v7.3), .npy or .npz file.

    Fields of a MATLAB struct are named "struct.field". A .npy file's array is named "data".
    """
    path = Path(path)
    check_file(path, MAX_ARRAY_BYTES)
    is_matlab = path.suffix.lower() == ".mat"
    try:
        stored = _load_matlab(path) if is_matlab else _load_numpy(path)
        return {key: array for name, value in stored.items() for key, array in _walk(name, value)}
    except InputError:
        raise
    except Exception as error:  # these libraries raise almost anything on a damaged file
        kind = "MATLAB" if is_matlab else "NumPy"
        cause = "it holds no plain array" if "pickle" in str(error) else str(error)
        raise InputError(f"{path}: not a readable {kind} file: {cause}") from None


def pick_array(path: str | Path, arrays: dict[str, np.ndarray], variable: str | None) -> Floats:
    """The named numeric array, or else the only one with more than one element."""
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind == "f"}
    candidates = [name for name, array in numeric.items() if array.size > 1]
    if variable in numeric:
        return numeric[variable]
    if variable is None and len(candidates) == 1:
        return numeric[candidates[0]]
    held = ", ".join(f"'{name}' {numeric[name].shape}" for name in candidates[:20])
    if not candidates:
        raise InputError(f"{path}: it holds no array of numbers")
    if variable is None:
        raise InputError(f"{path}: ambiguous, as it holds {held}; name the variable to read")
    raise InputError(f"{path}: no numeric variable '{variable}'; it holds {held}")


def read_matrix(path: str | Path, variable: str | None = None) -> Floats:
    """A two-dimensional array from a MATLAB, NumPy or text file. Missing values are NaN."""
    if Path(path).suffix.lower() not in ARRAY_SUFFIXES:
        return read_table(path).matrix(allow_missing=True)
    array = pick_array(path, read_arrays(path), variable)
    if array.ndim > 2:
        raise InputError(f"{path}: expected rows and columns, but the shape is {array.shape}")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_ARRAY_BYTES:
        raise InputError(
            f"{path}: its arrays would need {size / 1e9:.1f} GB of memory, above the limit of "
            f"{MAX_ARRAY_BYTES / 1e9:.0f} GB"
        )


def _load_numpy(path: Path) -> dict[str, Any]:
    stored = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return {"data": stored}
    with stored:
        _check_size(path, sum(member.file_size for member in stored.zip.infolist()))
        return dict(stored)


def _load_matlab(path: Path) -> dict[str, Any]:
    import scipy.io

    if scipy.io.matlab.matfile_version(str(path))[0] == 2:
        return _load_hdf5(path)
    _check_size(path, sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(str(path))))
    return {k: v for k, v in scipy.io.loadmat(str(path)).items() if not k.startswith("__")}


def _load_hdf5(path: Path) -> dict[str, Any]:
    from defib.base.hdf5 import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        items = {name: file[name] for name in names if not name.startswith("#")}
        sets = {k: v for k, v in items.items() if isinstance(v, h5py.Dataset)}
        _check_size(path, sum(8 * item.size for item in sets.values()))
        stored = {}
        for name, item in sets.items():
            array = np.asarray(item).T  # MATLAB stores columns first
            if item.attrs.get("MATLAB_class") == b"char":
                array = np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)])
            if array.dtype.kind != "O":
                stored[name.replace("/", ".")] = array
        return stored


def _walk(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _walk(field if name == "data" else f"{name}.{field}", array[field])
    elif array.dtype.kind in "biuf":
        yield name, np.array(array, dtype=np.float64)
    elif array.dtype.kind in "US":
        yield name, np.char.strip(array.astype(str))
    elif array.dtype.kind == "O" and array.size == 1:
        yield from _walk(name, array.item())
    elif array.dtype.kind == "O":
        items = [np.asarray(item) for item in array.ravel()]
        if items and all(item.dtype.kind == "U" and item.size == 1 for item in items):
            yield name, np.array([str(item.item()).strip() for item in items])
        else:
            for number, item in enumerate(items, 1):
                yield from _walk(f"{name}.{number}", item)
