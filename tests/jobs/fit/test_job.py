import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import defib
from defib.base.errors import DefibWarning, InputError
from defib.figures import redraw
from defib.figures.stored import read_table
from defib.jobs.fit.reading import read_fit
from defib.jobs.shipped import PROBLEMS

STORED = Path(__file__).parent / "stored"
PHASES, ENZYME = PROBLEMS / "phases.toml", PROBLEMS / "enzyme.toml"


@pytest.fixture
def undrawn(monkeypatch):
    """Figures take most of a small fit's time."""
    monkeypatch.setattr(redraw, "report", lambda folder: None)


def answer(summary):
    return summary["parameters"], summary["cost"], summary["evaluations"]


def test_own_ode_from_init_to_report(tmp_path):
    result = defib.fit(defib.init("enzyme", tmp_path / "mes données"), out=tmp_path / "out")
    assert (result.exit_status, result.summary["warnings"]) == (0, [])
    for name, truth in {"v_max": 1.2, "k_m": 2.0, "k_i": 3.0, "dose": 20.0}.items():
        low, high = result.summary["confidence_intervals"][name]
        assert low < truth < high
        assert min(result.summary["sensitivities"][name]) > 0
    table = read_table(result.folder / "fit.csv")
    cost = (table["weight"] * (table["model"] - table["data"]) ** 2).sum()
    assert (len(table["data"]), cost) == (40, pytest.approx(result.summary["cost"]))
    assert (result.folder / "report.html").read_text().count("<img") == 3
    assert defib.check(result.folder / "problem.toml") == defib.check(ENZYME)


def test_one_cycle_length_warns_of_tau_open(tmp_path):
    overrides = {"fit.recordings": [{"file": "paced-600ms.csv"}], "fit.scouts": 0}
    with pytest.warns(DefibWarning, match="do not determine tau_open"):
        result = defib.fit(PROBLEMS / "two-rates.toml", out=tmp_path, overrides=overrides)
    assert result.summary["recordings"][0]["cycle_length_ms"] == pytest.approx(600, abs=0.01)
    assert (tmp_path / "report.html").read_text().count("<img") == 5


@pytest.mark.parametrize(("edge", "jumps"), [(1.0, True), (2.0, False)])
@pytest.mark.filterwarnings("ignore::defib.base.errors.DefibWarning")
def test_a_fit_that_ends_at_a_jump_of_the_model_warns(tmp_path, undrawn, edge, jumps):
    (tmp_path / "m.py").write_text(f"def rates(t, y, p):\n    return [p.k + 9 * (p.k > {edge})]\n")
    (tmp_path / "d.csv").write_text("t,y\n1,1.21\n2,2.39\n3,3.6\n")
    (problem := tmp_path / "p.toml").write_text(
        '[fit]\nmodel_file = "m.py"\nstates = ["y"]\nparameters.k = { start = 0.5 }\n'
        'experiments = { file = "d.csv", initial = { y = 0.0 } }\n'
    )
    summary = defib.fit(problem, out=tmp_path / "out").summary
    assert summary["parameters"]["k"] == pytest.approx(min(edge, 1.2), abs=1e-3)
    assert any("the model jumps" in warning for warning in summary["warnings"]) == jumps


@pytest.mark.filterwarnings("ignore::defib.base.errors.DefibWarning")
def test_scouts_that_leave_too_little_for_the_starts_keep_their_result(tmp_path, undrawn):
    overrides = {"fit.scouts": 1, "fit.starts": 200, "fit.budget.evaluations": 200}
    summary = defib.fit(ENZYME, out=tmp_path, overrides=overrides).summary
    assert summary["status"] == "budget"
    assert summary["parameters"]["dose"] == pytest.approx(20, rel=0.05)


def test_stored_result_opens_redraws_and_resumes(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED, tmp_path / "stored")
    defib.report(folder)
    assert (folder / "fit.png").stat().st_size > 10_000
    monkeypatch.setattr(redraw, "report", lambda folder: None)
    more = {"fit.budget.evaluations": 1000, "fit.budget.target": 1e-6}
    with pytest.raises(InputError, match="the problem changed"):
        defib.fit(folder / "problem.toml", out=folder, overrides={"fit.seed": 1}, resume=True)
    result = defib.fit(folder / "problem.toml", out=folder, overrides=more, resume=True)
    assert (result.exit_status, result.summary["counts"]["replayed"]) == (0, 40)
    assert result.summary["parameters"]["tau_close"] == pytest.approx(185.757, rel=0.01)


@pytest.mark.parametrize("stop", ["budget", signal.SIGINT, signal.SIGTERM])
def test_a_stopped_fit_keeps_its_best_and_resumes_to_the_same_answer(tmp_path, undrawn, stop):
    def interrupt(stage, detail):
        if stage == "scout 3 of 8" and stop != "budget":
            os.kill(os.getpid(), stop)

    whole = defib.fit(ENZYME, out=tmp_path / "whole")
    overrides = {"fit.budget.evaluations": 200} if stop == "budget" else None
    part = defib.fit(ENZYME, out=tmp_path / "part", overrides=overrides, progress=interrupt)
    assert part.exit_status == (3 if stop == "budget" else 130)
    assert part.summary["cost"] == pytest.approx(whole.summary["cost"], rel=1e-3)
    resumed = defib.fit(ENZYME, out=tmp_path / "part", resume=True)
    assert resumed.summary["counts"]["replayed"] >= part.summary["evaluations"]
    assert answer(resumed.summary) == answer(whole.summary)


def test_two_ranks_and_two_workers_agree_with_one_process(tmp_path, undrawn, mpiexec):
    settings = {"fit.method": "cmaes", "fit.scouts": 2, "fit.budget.evaluations": 500}
    alone = defib.fit(ENZYME, out=tmp_path / "one", overrides=settings)
    forked = defib.fit(ENZYME, out=tmp_path / "forked", overrides=settings | {"fit.workers": 2})
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    run = mpiexec(2, "-m", "defib", "fit", str(ENZYME), "--out", str(tmp_path / "two"), *flags)
    assert run.returncode == alone.exit_status, run.stderr
    summary = json.loads((tmp_path / "two" / "summary.json").read_text())
    assert summary["ranks"] == 2
    assert answer(summary) == answer(forked.summary) == answer(alone.summary)


@pytest.mark.parametrize(("limit", "status"), [(3.0, "converged"), (0.0, "failed")])
def test_a_model_that_raises_is_ranked_last(tmp_path, undrawn, limit, status):
    (tmp_path / "model.py").write_text(
        (PROBLEMS / "enzyme.py").read_text()
        + f"\ndef initial(p):\n    if p.v_max > {limit}:\n        raise ValueError('too fast')\n"
        + "    return [0, 0]\n"
    )
    overrides = {"fit.model_file": str(tmp_path / "model.py"), "fit.scouts": 2}
    summary = defib.fit(ENZYME, out=tmp_path / "out", overrides=overrides).summary
    assert summary["status"] == status and summary["counts"]["failed"] > 0
    assert ("too fast" in summary["message"]) == (status == "failed")


def test_no_more_scouts_leave_after_one_that_only_timed_out(tmp_path, undrawn):
    (model := tmp_path / "model.py").write_text(
        "import time\ndef rates(t, y, p):\n    time.sleep(20 if t > 0 else 0)\n    return [0, 0]\n"
    )
    overrides = {"fit.model_file": str(model), "fit.budget.seconds_each": 0.05}
    lines = []
    with pytest.warns(DefibWarning, match="runs as Python"):
        summary = defib.fit(
            ENZYME, out=tmp_path / "out", overrides=overrides, progress=lambda *x: lines.append(x)
        ).summary
    assert summary["status"] == "failed" and "seconds_each" in summary["message"]
    assert summary["evaluations"] < 40
    assert "ran too long" in dict(lines)["scout 1 of 8"]


@pytest.mark.parametrize(
    ("problem", "key", "value", "cause"),
    [
        (PHASES, "fit.model", "mitchel-schaefer", "did you mean 'mitchell-schaeffer'"),
        (PHASES, "fit.model", "aliev-panfilov", "fitted to fit.recordings"),
        (PHASES, "fit.method", "cma", "did you mean 'cmaes'"),
        (PHASES, "fit.parameters.tau_opn", 100, "did you mean 'tau_open'"),
        (PHASES, "fit.parameters.tau_in", -1, "must be positive"),
        (PHASES, "fit.parameters.tau_in.start", 50, "outside the bounds"),
        (PHASES, "fit.parameters.tau_in", {"lower": 2, "upper": 1}, "must lie below"),
        (PHASES, "fit.parameters.v_gate", {}, "4 measurements cannot determine 5"),
        (PHASES, "fit.phases.durations", [8, 250, 30], "durations"),
        (ENZYME, "fit.parameters.k_m", {"lower": 0}, "give a start"),
        (ENZYME, "fit.states", ["s", "p"], "no state 'substrate'"),
        (ENZYME, "fit.experiments", [{"file": "enzyme-low.csv"}], "no value for substrate"),
        (ENZYME, "fit.model_file", "absent.py", "absent.py"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, problem, key, value, cause):
    with pytest.raises(InputError, match=cause):
        defib.fit(problem, out=tmp_path / "out", overrides={key: value})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def rates(t, y, p)\n", "line 1: SyntaxError"),
        ("def rhs(t, y, p): pass\n", "no function rates"),
        ("def rates(t, y, p):\n    return [p.vmax, 0]\n", "line 2: .*no parameter 'vmax'"),
        ("def rates(t, y, p):\n    return [0]\n", "1 values for 2 states"),
        ("def rates(t, y, p):\n    a, b, c = y\n", "line 2: ValueError"),
        ("def rates(t, y, p): return y\ndef initial(p): return [1]\n", "initial.* 1 values"),
    ],
)
def test_mistakes_in_a_model_file_name_their_line(tmp_path, source, cause):
    (tmp_path / "model.py").write_text(source)
    with pytest.raises(InputError, match=cause):
        defib.check(ENZYME, {"fit.model_file": str(tmp_path / "model.py")})


def test_a_mapping_with_a_function_and_objects_gives_the_files_answer(tmp_path, undrawn):
    _, read = read_fit(ENZYME)
    fit = {"model_file": read.model.rates, "states": read.model.states, "experiments": read.data}
    problem = {"fit": fit | {"parameters": read.parameters | {"k_m": (0.01, 100)}, "scouts": 0}}
    given = defib.fit(problem, out=tmp_path / "given").summary
    assert answer(given) == answer(
        defib.fit(ENZYME, out=tmp_path / "file", overrides={"fit.scouts": 0}).summary
    )
    swapped = {"fit.experiments": read.data[::-1]}
    with pytest.raises(InputError, match="the problem changed"):
        defib.fit(problem, out=tmp_path / "given", overrides=swapped, resume=True)
    assert defib.fit(problem, out=tmp_path / "given", resume=True).summary["counts"]["replayed"]


@pytest.mark.filterwarnings("ignore::defib.base.errors.DefibWarning")
def test_a_cell_model_and_an_array_among_the_overrides(tmp_path, undrawn):
    samples = read_table(PROBLEMS / "paced-600ms.csv")["v"]
    overrides = {
        "fit.model": defib.CellModel.named("mitchell-schaeffer"),
        "fit.recordings": [{"file": samples, "rate": 1000}],
        "fit.parameters": {"tau_open": 130},
        "fit.scouts": 0,
    }
    result = defib.fit(PROBLEMS / "two-rates.toml", out=tmp_path, overrides=overrides)
    assert result.summary["parameters"]["tau_close"] == pytest.approx(150, rel=1e-3)
    assert defib.check(tmp_path / "problem.toml")["data"] == "recordings"


def test_an_empty_fit_is_told_all_that_it_lacks():
    with pytest.raises(InputError, match='model = "mitchell-schaeffer"') as error:
        defib.check({"fit": {"seed": -1}})
    assert all(f"fit.{key}: " in str(error.value) for key in ("model", "recordings", "seed"))


def test_check_loads_no_compiler_and_no_mesh_library():
    script = (
        f"import sys, defib; defib.check({str(PROBLEMS / 'two-rates.toml')!r}); "
        "print({'numba', 'dolfinx', 'vtk', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
