from pathlib import Path

import numpy as np
import pytest
import scipy.io

from defib.base.errors import DefibWarning, InputError
from defib.signals.ecg_beats import average_beat, find_beats, onset_lag
from defib.signals.ecg_files import Ecg, read_ecg
from defib.signals.ecg_match import match_leads
from defib.signals.ecg_names import TWELVE_LEADS

NAMES = ("I", "aVR", "V1")
TIMES = np.arange(0, 449.0, 4)


def beat(t):
    def wave(middle, width):
        return np.cos(np.pi * np.clip((t - middle) / width, -0.5, 0.5)) ** 2

    shapes = np.array([wave(30, 60), wave(65, 50), wave(320, 180)])
    return np.array([[1, -0.3, 0.3], [-0.7, 0.1, -0.2], [0.3, -1.2, 0.1]]) @ shapes


def ecg(signals, sample_ms=2.0, names=NAMES):
    return Ecg(Path("ecg.csv"), names, signals, sample_ms)


def write_wfdb(folder, signals):
    (signals.T * 1e4).round().astype("<i2").tofile(folder / "rec.dat")
    lines = [f"rec.dat 16 10/uV 16 0 0 0 0 {name}" for name in NAMES]
    (folder / "rec.hea").write_text("\n".join([f"rec 3 500 {signals.shape[1]}", *lines]) + "\n")


def test_every_format_gives_the_same_recording(tmp_path):
    t = np.arange(0, 500.0, 2)
    signals = beat(t)
    for name, heading, columns in [
        ("ms.csv", "time_ms,I,aVR,V1", [t, *signals]),
        ("s.csv", "Time,I (uV),aVR (uV),V1 (uV)", [t / 1000, *(1000 * signals)]),
    ]:
        np.savetxt(
            tmp_path / name, np.transpose(columns), delimiter=",", header=heading, comments=""
        )
    labels = np.array(NAMES, dtype=object)
    scipy.io.savemat(tmp_path / "e.mat", {"ecg": {"val": signals.T, "Fs": 500, "leads": labels}})
    np.savez(tmp_path / "e.npz", data=signals, time_ms=t, names=NAMES)
    np.save(tmp_path / "e.npy", signals.T)
    write_wfdb(tmp_path, signals)
    read = [read_ecg(tmp_path / n) for n in ("ms.csv", "s.csv", "e.mat", "e.npz", "rec.hea", "rec")]
    read.append(read_ecg(tmp_path / "e.npy", rate_hz=500, names=NAMES))
    with pytest.warns(DefibWarning, match="taken in the order I, aVR, V1"):
        read.append(read_ecg(tmp_path / "e.npy", rate_hz=500, expected=NAMES))
    for found in read:
        assert (found.names, found.sample_ms) == (NAMES, pytest.approx(2))
        np.testing.assert_allclose(found.signals, signals, atol=1e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("I,II\n1,2\n3,4\n", "neither times nor a sampling rate"),
        ("1.5,2\n3,4\n", "have no names"),
        ("t,I\n0,1\n1,2\n2,2\n9,1\n", "even steps; see after 2"),
        ("t,I\n0,1\n", "shorter than a beat"),
        ("t (weeks),I\n0,1\n1,2\n", "unknown unit of time"),
    ],
)
def test_a_table_that_is_no_recording_is_refused(tmp_path, text, cause):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_ecg(tmp_path / "e.csv")


def test_a_damaged_wfdb_record_gives_a_beat_or_a_clear_error(tmp_path):
    write_wfdb(tmp_path, beat(np.arange(-100, 600.0, 2)))
    header, random = (tmp_path / "rec.hea").read_text().split(" "), np.random.default_rng(0)
    refused = 0
    for _ in range(80):
        words = list(header)
        words[random.integers(len(words))] = random.choice(["0", "-1", "x", "", "9" * 12, "1e-9"])
        (tmp_path / "rec.hea").write_text(" ".join(words))
        try:
            assert np.isfinite(average_beat(read_ecg(tmp_path / "rec.hea"), TIMES).signals).all()
        except InputError:
            refused += 1
    assert 0 < refused < 80


def test_leads_match_in_any_case_and_order():
    signals = np.arange(5)[:, None] * [1.0, 2.0]
    recorded = ecg(signals, names=("v2", "v1 (mV)", "vx", "AVR", "Lead II"))
    with pytest.warns(DefibWarning, match="missing, flat or all NaN: I, V2$"):
        found = match_leads(recorded, ("I", "II", "aVR", "V1", "V2"), TWELVE_LEADS)
    assert found.names == ("II", "aVR", "V1")
    np.testing.assert_array_equal(found.signals, signals[[4, 3, 1]])


def test_an_unknown_lead_is_refused_unless_ignored():
    recorded = ecg(np.eye(2), names=("V1", "aVX"))
    with pytest.raises(InputError, match=r"unknown lead 'aVX' \(did you mean 'aV"):
        match_leads(recorded, ["V1"], TWELVE_LEADS)
    assert match_leads(recorded, ["V1"], TWELVE_LEADS, ["avx"]).names == ("V1",)
    with pytest.raises(InputError, match="two leads are named 'v1'"):
        match_leads(ecg(np.eye(2), names=("V1", "v1")), ["V1"], TWELVE_LEADS)


@pytest.mark.parametrize("rate_hz", [250, 360, 1000])
def test_beats_are_averaged_without_drift_noise_or_the_ectopic_one(rate_hz):
    random, t = np.random.default_rng(rate_hz), np.arange(0, 11_000, 1000 / rate_hz)
    onsets = np.cumsum(random.uniform(700, 900, 12))
    signals = sum(beat(t - onset) * (-1 if k == 5 else 1) for k, onset in enumerate(onsets))
    signals += 2 + 0.5 * np.sin(t / 1500) + 0.03 * random.standard_normal(signals.shape)
    lag = onset_lag(beat(TIMES), TIMES)
    found = average_beat(ecg(signals, 1000 / rate_hz), TIMES, onset_lag_ms=lag)
    assert (found.beats_found, found.beats_averaged) == (12, 11)
    assert found.onset_ms == pytest.approx(onsets[0], abs=4)
    told = average_beat(ecg(signals, 1000 / rate_hz), TIMES, onset_ms=onsets[3])
    assert np.abs(told.signals - beat(TIMES)).mean() < 0.015


@pytest.mark.parametrize("sample_ms", [0.5, 1.0, 4 / 3, 2.0, 5.0])
def test_a_single_beat_is_resampled_without_delay(sample_ms):
    recorded = ecg(beat(np.arange(-103, 500, sample_ms)) + 1, sample_ms)
    told = average_beat(recorded, TIMES, onset_ms=103)
    np.testing.assert_allclose(told.signals, beat(TIMES), atol=0.008)
    found = average_beat(recorded, TIMES, onset_lag_ms=onset_lag(beat(TIMES), TIMES))
    assert found.onset_ms == pytest.approx(103, abs=1.5)


def test_gaps_and_short_recordings_are_named():
    signals = beat(np.arange(0, 500.0, 2))
    with pytest.raises(InputError, match="shorter than a beat: it lasts 198 ms"):
        average_beat(ecg(signals[:, :100]), TIMES)
    with pytest.raises(InputError, match="shorter than a beat: it ends 2"):
        average_beat(ecg(beat(np.arange(-300, 250.0, 2))), TIMES)
    signals[1, 50:53] = np.nan
    with pytest.raises(InputError, match=r"lead 'aVR' has 3 NaN .* the first at 100 ms"):
        average_beat(ecg(signals), TIMES)


def test_the_ptb_record_gives_one_beat_that_obeys_einthovens_law(shared_data):
    record = read_ecg(shared_data / "recordings/ptb-ecg/s0010_re.hea")
    assert len(find_beats(record.signals, record.sample_ms)) == 52
    found = average_beat(match_leads(record, TWELVE_LEADS, TWELVE_LEADS), TIMES)
    assert found.beats_averaged >= 50
    one, two, three = found.signals[:3]
    np.testing.assert_allclose(one + three, two, atol=0.002)
    strength = np.linalg.norm(found.signals, axis=0)
    assert strength[0] < 0.05 * strength.max() < strength[3]


def test_remarks_and_a_row_of_units_are_no_leads(tmp_path):
    (tmp_path / "e.csv").write_text("time_ms,I,Remarks\nms,uV,-\n0,100,checked\n2,250,checked\n")
    found = read_ecg(tmp_path / "e.csv")
    assert (found.names, found.sample_ms, found.signals.tolist()) == (("I",), 2, [[0.1, 0.25]])
