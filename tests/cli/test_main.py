import importlib.util
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import defib
from defib.cli.main import main

STAND_IN = Path(__file__).with_name("stand_in_job.py")
DESIGN = ["design", "p.toml", "--out", "out"]


@pytest.fixture(autouse=True)
def stand_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(vars(defib), "design", runpy.run_path(str(STAND_IN))["design"])
    Path("p.toml").write_text('ending = "survives"')


def test_a_run_prints_its_result_little_progress_and_each_warning_once(capsys):
    assert main(DESIGN) == 4
    output, errors = capsys.readouterr()
    assert "38.25" in output and "out/report.html" in output
    lines = [line.split("] ")[-1] for line in errors.splitlines()]
    rest = ["warning: the mesh is coarse", "the wave comes back"]
    assert lines == ["solving: step 0", rest[0], "solving: step 99", rest[1]]
    assert main([*DESIGN, "--overwrite", "--quiet"]) == 4
    assert capsys.readouterr() == ("", "\n".join(rest) + "\n")


def test_a_terminal_is_left_with_the_last_state_of_a_stage(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main(DESIGN)
    assert "solving: step 99" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([*DESIGN, "--set", "ending=diverge"], 3, "error: Newton diverged"),
        ([*DESIGN, "--set", "ending=memory"], 1, "error: out of memory"),
        ([*DESIGN, "--set", "ending=bug"], 1, "error: unexpected KeyError"),
        ([*DESIGN, "--set", "endng=1"], 2, "p.toml: endng: unknown key; did you mean ending?"),
        ([*DESIGN, "--set", "fit.seed=1"], 2, "a job for `defib fit`"),
        (["check", "absent.toml"], 2, "absent.toml: cannot be read"),
        (["report", "."], 2, "no summary.json"),
        (["inspect", "p.toml"], 2, "defib check"),
        (["inspect", "absent.vtu"], 2, "absent.vtu"),
        (["inspect", "a.csv", "--rate", "nan"], 2, "--rate"),
    ],
)
def test_failures_have_a_status_and_a_message(capsys, arguments, status, message):
    assert main(arguments) == status
    errors = capsys.readouterr().err
    assert message in errors and "Traceback" not in errors


def test_sigterm_lets_the_job_write_its_result():
    assert main([*DESIGN, "--set", "ending=signal"]) == 130
    assert json.loads(Path("out/summary.json").read_text())["status"] == "interrupted"


@pytest.mark.parametrize(
    ("setting", "status", "line"),
    [
        ("ending=diverge", 3, "rank 1: error: Newton diverged"),
        ("endng=1", 2, "error: p.toml: endng"),
        ("ending=signal", 130, "interrupted"),
    ],
)
def test_all_ranks_end_together_with_one_message(mpiexec, setting, status, line):
    done = mpiexec(2, STAND_IN, *DESIGN, "--set", setting)
    assert done.returncode == status
    assert (done.stdout + done.stderr).count(line) == 1


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["init"], {"numpy", "pydantic", "rich"}),
        (["check", "reentry.toml"], {"dolfinx", "vtkmodules", "matplotlib", "numba", "mpi4py"}),
    ],
)
def test_quick_commands_load_no_heavy_library(arguments, unwanted):
    defib.init("reentry")
    code = f"import sys, defib.cli.main as m; assert not m.main({arguments}); print(*sys.modules)"
    # Not the inherited environment, which Open MPI has marked as a rank's if a test loaded it.
    command, environment = [sys.executable, "-c", code], dict(os.environ)
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert not unwanted & set(done.stdout.splitlines()[-1].split())


def test_the_launcher_of_another_mpi_is_refused():
    foreign = "OMPI_COMM_WORLD_SIZE" if importlib.util.find_spec("dolfinx_solver") else "PMI_SIZE"
    command = [sys.executable, STAND_IN, *DESIGN]
    done = subprocess.run(command, env={**os.environ, foreign: "2"}, capture_output=True, text=True)
    assert done.returncode == 2
    assert "another MPI" in done.stderr and not Path("out").exists()
