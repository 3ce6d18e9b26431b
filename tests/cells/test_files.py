import csv
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import defib
from defib import CellModel, DefibWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::defib.DefibWarning")

# Mitchell and Schaeffer's cell from -80 to 20 mV, with an ion that counts the stimulus.
CELL = """[[model]]
membrane.V = -80
gate.h = 1
ions.K = 140
[engine]
time = 0 in [ms] bind time
pace = 0 bind pace
[membrane]
C = 50
    in [pF]
u = (V + 80) / 100
i_stim = -1000 * engine.pace
    in [pA]
dot(V) = -(inward.I + outward.I + i_stim) / C
    in [mV]
[inward]
tau = 0.3
g = 5000 / tau
I = -g * gate.h * membrane.u^2 * (1 - membrane.u)
[outward]
tau = 6
I = 5000 * membrane.u / tau
[gate]
tau_close = 150
dot(h) = if(membrane.u < 0.13, (1 - h) / 120, -h / tau_close)
[ions]
dot(K) = -1e-6 * membrane.i_stim
[[protocol]]
1 10 2 800 0
"""
IN_VOLTS_AND_SECONDS = {
    "V = -80": "V = -0.08",
    "[ms]": "[s]",
    "[mV]": "[V]",
    "(V + 80) / 100": "(V + 0.08) * 10",
    "dot(h) = ": "dot(h) = 1000 * ",
    "1e-6": "1e-3",
    "1 10 2 800": "1 0.01 0.002 0.8",
}


def changed(changes, text=CELL):
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.fixture
def read(tmp_path):
    def read(text, suffix=".mmt", **choices):
        (tmp_path / f"cell{suffix}").write_text(text)
        return CellModel.from_cellml(tmp_path / f"cell{suffix}", **choices)

    return read


def assert_is_the_cell(model):
    u, h = 0.4, 0.7
    rates = model.rates([100 * u - 80, h, 140.0], stimulus=20.0)
    assert rates == pytest.approx([100 * (h * u**2 * (1 - u) / 0.3 - u / 6) + 20, -h / 150, 1e-3])
    assert model.rest == pytest.approx((-80, 1, 140))
    assert list(vars(model.pacing).values()) == pytest.approx([20, 2, 10, 800])
    assert (model.potential_unit, list(model.gate_forms())) == ("mV", ["h"])


def test_the_six_files_give_the_reference(shared_data):
    with (shared_data / "cellml/reference.tsv").open() as stream:
        rows = list(csv.DictReader(stream, delimiter="\t"))
    assert len(rows) == 6
    for row in rows:
        found = defib.inspect(shared_data / "cellml" / row["file"])
        assert (found["states"], found["potential"]) == (
            int(row["states"]),
            row["voltage_variable"],
        )
        variable, *pulse = found["stimulus"].values()
        assert variable == row["stimulus_variable"]
        keys = ("mV_per_ms", "duration_ms", "start_ms", "period_ms")
        assert pulse == [float(row[f"stim_{key}"]) for key in keys]
        keys = ("v_rest_mV", "v_peak_mV", "apd50_ms", "apd90_ms", "dvdt_max_mV_per_ms")
        ours = ("rest_mv", "peak_mv", "apd50_ms", "apd90_ms", "upstroke_mv_per_ms")
        assert [found[k] for k in ours] == pytest.approx([float(row[k]) for k in keys], abs=0.02)


def test_real_files_are_smooth_through_their_singular_points(shared_data):
    points = {"beeler_reuter_1977": (-47, -23), "luo_rudy_1991": (-47.13, -77)}
    points |= {"courtemanche_1998": (-47.13, -14.1, 3.3328, 19.9, -10, 7.9)}
    points |= {"mahajan_2008": (-47.13, 0, -7, -10, -30), "ohara_rudy_2011_endo": (0,)}
    for name, potentials in (points | {"ten_tusscher_2006_epi": (15,)}).items():
        model = CellModel.from_cellml(shared_data / f"cellml/{name}.cellml")
        for potential in potentials:
            around = potential + np.array([-1e-2, -1e-11, 0, 1e-11, 1e-4, 1e-2])
            rates = model.rates([around, *model.rest[1:]])
            assert rates[:, [1, 3]] == pytest.approx(rates[:, [2, 2]], rel=1e-9)
            slope = (rates[:, 5] - rates[:, 0]) / 2e-2
            assert (rates[:, 4] - rates[:, 2]) / 1e-4 == pytest.approx(slope, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        IN_VOLTS_AND_SECONDS,
        {"-1000 * e": "1000 * e", "+ i_stim": "- i_stim", "-1e-6": "1e-6"},
        {"i_stim": "kick", "membrane.V": "membrane.phi", "(V": "(phi"},
        {"engine.pace\n": "if((engine.time - 10) % 800 < 2, 1, 0)\n", "1 10 2 800 0": ""},
        {
            "membrane.V = -80": "membrane.u = 0",
            "u = (V + 80) / 100": "V = 100 * u - 80 in [mV]",
            "dot(V) = -(inward.I + outward.I + i_stim) / C\n    in [mV]": (
                "dot(u) = -(inward.I + outward.I + i_stim) / C / 100"
            ),
        },
        {"800 0\n": "800 0\n[[script]]\nopen('ran', 'w')\n"},
    ],
    ids=["plain", "volts", "outward sign", "odd names", "own clock", "scaled state", "script"],
)
def test_conventions_make_no_difference(read, changes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_is_the_cell(read(changed(changes)))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "message", "choices"),
    [
        ({" in [ms]": ""}, "taken as ms", {"time_unit": "ms"}),
        ({"\n    in [mV]": ""}, "taken as mV", {"potential_unit": "mV"}),
    ],
)
def test_what_is_assumed_is_said_each_time(read, changes, message, choices):
    for _ in range(2):
        with pytest.warns(DefibWarning, match=message):
            assert_is_the_cell(read(changed(changes)))
    assert_is_the_cell(read(changed(changes), **choices))


def test_a_potential_that_falls_when_excited_is_reversed(read):
    changes = {"V = -80": "V = 0", "(V + 80)": "-V", "dot(V) = -": "dot(V) = "}
    with pytest.warns(DefibWarning, match="sign is reversed"):
        beat = read(changed(changes)).measure()
    assert beat.peak == pytest.approx(read(CELL).peak + 80, abs=1e-3)


def test_constants_have_short_names_and_derived_ones_follow(read):
    model = read(CELL)
    assert set(model.parameters) == {"C", "inward_tau", "outward_tau", "tau_close"}
    assert model.parameters["C"].unit == "pF"
    other = read(changed({"tau = 0.3": "tau = 0.2"}))
    assert model.rates([-30, 1, 1], {"inward_tau": 0.2}) == pytest.approx(other.rates([-30, 1, 1]))
    assert not read(CELL, gates=[]).gate_forms()


@pytest.mark.parametrize(
    ("changes", "choices", "message"),
    [
        ({"[mV]": "[mM]"}, {}, "no membrane potential among the states .membrane.V, gate.h"),
        ({"tau = 0.3": "tau = g"}, {}, "algebraic loop.*inward.(tau|g)"),
        ({"-1e-6 * membrane.i_stim": "K^2"}, {}, "'K' .* blows up"),
        ({"-1e-6 * membrane.i_stim": "log(-K)"}, {}, "rate of 'K' is nan"),
        ({"[mV]": "[V]"}, {}, "'membrane.V' starts at -80000 mV"),
        ({"tau = 6": "tau = 6 +"}, {}, "line 21"),
        ({}, {"potential": "W"}, "no variable 'W'"),
        ({}, {"potential": "inward.I"}, "'inward.I' is not a state"),
        ({}, {"stimulus": "tau"}, "may be inward.tau or outward.tau"),
        ({}, {"stimulus": "tau_close"}, "does not add to the potential's rate"),
        ({}, {"gates": ["K"]}, "rate of 'K' is not source - decay"),
        ({}, {"time_unit": "h"}, "time_unit must be"),
    ],
)
def test_faults_name_the_variable(read, changes, choices, message):
    with pytest.raises(InputError, match=message):
        read(changed(changes), **choices)


def as_cellml(version, text=CELL):
    import myokit.lib.guess
    from myokit.formats.cellml import v1, v2

    model, protocol, _ = myokit.parse(text)
    myokit.lib.guess.add_embedded_protocol(model, protocol)
    api = v2 if version == "2.0" else v1
    return api.write_string(api.Model.from_myokit_model(model, version)).decode()


def importing(text, name, address):
    """The file with one component replaced by an import of it."""
    link = f'xmlns:xlink="http://www.w3.org/1999/xlink" xlink:href="{address}"'
    entry = f'<import {link}><component name="{name}" component_ref="{name}"/></import>'
    text, count = re.subn(f'(?s)<component name="{name}".*?</component>', entry, text)
    assert count == 1
    return text


@pytest.mark.parametrize("version", ["1.0", "1.1", "2.0"])
def test_each_version_of_cellml(read, version):
    assert_is_the_cell(read(as_cellml(version, changed(IN_VOLTS_AND_SECONDS)), ".cellml"))


@pytest.mark.parametrize(("version", "inner"), [("1.1", "1.0"), ("2.0", "2.0")])
def test_imports_are_followed_and_watched(read, tmp_path, version, inner):
    whole, parts = as_cellml(version), tmp_path / "my parts"
    parts.mkdir()
    (parts / "middle.cellml").write_text(importing(whole, "gate", "last.xml"))
    # In seconds, so that the units must come along.
    in_seconds = as_cellml(inner, changed({"[ms]": "[s]"}))
    (parts / "last.xml").write_text(as_cellml(inner))
    text = importing(whole, "gate", "my%20parts/middle.cellml")
    assert_is_the_cell(read(text, ".cellml"))
    (parts / "last.xml").write_text(in_seconds)
    assert read(text, ".cellml").rates([0, 1, 140])[1] == pytest.approx(-1 / 150_000)


def test_an_imported_component_brings_those_that_it_encapsulates(read, shared_data, tmp_path):
    whole = (shared_data / "cellml/luo_rudy_1991.cellml").read_text()
    whole = whole.replace("cellml/1.0#", "cellml/1.1#")
    (tmp_path / "whole.cellml").write_text(whole)
    text = importing(whole, "fast_sodium_current", "whole.cellml")
    gate = '"fast_sodium_current_._gate"'
    text = re.sub(f"(?s)<component name={gate}.*?</component>", "", text)
    text = re.sub(f"(?s)<connection>\\s*<map_components[^>]*{gate}.*?</connection>", "", text)
    text = re.sub("(?s)<group>.*?</group>", lambda m: _without_sodium(m[0]), text)
    assert "m_gate" not in text.rpartition("</documentation>")[2].partition("<rdf:RDF")[0]
    assert read(text, ".cellml").measure().apd90 == pytest.approx(342.21, abs=0.02)


def _without_sodium(group):
    return re.sub(
        '(?s)<component_ref component="fast_sodium_current">.*?</component_ref>', "", group
    )


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("gone.cellml", "imports 'gate' from 'gone.cellml', but there is no such file"),
        ("https://example.invalid/gate.cellml", "only files on disk"),
        ("cell.cellml", "imports itself"),
        ("notes.txt", "not a .cellml or .xml file"),
        ("pipe.cellml", "no such file"),
        ("empty.cellml", "importing empty.cellml: it has no component 'gate'"),
    ],
)
def test_imports_that_cannot_be_followed(read, tmp_path, address, message):
    (tmp_path / "notes.txt").write_text("private")
    os.mkfifo(tmp_path / "pipe.cellml")
    (tmp_path / "empty.cellml").write_text('<model xmlns="http://www.cellml.org/cellml/1.1#"/>')
    with pytest.raises(InputError, match=message):
        read(importing(as_cellml("1.1"), "gate", address), ".cellml")


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (' initial_value="150.0"', "", "'gate.tau_close' has no value"),
        (' initial_value="140.0"', "", "'ions.K' has no initial value|No initial value .*'ions.K'"),
        ("<ci>tau_close</ci>", "<ci>x);abort();(</ci>", "[Ll]ine \\d+"),
        ("<model", '<!DOCTYPE model [<!ENTITY e SYSTEM "notes.txt">]><model', "entity definitions"),
        ("</model>", "", "not valid XML"),
    ],
)
def test_faulty_cellml(read, version, old, new, message):
    with pytest.raises(InputError, match=message):
        read(changed({old: new}, as_cellml(version)), ".cellml")


def test_names_that_myokit_reserves_and_numbers_without_units(read):
    text = as_cellml("1.0").replace("tau_close", "as").replace('"ions"', '"_ions"')
    model = read(text.replace(' cellml:units="dimensionless"', ""), ".cellml")
    assert_is_the_cell(model)
    assert model.parameters["as_"].default == 150


def test_a_drug_that_comes_on_later_is_no_stimulus(read):
    changes = {
        "-1000 * engine.pace": "0",
        "g = 5000 / tau": "g = 5000 / tau * if(engine.time > 9, 0.5, 1)",
    }
    with pytest.warns(DefibWarning, match="'membrane.V' depends on time"):
        model = read(changed(changes))
    assert model.pacing is None
    assert model.rates([-40, 0.7, 140], stimulus=20) == pytest.approx(
        read(CELL).rates([-40, 0.7, 140], stimulus=20)
    )


def test_a_loop_in_cellml_is_named(read):
    text = re.sub(r"(?s)(<ci>g</ci>.*?)<ci>tau</ci>", r"\1<ci>I</ci>", as_cellml("1.0"), count=1)
    with pytest.raises(InputError, match=r"algebraic loop.*inward\.g"):
        read(text, ".cellml")


def test_a_file_that_was_read_before_needs_neither_myokit_nor_sympy(read, tmp_path):
    read(CELL)
    code = (
        "import sys, defib; defib.inspect(sys.argv[1]); print({'myokit', 'sympy'} & {*sys.modules})"
    )
    command = [sys.executable, "-c", code, tmp_path / "cell.mmt"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "set()\n"


def test_a_problem_reads_and_prepares_a_model_file(tmp_path):
    from defib.jobs.cell_section import CellSection
    from defib.jobs.pulse.model_file import cell_model

    path = tmp_path / "cell.mmt"
    path.write_text(changed({" in [ms]": ""}))
    table = CellSection(time_unit="ms", shock_currents=True, steady_cycle_length=500, gates=["h"])
    with pytest.warns(DefibWarning, match="'K' still changes"):
        model = cell_model("tissue", None, path, table, {"tau_close": 100.0, "C": np.ones(3)})
    assert (model.states[-1], list(model.gate_forms())) == ("pores", ["h"])
    assert model.pace(500, 1, {"tau_close": 100})["h"][-1] == pytest.approx(model.rest[1], rel=1e-4)
    with pytest.raises(InputError, match="time_unit: is for a CellML"):
        cell_model("tissue", "luo-rudy-1991", None, table, {})
