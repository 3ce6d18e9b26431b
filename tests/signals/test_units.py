import numpy as np
import pytest

from defib.base.errors import DefibWarning, InputError
from defib.jobs.fit.measurements import read_experiment
from defib.jobs.fit.schema import ExperimentSection
from defib.jobs.pulse.pulse_file import read_pulse
from defib.signals.electrode_table import read_electrodes
from defib.signals.units import factor, split_unit


@pytest.mark.parametrize(
    ("quantity", "size", "spellings"),
    [
        ("time", 1000, ["s", "S", "Seconds", "sec.", "[s]"]),
        ("time", 1, ["MS", "msec", "Milliseconds", "milli-seconds", "10^-3 s", "0.001 sec"]),
        ("time", 1e-3, ["us", "µs", "μs", "Âµs", "ΜS", "microseconds"]),
        ("potential", 1e-3, ["uV", "µV", "UV", "MICROVOLTS", "micro volt"]),
        ("potential", 1, ["mV", "MV", "mv", "millivolt"]),
        ("length", 10, ["cm", "CM", "centimetres", "Centimeter"]),
        ("rate", 1, ["Hz", "hertz", "1/s", "s⁻¹", "samples/s"]),
        ("rate", 1000, ["kHz", "KHZ"]),
        ("current", 1000, ["A", "amps"]),
        ("time", None, ["", "mV", "weeks", "0 s", "5"]),
    ],
)
def test_spellings_of_a_unit(quantity, size, spellings):
    assert [factor(unit, quantity) for unit in spellings] == [size] * len(spellings)


def test_names_of_states_keep_their_endings():
    for name in ("V_m", "tau_h", "I_Na", "V_min", "x_a"):
        assert split_unit(name) == (name, "")


@pytest.mark.parametrize(
    "heading",
    [
        *(
            ",".join(["name", *(form.format(axis) for axis in "xyz")])
            for form in (
                "{}_cm",
                "{} [CM]",
                "{}/cm",
                "{} in cm",
                "{}Cm",
                "pos_{}_cm",
                "{}.cm",
                "{}cm",
            )
        ),
        "name,x,y,z\n,cm,cm,cm",
        "name,x,y,z\nunit,Centimetres,Centimetres,Centimetres",
        "name,x,y,z (cm)",
        "# Units: cm\nname,x,y,z",
        "Positions in cm\nname,x,y,z",
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";", "  "])
def test_electrodes_in_any_spelling_of_their_unit(tmp_path, heading, delimiter):
    path = tmp_path / "e.csv"
    text = f"{heading}\nV1,1.5,-2,3\nV2,4,5,6.5\n".replace(",", delimiter)
    path.write_text(text)
    found = read_electrodes(path, "mm")
    assert list(found) == ["V1", "V2"]
    np.testing.assert_allclose(found["V1"], [15, -20, 30])
    path.write_text(text.replace("Centimetres", "cubits").replace("cm", "ft").replace("CM", "ft"))
    if "Cm" not in heading and "Positions" not in heading:
        with pytest.raises(InputError, match="unknown unit of length"):
            read_electrodes(path, "mm")


def test_electrodes_with_a_column_of_units_or_none(tmp_path):
    path = tmp_path / "e.csv"
    path.write_text("x,y,z,unit\n1,2,3.5,m\n1,2,3.5,µm\n")
    np.testing.assert_allclose(
        list(read_electrodes(path, "cm").values()), [[100, 200, 350], [1e-4, 2e-4, 3.5e-4]]
    )
    path.write_text("label,x_pos,y_pos\nA,1,2.5\n")
    assert read_electrodes(path, "cm", 2)["A"].tolist() == [1, 2.5, 0]


@pytest.mark.parametrize(
    "heading",
    [
        "Start (SEC),End (SEC),u1",
        "start_seconds,end_seconds,u1",
        "start time [s],end time [s],u1",
        "start,end,u1\ns,s,-",
        "start,end (s),u1",
    ],
)
def test_pulse_times_in_any_spelling(tmp_path, heading):
    (tmp_path / "p.csv").write_text(f"{heading}\n0.001,0.003,5\n")
    assert read_pulse(tmp_path / "p.csv", 1, 10).edges.tolist() == [0, 1, 3]


@pytest.mark.parametrize(
    ("heading", "cause"),
    [
        ("start (ticks),end (ticks),u1", "unknown unit of time 'ticks'"),
        ("start_frames,end_frames,u1", "unknown unit of time 'frames'"),
        ("start,end,u1\nbeats,beats,", "unknown unit of time 'beats'"),
        ("start,end,u1 (J)", "unknown unit 'J'"),
        ("start_ms,end_ms,u1\ns,s,-", "line 2 gives 'start_ms' another unit"),
    ],
)
def test_a_pulse_in_a_doubtful_unit_is_refused(tmp_path, heading, cause):
    (tmp_path / "p.csv").write_text(f"{heading}\n0,1.5,5\n")
    with pytest.raises(InputError, match=cause):
        read_pulse(tmp_path / "p.csv", 1, 10)


def test_a_pulse_is_converted_to_the_unit_of_each_electrode(tmp_path):
    (path := tmp_path / "p.csv").write_text("start,end,u1_A,u2 (kV)\n0,1.5,2,0.5\n")
    assert read_pulse(path, 2, 10, ["mA", "V"]).values.tolist() == [[2000, 500]]
    with pytest.raises(InputError, match="its electrode takes mA, and 'kV'"):
        read_pulse(path, 2, 10, ["mA", "mA"])
    with pytest.warns(DefibWarning, match="is not applied"):
        assert read_pulse(path, 2, 10).values.tolist() == [[2, 0.5]]


def test_the_tables_of_one_fit_share_their_units(tmp_path):
    def read(heading):
        (tmp_path / "e.csv").write_text(f"{heading}\n1,7,0.5\n2,8,0.25\n")
        section = ExperimentSection.model_construct(file=tmp_path / "e.csv")
        return read_experiment("fit", section, ["T", "c"], units)

    units = {}
    assert read("time_min,T,c (g/l)").times.tolist() == [1, 2]
    with pytest.warns(DefibWarning, match="converted to min"):
        assert read("t [Hours],T,c (g/L)").times.tolist() == [60, 120]
    with pytest.raises(InputError, match="is in 'mg/l', but an earlier table in 'g/l'"):
        read("time_min,T,c (mg/l)")
