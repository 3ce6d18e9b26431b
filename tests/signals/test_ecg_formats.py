"""One ECG, written as each kind of recorder and program saves it."""

import base64
import random
import warnings
import zipfile

import numpy as np
import pytest
import scipy.io

import defib
from defib.base.errors import DefibWarning, InputError
from defib.signals.describe import describe_ecg
from defib.signals.ecg_files import read_ecg
from defib.signals.ecg_match import match_leads
from defib.signals.ecg_names import LIMB_LEADS, TWELVE_LEADS, canonical, without_sign
from defib.signals.recording import read_recording

TIME = np.arange(0, 2000.0, 4)
_WAVES = np.exp(-(((TIME % 700 - [[200], [235], [450]]) / [[12], [14], [60]]) ** 2))
_EIGHT = np.round(np.random.default_rng(1).uniform(-500, 500, (8, 3)) * [1, 1, 0.3] @ _WAVES) * 2
#: Whole microvolts, so that every format holds them exactly.
MICROVOLTS = np.vstack([np.array(list(LIMB_LEADS.values()))[:, 1:] @ _EIGHT[:2], _EIGHT[2:]])
SIGNALS = MICROVOLTS / 1000
CABRERA = ["aVL", "I", "-aVR", "II", "aVF", "III", *TWELVE_LEADS[6:]]
IN_CABRERA = (
    SIGNALS[[4, 0, 3, 1, 5, 2, *range(6, 12)]] * np.where(np.arange(12) == 2, -1, 1)[:, None]
)


def table(path, rows, delimiter=","):
    path.write_text("\n".join(delimiter.join(map(str, row)) for row in rows) + "\n")


def edf(path, unit=b"uV", kind=b"C"):
    import pyedflib

    limits = {"physical_min": -32768, "physical_max": 32767}
    limits |= {"digital_min": -32768, "digital_max": 32767}
    channels = [(f"ECG {name}", "uV", 250) for name in TWELVE_LEADS] + [("Resp", "Ohm", 25)]
    with pyedflib.EdfWriter(str(path), 13, 3 if path.suffix == ".bdf" else 1) as writer:
        writer.setSignalHeaders(
            [{"label": n, "dimension": u, "sample_frequency": f, **limits} for n, u, f in channels]
        )
        writer.writeSamples([*MICROVOLTS.astype(np.int32), np.zeros(50, np.int32)], digital=True)
    data = path.read_bytes().replace(b"uV      ", unit.ljust(8)).replace(b"DF+C", b"DF+" + kind)
    path.write_bytes(data.replace(b"X X X X     ", "7 M X Müller".encode("latin-1")))


def dicom(path, columns=1):
    from pydicom.dataset import Dataset

    def item(**fields):
        dataset = Dataset()
        dataset.update(fields)
        return dataset

    def group(rows, samples, label, offset=0):
        channels = [
            item(
                ChannelSourceSequence=[item(CodeValue=f"2:{code}", CodeMeaning="Ableitung")],
                ChannelSensitivity=0.25,
                ChannelSensitivityCorrectionFactor=2,
                ChannelBaseline=-50,
                ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
            )
            for code in np.array([1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8])[rows]
        ]
        stored = (2 * MICROVOLTS[rows, samples].T + 100).astype("<i2")
        return item(
            MultiplexGroupLabel=label,
            MultiplexGroupTimeOffset=offset,
            NumberOfWaveformChannels=stored.shape[1],
            NumberOfWaveformSamples=len(stored),
            SamplingFrequency=250,
            ChannelDefinitionSequence=channels,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
            WaveformData=stored.tobytes(),
        )

    groups = [group(slice(12), slice(100), "MEDIAN BEAT")]
    for k in range(columns):
        rows, samples = (slice(k * n // columns, (k + 1) * n // columns) for n in (12, 500))
        groups.append(group(rows, samples, "RHYTHM", 4 * samples.start))
    file = item(SOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.1", SOPInstanceUID="1.2.3")
    file.WaveformSequence = groups
    file.save_as(path, implicit_vr=True, little_endian=True, enforce_file_format=True)


def muse(path, encoding="latin-1"):
    def encode(lead):
        return base64.encodebytes((2 * lead).astype("<i2").tobytes()).decode()

    def waveform(kind, count):
        leads = "".join(
            f"<LeadData><LeadSampleCountTotal>{count}</LeadSampleCountTotal>"
            "<LeadAmplitudeUnitsPerBit>0,5</LeadAmplitudeUnitsPerBit>"
            f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{name}</LeadID>"
            f"<WaveFormData>\n{encode(lead[:count])}"
            "</WaveFormData></LeadData>"
            for name, lead in zip(["I", "II", *TWELVE_LEADS[6:]], _EIGHT, strict=True)
        )
        rate = "<SampleBase>25</SampleBase><SampleExponent>1</SampleExponent>"
        return f"<Waveform><WaveformType>{kind}</WaveformType>{rate}{leads}</Waveform>"

    path.write_text(
        f'<?xml version="1.0" encoding="{encoding}"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        f"<RestingECG><Site>Köln</Site>"
        f"{waveform('Median', 50)}{waveform('Rhythm', 500)}</RestingECG>",
        encoding=encoding,
    )


def wfdb(path, rows=range(12), samples=slice(None), in_frame=5, gain="1/μV"):
    frames = MICROVOLTS[list(rows), samples].reshape(len(rows), -1, in_frame).transpose(1, 0, 2)
    frames.astype("<i2").tofile(path.with_suffix(".dat"))
    lines = [f"{path.stem}.dat 16x{in_frame} {gain} 16 0 0 0 0 {TWELVE_LEADS[r]}" for r in rows]
    first = f"{path.stem} {len(rows)} {250 / in_frame:g} {len(frames)}"
    path.write_text("\r\n".join(["# Zürich", first, *lines]), encoding="utf-8-sig")


def segments(path, second=range(11, -1, -1)):
    wfdb(path.with_name("one.hea"), samples=slice(200))
    wfdb(path.with_name("two.hea"), second, slice(200, None), gain="1000/mV")
    lines = [f"~ 0x5 1/mV 16 0 0 0 0 {name}" for name in TWELVE_LEADS]
    path.with_name("layout.hea").write_text("\n".join(["layout 12 50 0", *lines]))
    path.write_text(f"{path.stem}/3 12 50 100\nlayout 0\none 40\ntwo 60\n")


def xlsx(path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("ECG")
    for row in [["Patient 7"], [], ["Time", *TWELVE_LEADS], ["s", *["mV"] * 12]]:
        sheet.append(row)
    for row in np.vstack([TIME / 1000, SIGNALS]).T.tolist():
        sheet.append(row)
    book.save(path)


def _columns(headings, *columns):
    return [*headings, *zip(*columns, strict=True)]


def _rows(names, rows):
    return [[name, *row] for name, row in zip(names, rows, strict=True)]


WRITERS = {
    "plain.edf": edf,
    "micro.rec": lambda p: edf(p, "µV".encode("latin-1"), b"D"),
    "wide.bdf": lambda p: edf(p, "µV".encode()),
    "IM0001": dicom,
    "muse.xml": muse,
    "wide.XML": lambda p: muse(p, "utf-16"),
    "frames.hea": wfdb,
    "joined.hea": segments,
    "book.xlsx": xlsx,
    "cabrera.csv": lambda p: table(p, _columns([["Time/ms", *CABRERA]], TIME, *IN_CABRERA)),
    "title.txt": lambda p: table(
        p,
        _columns([["Sample Rate: 0.25 kHz"], [f"{n}_UV" for n in TWELVE_LEADS]], *MICROVOLTS),
        "\t",
    ),
    "clock.csv": lambda p: table(
        p,
        _columns(
            [["'Elapsed time'", *TWELVE_LEADS], ["'hh:mm:ss.mmm'", *["'µV'"] * 12]],
            [f"'0:{t / 1000:06.3f}'" for t in TIME],
            *MICROVOLTS,
        ),
    ),
    "rows.csv": lambda p: table(p, _rows(["time (ms)", *TWELVE_LEADS], [TIME, *SIGNALS]), ";"),
    "frame.csv": lambda p: table(
        p, [["fs=250"], *_rows(["", *TWELVE_LEADS], [range(500), *SIGNALS])]
    ),
    "fields.mat": lambda p: scipy.io.savemat(
        p, {"ecg": {**dict(zip(TWELVE_LEADS, MICROVOLTS, strict=True)), "fs": 250, "unit": "uV"}}
    ),
    "suffix.npz": lambda p: np.savez(p, ecg_V=IN_CABRERA / 1000, rate_kHz=0.25, leads=CABRERA),
}


def assert_is_the_ecg(ecg):
    assert ecg.sample_ms == pytest.approx(4)
    with warnings.catch_warnings(action="ignore"):
        matched = match_leads(ecg, TWELVE_LEADS, TWELVE_LEADS)
    np.testing.assert_allclose(matched.signals, SIGNALS, atol=1e-9)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_is_recognised_and_gives_the_same_ecg(tmp_path, name):
    WRITERS[name](tmp_path / name)
    with warnings.catch_warnings(action="error", category=DefibWarning):
        assert_is_the_ecg(read_ecg(tmp_path / name))
        found = defib.inspect(tmp_path / name)
    assert (found["kind"], found["beats"], found["cycle_length_ms"]) == ("ecg", 3, 700)


@pytest.mark.parametrize(
    "rows",
    [SIGNALS, SIGNALS.T, [range(12), *SIGNALS.T], [range(500), *SIGNALS], [TIME, *SIGNALS]],
)
def test_a_table_without_names_is_read_either_way_round(tmp_path, rows):
    table(tmp_path / "e.csv", rows)
    assert_is_the_ecg(read_ecg(tmp_path / "e.csv", rate_hz=250, names=TWELVE_LEADS))
    assert defib.inspect(tmp_path / "e.csv", rate=250)["samples"] == 500


@pytest.mark.parametrize(
    "name", ["-aVR", "−aVR", "- aVR", "=-aVR", "ECG -aVR", "aVR (inverted)", "neg_aVR", "aVRneg"]
)
def test_spellings_of_an_inverted_lead(name):
    bare, sign = without_sign(name)
    assert (canonical(bare), sign) == ("AVR", -1)


def test_a_hyphen_is_not_always_a_sign():
    for name in ("ECG-aVR", "Lead - aVR", "ECG aVR-Ref", "MDC_ECG_LEAD_AVR"):
        assert (canonical(name), without_sign(name)[1]) == ("AVR", 1)


def test_einthovens_law_finds_cabreras_order_and_a_lost_sign(tmp_path):
    np.save(tmp_path / "e.npy", IN_CABRERA)
    for given in {"expected": TWELVE_LEADS}, {"names": [name.strip("-") for name in CABRERA]}:
        with pytest.warns(DefibWarning) as caught:
            assert_is_the_ecg(read_ecg(tmp_path / "e.npy", rate_hz=250, **given))
        assert "read as aVL, I, -aVR, II, aVF, III" in str(caught[-1].message)
    with pytest.warns(DefibWarning, match="look misnamed"):
        read_ecg(tmp_path / "e.npy", rate_hz=250, names=TWELVE_LEADS)


def test_leads_that_were_recorded_in_part_keep_their_time(tmp_path):
    dicom(tmp_path / "e.dcm", columns=2)
    segments(tmp_path / "e.hea", second=range(6))
    for name, rows, gap in (
        ("e.dcm", slice(6), slice(250, None)),
        ("e.hea", slice(6, 12), np.s_[200:]),
    ):
        expected = SIGNALS.copy()
        expected[rows, gap] = np.nan
        if name == "e.dcm":
            expected[6:, :250] = np.nan
        np.testing.assert_allclose(read_ecg(tmp_path / name).signals, expected, atol=1e-9)


def test_other_channels_are_named_and_unknown_units_refused(tmp_path):
    edf(tmp_path / "e.edf")
    with pytest.warns(DefibWarning, match="no potential: Resp"):
        match_leads(read_ecg(tmp_path / "e.edf"), TWELVE_LEADS, TWELVE_LEADS)
    recording = read_recording(tmp_path / "e.edf", column="ECG II")
    assert (recording.unit, recording.values.tolist()) == ("uV", MICROVOLTS[1].tolist())
    edf(tmp_path / "e.edf", b"mm")
    with pytest.raises(InputError, match="lead 'ECG I': unknown unit of potential 'mm'"):
        read_ecg(tmp_path / "e.edf")


def test_an_edf_file_with_gaps_or_cut_short_is_refused(tmp_path):
    edf(path := tmp_path / "e.edf", kind=b"D")
    whole = path.read_bytes()
    for data, cause in (whole.replace(b"+1\x14\x14", b"+7\x14\x14"), "gaps"), (whole[:-9], "cut"):
        path.write_bytes(data)
        with pytest.raises(InputError, match=cause):
            read_ecg(path)


def test_the_ecg_that_comes_with_pydicom():
    import pydicom.examples

    ecg = read_ecg(pydicom.examples.get_path("waveform"))
    assert (ecg.names, ecg.sample_ms) == (TWELVE_LEADS, 1)
    np.testing.assert_allclose(1000 * ecg.signals.T, pydicom.examples.waveform.waveform_array(0))


@pytest.mark.parametrize(
    ("name", "content", "format"),
    [
        ("a.ecg", b"ISHNE1.0\x01\x00", "ISHNE.*convert it to WFDB"),
        ("a.bin", bytes(16) + b"SCPECG", "SCP-ECG"),
        ("a.xml", b'<?xml version="1.0"?>\n<AnnotatedECG xmlns="urn:hl7-org:v3"/>', "HL7 aECG"),
        ("a.xml", '<?xml version="1.0"?><restingecgdata >'.encode("utf-16"), "Philips"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"\(xls\).*CSV or xlsx"),
        ("a.ods", b"PK\x03\x04", r"\(ods\)"),
        ("a.csv", b"%PDF-1.7\n1 0 obj", "PDF"),
        ("a.mat", b"# Created by Octave 8\n# name: v\n1 2\n", "save -v7"),
    ],
)
def test_a_refusal_names_the_format(tmp_path, name, content, format):
    (tmp_path / name).write_bytes(content)
    for read in defib.inspect, read_ecg, read_recording:
        with pytest.raises(InputError, match=format):
            read(tmp_path / name)


def _mangle(data, generator):
    data = bytearray(data)
    for _ in range(generator.randint(1, 3)):
        at = generator.randrange(generator.choice([300, 4000, len(data)])) % len(data)
        piece = generator.choice([b"0", b"-1", b"9999", b" ", b"\n", b"\xff", b"\0", b"e9", b"nan"])
        data[at : at + generator.choice([len(piece)] * 5 + [0, 40])] = piece
    return bytes(data)


@pytest.mark.filterwarnings("ignore::defib.base.errors.DefibWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(
    "name", ["plain.edf", "IM0001", "muse.xml", "joined.hea", "rows.csv", "title.txt", "book.xlsx"]
)
def test_a_damaged_file_gives_an_ecg_or_an_input_error(tmp_path, name, rounds=25):
    WRITERS[name](path := tmp_path / name)
    generator, refused = random.Random(name), 0
    files = {
        file: file.read_bytes() for file in sorted(tmp_path.iterdir()) if file.suffix != ".dat"
    }
    for _ in range(rounds // 5 if name == "book.xlsx" else rounds):
        file = generator.choice(list(files))
        if name == "book.xlsx":
            with zipfile.ZipFile(file) as old, zipfile.ZipFile(path := tmp_path / "b", "w") as new:
                for member in old.namelist():
                    data = old.read(member)
                    new.writestr(member, _mangle(data, generator) if "sheet2" in member else data)
        else:
            file.write_bytes(_mangle(files[file], generator))
        try:
            assert describe_ecg(path)["samples"] > 1
        except InputError:
            refused += 1
        file.write_bytes(files[file])
    assert refused
