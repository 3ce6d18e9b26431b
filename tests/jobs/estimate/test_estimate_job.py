import json
import shutil
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import defib
from defib.base.errors import DefibWarning, InputError
from defib.figures.stored import read_table
from defib.figures.xdmf import read_fields

STORED = Path(__file__).parent / "stored"
SHEET = (STORED / "sheet.toml").read_text()
HEART = """
mesh = { unit = "mm", biventricle = { resolution = 9.0 } }
[estimate]
method = "adaptive"
heart = { velocity = 1.2, velocity_across = 0.8 }
time = { sample_ms = 8.0, step_ms = 1.0 }
options = { evaluations = 500 }
"""
TRUTH = 'truth.infarcts = [{ segment = "mid anterolateral", size = 0.15 }]\n'


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing takes longer than these small estimates."""
    monkeypatch.setattr(sys.modules[defib.report.__module__], "report", lambda folder: None)


@pytest.fixture
def problem(tmp_path):
    shutil.copy(STORED / "electrodes.csv", tmp_path)

    def write(text):
        (tmp_path / "p.toml").write_text(text, encoding="utf-8")
        return tmp_path / "p.toml"

    return write


def test_a_synthetic_case_in_a_torso_writes_every_file(problem, tmp_path):
    leads = 'leads = { model = "torso", use = 12, torso = { cells_across = 8 } }'
    result = defib.estimate(problem(HEART + TRUTH + leads), out=tmp_path / "out")
    assert (result.exit_status, result.summary["leads"]) == (0, 12)
    assert result.summary["dice"] > 0.5
    table = read_table(result.folder / "excitability.csv")
    assert list(table) == ["node", "a", "infarct", "a_true"]
    assert result.summary["rmse"] == pytest.approx(
        np.sqrt(np.mean((table["a"] - table["a_true"]) ** 2))
    )
    np.testing.assert_array_equal(
        read_fields(result.folder / "fields.xdmf").node_fields["a"], table["a"]
    )
    parts = read_table(result.folder / "segments.csv")
    assert parts["name"][parts["a_true"].argmax()] == "mid_anterolateral"
    pictures = {path.stem for path in result.folder.glob("*.png")}
    assert pictures == {"map", "bullseye", "leads", "tree", "history"}


def test_simulated_beats_read_back_as_recordings_of_unknown_gain(problem, tmp_path, undrawn):
    pacing = "pacing = [{ segment = 8 }, { segment = 11, beat = 2 }]\nleads.use = 120\n"
    made = defib.simulate(problem(HEART + TRUTH + pacing), out=tmp_path / "made")
    activation = read_fields(made.folder / "fields.xdmf").node_fields["activation_ms"]
    assert 0 < np.nanmin(activation) < 8 < 50 < np.nanmax(activation)
    for name in ("ecg.csv", "ecg-2.csv"):
        table = read_table(made.folder / name)
        times = table.pop("time_ms")
        columns = np.column_stack([times / 1000, *(40 * lead for lead in reversed(table.values()))])
        heading = ";".join(["t (s)", *reversed(table)]).lower()
        np.savetxt(tmp_path / name, columns, delimiter=";", header=heading, comments="")
    recording = 'recording.file = ["ecg.csv", "ecg-2.csv"]'
    summary = defib.estimate(
        problem(HEART + TRUTH + pacing + recording), out=tmp_path / "o"
    ).summary
    assert summary["gain"] == pytest.approx(40, rel=0.1)
    assert summary["dice"] > 0.6


def test_epicardial_potentials_locate_an_infarct(problem, tmp_path, undrawn):
    text = HEART + TRUTH + 'leads = { model = "epicardium", sites = 60 }'
    summary = defib.estimate(problem(text), out=tmp_path / "out").summary
    assert summary["leads"] == 60
    assert summary["dice"] > 0.6


def test_a_users_matrix_gives_the_same_signals_either_way_round(problem, tmp_path, undrawn):
    def simulated(leads):
        overrides = {"estimate.leads": leads, "estimate.truth.noise_db": np.inf}
        made = defib.simulate(
            problem(SHEET), overrides=overrides, out=tmp_path / "o", overwrite=True
        )
        return np.array(list(read_table(made.folder / "ecg.csv").values()))[1:], made.folder

    matrix = np.random.default_rng(0).normal(size=(3, 117))
    np.save(tmp_path / "h.npy", matrix.T)
    for given in ("h.npy", matrix):
        signals, folder = simulated({"model": "matrix", "matrix": given})
        potential = read_fields(folder / "fields.xdmf").node_series["v"]
        np.testing.assert_allclose(signals, matrix @ potential.T, atol=1e-4)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('leads = { model = "matrix", matrix = "h.npy" }', r"shape \(12, 7\), but needs .* nodes"),
        ('leads.use = ["V1", "V9"]', "unknown lead 'V9'"),
        ('recording.file = "unknown.csv"', "unknown lead 'Q'"),
        ('recording.file = "nan.csv"\nleads.use = ["I"]', "lead 'I' has 1 NaN"),
        ('recording.file = "short.csv"\nleads.use = ["I"]', "shorter than a beat"),
        ('recording.file = "absent.hea"', "absent.hea"),
        ('pacing = [{ segment = "mid_anterir" }]', "did you mean 'mid_anterior'"),
        ("pacing = [{ centre = [900, 0, 0] }]", "from the heart"),
        ("pacing = [{ segment = 1, beat = 2 }]", "must be numbered 1, 2"),
        ('leads = { model = "torso", torso.conductivities.liver = 0.1 }', "no region 'liver'"),
        ("", "nothing to estimate from"),
    ],
)
def test_bad_input_is_named_and_leaves_no_folder(problem, tmp_path, line, cause):
    np.save(tmp_path / "h.npy", np.ones((12, 7)))
    for name, heading in [("unknown", "Q"), ("short", "I")]:
        (tmp_path / f"{name}.csv").write_text(f"t,{heading}\n0,0\n1,2\n2,1\n")
    rows = (f"{t},{'nan' if t == 200 else np.sin(t / 50)}" for t in range(0, 452, 4))
    (tmp_path / "nan.csv").write_text("\n".join(["t,I", *rows]))
    with pytest.raises(InputError, match=cause):
        defib.estimate(problem(HEART + line), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"patiense": 1}, "did you mean 'patience'"),
        ({"optimiser": "bobyka"}, "did you mean 'bobyqa'"),
        ({"optimiser": "least_squares"}, "needs residuals"),
        ({"refine": 0}, "refine should be greater"),
    ],
)
def test_bad_options_are_named(problem, options, cause):
    with pytest.raises(InputError, match=f"estimate.options: .*{cause}"):
        defib.check(problem(HEART), {"estimate.options": options})


def test_check_loads_no_finite_elements(problem):
    code = "import sys, defib; defib.check(sys.argv[1]); print({'dolfinx', 'vtk'} & {*sys.modules})"
    run = subprocess.run([sys.executable, "-c", code, problem(HEART + TRUTH)], capture_output=True)
    assert run.stdout.strip() == b"set()", run.stderr


def test_the_stored_result_is_drawn_and_resumed(tmp_path):
    shutil.copytree(STORED, tmp_path / "stored")
    problem, folder = tmp_path / "stored/sheet.toml", tmp_path / "stored/result"
    before = read_table(folder / "history.csv")
    assert "data:image/png" in defib.report(folder).read_text(encoding="utf-8")
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        defib.estimate(problem, out=folder, resume=True, overrides={"estimate.seed": 1})
    more = {"estimate.options.evaluations": 900}
    defib.estimate(problem, out=folder, resume=True, overrides=more)
    after = read_table(folder / "history.csv")
    np.testing.assert_array_equal(after["cost"][: len(before["cost"])], before["cost"])
    assert after["cost"][-1] < before["cost"][-1]


def test_a_stored_checkpoint_of_the_default_method_is_resumed(tmp_path, undrawn):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    (folder := tmp_path / "stopped").mkdir()
    (tmp_path / "recorded-checkpoint.npz").rename(folder / "checkpoint.npz")
    (folder / "defib-files.txt").write_text("checkpoint.npz\n")
    stages = []
    result = defib.estimate(
        tmp_path / "recorded.toml", out=folder, resume=True, progress=lambda s, _: stages.append(s)
    )
    assert stages[1:] == ["stage 11 of 12", "stage 12 of 12"]
    assert result.summary["dice"] > 0.7


def test_two_ranks_give_the_serial_answer(problem, tmp_path, mpiexec, undrawn):
    serial = defib.estimate(problem(SHEET.replace("= 100", "= 900")), out=tmp_path / "one")
    run = mpiexec(2, "-m", "defib", "estimate", tmp_path / "p.toml", "--out", tmp_path / "two")
    assert run.returncode == 0, run.stderr
    assert json.loads((tmp_path / "two/summary.json").read_text())["ranks"] == 2
    maps = [(f / "excitability.csv").read_text() for f in (serial.folder, tmp_path / "two")]
    assert maps[0] == maps[1]


def test_the_ptb_record_on_a_strangers_heart_is_not_trusted(
    shared_data, tmp_path, undrawn, problem
):
    heart = shared_data / "meshes/biventricle-small"
    text = f"""
    mesh = {{ unit = "mm", file = '{heart}/crtdemo_mesh_oriented.vtk' }}
    [estimate]
    method = "adaptive"
    options.evaluations = 100
    leads.electrodes = '{heart}/electrodes.csv'
    recording.file = '{shared_data}/recordings/ptb-ecg/s0010_re.hea'
    """
    with pytest.warns(DefibWarning, match="not to be trusted"):
        summary = defib.estimate(problem(text), out=tmp_path / "out").summary
    assert (summary["trusted"], summary["leads"]) == (False, 12)
    assert summary["recordings"][0]["beats"] == 52
    assert defib.inspect(shared_data / "recordings/ptb-ecg/s0010_re.hea")["beats"] == 52


def test_a_mapping_with_arrays_and_objects_writes_a_problem_that_runs_again(tmp_path, undrawn):
    mesh = defib.slab([60, 40], [12, 8], "triangle")
    places = np.array([(x, y, 20.0) for x in (0, 30, 60) for y in (0, 40)])
    stated = {"mesh": mesh, "estimate": tomllib.loads(SHEET)["estimate"]}
    overrides = {
        "estimate.leads.electrodes": places,
        "estimate.truth": {"excitability": lambda x: 0.15 + 0.3 * (x[0] > 45)},
    }
    made = defib.simulate(stated, overrides=overrides, out=tmp_path / "made")
    times, *signals = read_table(made.folder / "ecg.csv").values()
    overrides["estimate.truth"] = {"excitability": 0.15 + 0.3 * (mesh.points[:, 0] > 45)}
    overrides["estimate.recording"] = {
        "file": np.array(signals),
        "rate_hz": 1000 / times[1],
        "leads": list("123456"),
    }
    first = defib.estimate(stated, overrides=overrides, out=tmp_path / "first")
    again = defib.estimate(first.folder / "problem.toml", out=tmp_path / "again")
    assert again.summary["cost"] == pytest.approx(first.summary["cost"], rel=1e-4)
    with pytest.raises(InputError, match="the problem changed"):
        stated["mesh"] = defib.slab([60, 41], [12, 8], "triangle")
        defib.estimate(stated, overrides=overrides, out=first.folder, resume=True)


def test_electrodes_take_their_tables_unit_and_are_doubted_inside_the_heart(problem, tmp_path):
    rows = "\nRA,-20,-5,20\nLA,20,-5,20\nLL,10,-5,-25\nV1,-1,-11,1\n"
    text = HEART + 'leads.electrodes = "cm.csv"'
    (tmp_path / "cm.csv").write_text("name,x,y,z" + rows)
    with pytest.warns(DefibWarning, match="estimate.leads.electrodes: these lie within the heart"):
        defib.check(problem(text))
    (tmp_path / "cm.csv").write_text("name,x_cm,y_cm,z_cm" + rows)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*electrodes")
        assert defib.check(problem(text))["leads"] == 7
