import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from defib.base.errors import InputError
from defib.base.hdf5 import h5py
from defib.signals.array_files import read_arrays, read_matrix
from defib.signals.ecg_files import read_ecg

MATRIX = np.arange(6.0).reshape(3, 2)


def cells(*items):
    array = np.empty(len(items), dtype=object)
    for number, item in enumerate(items):
        array[number] = item
    return array


def save_v73(path, variables):
    """As MATLAB lays them out. Bytes stand for an object of that class."""

    def store(group, name, value):
        attributes = {}
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field in value.items():
                store(item, *field)
        elif scipy.sparse.issparse(value):
            item, kind = group.create_group(name), "double"
            attributes["MATLAB_sparse"], item["jc"] = value.shape[0], value.indptr
            if value.nnz:
                item["data"], item["ir"] = value.data, value.indices
        else:
            kind, data = "char" if isinstance(value, str) else "double", np.atleast_2d(value)
            if isinstance(value, bytes):
                kind, data = value.decode(), np.uint32([[0xDD000000, 2, 1, 1, 1, 1]])
                attributes["MATLAB_object_decode"] = 3
            elif len(data.flat[0] if isinstance(value, str) else data.flat) == 0:
                data, attributes["MATLAB_empty"] = np.uint64([0, 5]), 1
            elif isinstance(value, str):
                data = np.frombuffer(value.encode("utf-16-le"), "<u2")[None]
            elif data.dtype.kind == "c":
                data = data.view([("real", float), ("imag", float)])
            elif data.dtype.kind == "O":
                refs = file.require_group("#refs#")
                stored = [store(refs, f"{name}-{k}", cell).ref for k, cell in enumerate(value)]
                kind, data = "cell", np.array([stored], dtype=h5py.ref_dtype)
            item = group.create_dataset(name, data=data.T)
        item.attrs.update(attributes, MATLAB_class=np.bytes_(kind))
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for variable in variables.items():
            store(file, *variable)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_v7(path, variables):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    objects = {name: kind for name, kind in variables.items() if isinstance(kind, bytes)}
    scipy.io.savemat(path, {k: v for k, v in variables.items() if k not in objects})
    stub = array(13, element(5, struct.pack("<2i", 2, 1)), element(1, b""), element(6, bytes(8)))
    with path.open("ab") as stream:
        for name, kind in objects.items():
            stream.write(array(17, *(element(1, w) for w in (name.encode(), b"MCOS", kind)), stub))


@pytest.fixture(params=[save_v7, save_v73])
def saved(request, tmp_path):
    def save(**variables):
        request.param(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return save


def test_every_kind_of_variable_reads_alike_in_every_version(saved):
    arrays = read_arrays(
        saved(
            s={"inner": {"x": MATRIX}, "none": np.zeros((0, 5)), "unit": "µV", "blank": ""},
            words=cells("I", "", "aVR"),
            mixed=cells(MATRIX, "note", cells(1.5, {"y": 2.5})),
            sparse=scipy.sparse.csc_matrix(MATRIX),
            zeros=scipy.sparse.csc_matrix((2, 1)),
            z=MATRIX * 1j,
            when=b"datetime",
        )
    )
    assert {name: array.tolist() for name, array in arrays.items()} == {
        **dict.fromkeys(["s.inner.x", "mixed.1", "sparse"], MATRIX.tolist()),
        **{"s.unit": ["µV"], "words": ["I", "", "aVR"], "zeros": [[0], [0]]},
        **{"mixed.2": ["note"], "mixed.3.1": [[1.5]], "mixed.3.2.y": [[2.5]]},
    }
    assert arrays.unread.keys() == {"s.none", "s.blank", "z", "when"}


def test_what_lies_beside_the_data_does_not_hide_it(saved):
    huge = scipy.sparse.identity(30_000, format="csc")
    path = saved(x=MATRIX, huge=huge, none=np.zeros((0, 0)), note=b"string", log=b"table")
    np.testing.assert_array_equal(read_matrix(path), MATRIX)
    for variable, cause in ("log", "a MATLAB table"), ("huge", "too large"), ("none", "empty"):
        with pytest.raises(InputError, match=cause):
            read_matrix(path, variable)


def test_lead_names_that_cannot_be_read_are_not_guessed(saved):
    path = saved(ecg=MATRIX, fs=500.0, leads=b"string")
    with pytest.raises(InputError, match=r"'leads' is a MATLAB string.*cellstr"):
        read_ecg(path, expected=["I", "II"])
    path = saved(ecg=cells(*MATRIX.T), fs=500.0, leads=cells("II", "I"))
    ecg = read_ecg(path, expected=["I", "II"])
    assert (ecg.names, ecg.signals.tolist()) == (("II", "I"), MATRIX.T.tolist())


def test_a_cell_that_holds_itself_and_a_bad_sparse_index_are_refused(tmp_path):
    save_v73(path := tmp_path / "a.mat", {"h": scipy.sparse.csc_matrix(MATRIX)})
    with h5py.File(path, "r+") as file:
        file["h/ir"][0] = 10**6
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read_arrays(path)
    save_v73(path, {"c": cells(1.0, 2.0)})
    with h5py.File(path, "r+") as file:
        file["c"][0, 0] = file["c"].ref
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read_arrays(path)


def test_a_type_code_that_crashes_scipy_is_refused(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"x": MATRIX})
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<II", 9, 48), struct.pack("<II", 0, 48))
    )
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read_arrays(path)
