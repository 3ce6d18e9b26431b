"""The variables of a MATLAB file, in the same form for every version of the format."""

import faulthandler
import math
import os
import signal
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.errors import InputError

MAX_ARRAY_BYTES = 2_000_000_000

_MOST_ITEMS = 100_000
_PLAIN_CLASSES = ("", "double", "single", "logical", "char", "cell", "canonical empty")


@dataclass(frozen=True)
class Unread:
    """A variable that holds no usable array."""

    #: Completes "'x' is …".
    what: str


def check_size(path: Path, size: int) -> None:
    if size > MAX_ARRAY_BYTES:
        raise InputError(
            f"{path}: its arrays would need {size / 1e9:.1f} GB of memory, above the limit of "
            f"{MAX_ARRAY_BYTES / 1e9:.0f} GB"
        )


def load_matlab(path: Path) -> dict[str, Any]:
    """Each variable as an array, an array of such variables, a mapping of them, or `Unread`."""
    import scipy.io

    if scipy.io.matlab.matfile_version(str(path))[0] == 2:
        from defib.base.hdf5 import h5py

        with h5py.File(path, "r") as file:
            return _Hdf5(path, file).fields(file)
    _try_in_a_child(path)
    return _load_with_scipy(path)


def _try_in_a_child(path: Path) -> None:
    """SciPy trusts the type codes in a file, and a damaged one crashes the process."""
    with warnings.catch_warnings(action="ignore"):  # of other threads, which the child never needs
        child = os.fork()
    if not child:
        try:
            faulthandler.disable()
            signal.signal(signal.SIGSEGV, signal.SIG_DFL)  # not PETSc's, which aborts all ranks
            _load_with_scipy(path)
        finally:
            os._exit(0)
    if os.waitpid(child, 0)[1]:
        raise ValueError("it is damaged")


def _load_with_scipy(path: Path) -> dict[str, Any]:
    import scipy.io

    listed = []
    with suppress(TypeError):  # SciPy cannot list a file that holds an object
        listed = scipy.io.whosmat(str(path))
    check_size(path, sum(8 * math.prod(shape) for _, shape, kind in listed if _is_full(kind)))
    with warnings.catch_warnings(action="ignore"):  # that several objects are all named None
        stored = scipy.io.loadmat(str(path))
    variables = {}
    for name, value in stored.items():
        if name == "None" and isinstance(value, scipy.io.matlab.MatlabOpaque):
            name = _text(value[0][0])
        if not name.startswith("__"):
            variables[name] = _from_scipy(value)
    return variables


def _is_full(kind: str) -> bool:
    return kind not in ("sparse", "logical")  # SciPy lists a sparse mask as logical


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _object(kind: str) -> Unread:
    advice = "cellstr or char" if kind == "string" else "an array of numbers"
    return Unread(f"a MATLAB {kind}, which only MATLAB reads (save it as {advice})")


def _from_scipy(value: Any) -> Any:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if hasattr(value, "toarray"):
        return _dense(value.tocsc())
    if isinstance(value, MatlabOpaque):
        fields = value.dtype.names or ()
        return _object(_text(value[0]["_Class" if "_Class" in fields else "s2"]))
    if isinstance(value, MatlabFunction):
        return _object("function handle")
    array = np.asarray(value)
    if array.dtype.names:
        return {field: _from_scipy(array[field]) for field in array.dtype.names}
    if array.dtype.kind == "O":
        return _cells([None if item is None else _from_scipy(item) for item in array.ravel()])
    return array


def _cells(items: list[Any]) -> np.ndarray:
    cells = np.empty(len(items), dtype=object)
    for number, item in enumerate(items):
        cells[number] = np.empty(0) if item is None else item
    return cells


def _dense(matrix: Any) -> np.ndarray | Unread:
    if 8 * math.prod(matrix.shape) > MAX_ARRAY_BYTES:
        return Unread(f"a sparse matrix {matrix.shape}, which is too large to fill in")
    matrix.check_format(full_check=True)  # toarray trusts the indices
    return np.asarray(matrix.toarray())


class _Hdf5:
    """Version 7.3, in which attributes say what each data set or group stands for."""

    def __init__(self, path: Path, file: Any) -> None:
        self._path, self._file = path, file
        self._bytes = self._items = 0

    def fields(self, group: Any) -> dict[str, Any]:
        from defib.base.hdf5 import h5py

        own = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        return {name: self._variable(group[name]) for name in own if not name.startswith("#")}

    def _variable(self, item: Any) -> Any:
        self._items += 1
        if self._items > _MOST_ITEMS:
            raise InputError(f"{self._path}: more than {_MOST_ITEMS:,} cells; save the data alone")
        attributes, is_group = item.attrs, hasattr(item, "keys")
        kind = _text(attributes.get("MATLAB_class", ""))
        if attributes.get("MATLAB_empty", 0):  # it holds its dimensions
            return np.empty(0)
        if "MATLAB_sparse" in attributes:
            return self._sparse(item, int(attributes["MATLAB_sparse"]))
        if kind == "function_handle" or attributes.get("MATLAB_object_decode", 0) in (1, 3):
            return _object(kind.replace("_", " "))
        if is_group:
            return self.fields(item)
        if kind not in _PLAIN_CLASSES and not kind.removeprefix("u").startswith("int"):
            return _object(kind)
        array = self._array(item).T  # MATLAB stores columns first
        if item.dtype.metadata and "ref" in item.dtype.metadata:
            return _cells([self._variable(self._file[ref]) for ref in array.ravel()])
        if kind == "char":
            rows = np.atleast_2d(array).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        return array

    def _array(self, item: Any) -> np.ndarray:
        self._bytes += 8 * item.size
        check_size(self._path, self._bytes)
        array = np.asarray(item)
        if array.dtype.names == ("real", "imag"):
            return np.asarray(array["real"] + 1j * array["imag"])
        return array

    def _sparse(self, group: Any, rows: int) -> np.ndarray | Unread:
        from scipy.sparse import csc_matrix

        # A matrix of zeros has only its column starts.
        values, indices, starts = (
            self._array(group[name]).ravel() if name in group else np.empty(0)
            for name in ("data", "ir", "jc")
        )
        parts = values, indices.astype(np.int64), starts.astype(np.int64)
        return _dense(csc_matrix(parts, shape=(rows, len(starts) - 1)))
