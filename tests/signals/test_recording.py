import numpy as np
import pytest
import scipy.io

from defib.base.errors import InputError
from defib.signals.recording import read_recording

TIME = np.arange(2000) * 0.5
VALUES = np.round(np.sin(TIME / 40) * 50 - 20, 3)


def _text(path, heading, *columns, delimiter=","):
    np.savetxt(path, np.column_stack(columns), "%.6f", delimiter, header=heading, comments="")


WRITERS = {
    "ms.csv": lambda path: _text(path, "t,v", TIME, VALUES),
    "seconds.tsv": lambda path: _text(path, "", TIME / 1000, VALUES, delimiter="\t"),
    "labelled.csv": lambda path: _text(path, "Vm (mV),Time [us]", VALUES, TIME * 1000),
    "frame.csv": lambda path: _text(path, ",time,v", np.arange(2000), TIME, VALUES),
    "rows.npy": lambda path: np.save(path, [TIME, VALUES]),
    "named.npz": lambda path: np.savez(path, time_s=TIME / 1000, v=VALUES),
    "rate.mat": lambda path: scipy.io.savemat(path, {"rec": {"Fs": 2000, "v": VALUES}}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_give_the_same_samples_and_times(tmp_path, name):
    WRITERS[name](tmp_path / name)
    recording = read_recording(tmp_path / name)
    np.testing.assert_allclose(recording.time, TIME, atol=1e-9)
    np.testing.assert_allclose(recording.values, VALUES)


def test_abf_sweeps(tmp_path):
    from pyabf.abfWriter import writeABF1

    path = tmp_path / "cell.abf"
    writeABF1(np.array([0 * VALUES, VALUES]), str(path), 2000, units="mV")
    recording = read_recording(path, sweep=2)
    np.testing.assert_allclose(recording.time, TIME)
    np.testing.assert_allclose(recording.values, VALUES, atol=0.01)
    with pytest.raises(InputError, match="ambiguous, as it has 2 sweeps"):
        read_recording(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="not a readable ABF file"):
        read_recording(path)


@pytest.mark.parametrize(
    ("heading", "columns", "cause", "cure"),
    [
        ("", [VALUES], "no time; give the sampling rate", {"rate": 2000}),
        ("sample,v", [np.arange(2000), VALUES], "no time", {"rate": 2000}),
        ("t,a,b", [TIME, -VALUES, VALUES], "ambiguous, as it has 2 columns", {"column": "b"}),
        ("", [TIME, -VALUES, VALUES], "set 'column' to one of 2, 3", {"column": 3}),
        ("t,v", [np.arange(2000) * 0.02, VALUES], "unit of time is ambig", {"time_unit": "s"}),
        ("t,v", [TIME.round(), VALUES], "does not increase at sample 2", {"rate": 2000}),
    ],
)
def test_refusals_name_the_key_that_settles_them(tmp_path, heading, columns, cause, cure):
    _text(tmp_path / "a.csv", heading, *columns)
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "a.csv")
    np.testing.assert_allclose(read_recording(tmp_path / "a.csv", **cure).values, VALUES)


@pytest.mark.parametrize(
    ("name", "choice"),
    [("v.csv", {"sweep": 2}), ("v.npy", {"sweep": 2}), ("v.csv", {"variable": "v"})],
)
def test_a_choice_that_the_format_lacks_is_not_ignored(tmp_path, name, choice):
    (np.save if name.endswith("npy") else np.savetxt)(tmp_path / name, np.arange(50.0))
    with pytest.raises(InputError, match="use 'column'"):
        read_recording(tmp_path / name, rate=1000, **choice)
