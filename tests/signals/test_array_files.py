import numpy as np
import pytest
import scipy.io

from defib.base.errors import InputError
from defib.base.hdf5 import h5py
from defib.signals.array_files import read_arrays, read_matrix

MATRIX = np.arange(6.0).reshape(3, 2) + 0.5


def test_every_format_gives_the_same_matrix(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX)
    np.savez(tmp_path / "a.npz", x=MATRIX, rate=5)
    np.savetxt(tmp_path / "a.txt", MATRIX)
    scipy.io.savemat(tmp_path / "v4.mat", {"x": MATRIX}, format="4")
    scipy.io.savemat(tmp_path / "v5.mat", {"s": {"x": MATRIX, "unit": "mV"}})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["x"] = MATRIX.T
    with open(tmp_path / "v73.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_matrix(path), MATRIX, err_msg=path.name)
    assert read_arrays(tmp_path / "v5.mat")["s.unit"].tolist() == ["mV"]


def test_ambiguous_damaged_and_pickled_files_are_refused(tmp_path):
    np.savez(tmp_path / "two.npz", x=MATRIX, y=-MATRIX)
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    (tmp_path / "bad.mat").write_bytes(b"not a MATLAB file" * 20)
    for name, cause in [("two.npz", "ambiguous"), ("objects.npy", "NumPy"), ("bad.mat", "MATLAB")]:
        with pytest.raises(InputError, match=cause):
            read_matrix(tmp_path / name)
    np.testing.assert_array_equal(read_matrix(tmp_path / "two.npz", "y"), -MATRIX)
