import numpy as np
import pytest
import scipy.io

from defib.base.errors import DefibWarning, InputError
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
    "rows.csv": lambda path: np.savetxt(path, [TIME, VALUES], delimiter=","),
    "ascii.mat": lambda path: _text(path, "", TIME, VALUES, delimiter=" "),
    "minutes.csv": lambda path: np.savetxt(path, np.c_[VALUES, TIME / 6e4], header="v time_min"),
    "khz.npz": lambda path: np.savez(path, fs_kHz=2, v=VALUES),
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


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_axon_text_has_sweeps_of_several_signals(tmp_path, delimiter):
    titles = [f'"Trace #{sweep} ({unit})"' for sweep in (1, 2) for unit in ("pA", "mV")]
    lines = [["ATF", "1.0"], ["2", "5"], ['"Comment=1, 2"'], ['"Signals="', *['"Im"', '"Vm"'] * 2]]
    heading = "\n".join(delimiter.join(line) for line in [*lines, ['"Time (s)"', *titles]])
    path = tmp_path / "cell.txt"
    _text(path, heading, TIME / 1000, TIME, -VALUES, 2 * VALUES, VALUES, delimiter=delimiter)
    recording = read_recording(path, sweep=2)
    np.testing.assert_allclose([recording.time, recording.values], [TIME, VALUES])
    np.testing.assert_allclose(read_recording(path, column="Im", sweep=2).values, 2 * VALUES)
    with pytest.raises(InputError, match="ambiguous, as it has 2 sweeps"):
        read_recording(path)
    path.write_text(path.read_text().replace("2" + delimiter + "5", "3" + delimiter + "5", 1))
    with pytest.raises(InputError, match="titles do not follow the 3 records"):
        read_recording(path)


def test_sheets_and_formulas_of_a_workbook(tmp_path):
    import openpyxl

    book, path = openpyxl.Workbook(), tmp_path / "cells.xlsx"
    for sheet, sign in (book.active, 1), (book.create_sheet("drug"), -1):
        for row in [["t (ms)", "v"], *np.transpose([TIME, sign * VALUES])[:50].tolist()]:
            sheet.append(row)
    book.save(path)
    with pytest.warns(DefibWarning, match="only the sheet 'Sheet' is read, and not drug"):
        np.testing.assert_array_equal(read_recording(path, decimal=",").values, VALUES[:50])
    np.testing.assert_array_equal(read_recording(path, variable="drug").values, -VALUES[:50])
    book["drug"]["B7"] = "=B6*2"
    book.save(path)
    with pytest.raises(InputError, match="row 7: a formula has no stored result"):
        read_recording(path, variable="drug")
