"""A goal at an unknown moment, from its file to its dose–response curve."""

import signal
import subprocess
import sys

import pytest

import defib
from defib.figures.stored import read_table

pytestmark = pytest.mark.usefixtures("no_figures")

GOAL = {
    "design": {"goal": "energy", "phases": 2, "iterations": 2},
    "baseline": {"durations": [4.0], "waveforms": ["rectangular monophasic"], "moments": 4},
}
#: Runs a job, saving after every trial, and kills it when its progress shows some words.
KILLED = """
import ast, os, signal, sys
import defib, defib.control.trials

defib.control.trials._SECONDS_BETWEEN_SAVES = 0
job, words, problem, keys = sys.argv[1:]
def kill(stage, detail):
    if words in detail:
        os.kill(os.getpid(), signal.SIGKILL)
getattr(defib, job)(problem, progress=kill, **ast.literal_eval(keys))
"""


def killed_and_resumed(job, words, problem, out, **keys):
    keys |= {"out": str(out), "overrides": GOAL}
    run = subprocess.run([sys.executable, "-c", KILLED, job, words, problem, repr(keys)])
    assert run.returncode == -signal.SIGKILL
    assert (out / "checkpoint.npz").exists()
    return getattr(defib, job)(problem, resume=True, **keys)


def test_a_design_and_its_curve_resume_after_a_kill(spiral, tmp_path):
    design = defib.design(spiral, out=tmp_path / "design", overrides=GOAL)
    assert design.summary["energy"] < design.summary["baseline_energy"]
    assert list(read_table(design.folder / "scenarios.csv")["outcome"]) == ["dies"] * 2
    again = killed_and_resumed("design", "round 1:", spiral, tmp_path / "again")
    for name in ("pulse.csv", "trials.csv"):
        assert (again.folder / name).read_bytes() == (design.folder / name).read_bytes()

    pulse = str(design.folder)
    curve = defib.baseline(spiral, pulse=pulse, out=tmp_path / "curve", overrides=GOAL)
    assert curve.summary["energy"] == pytest.approx(design.summary["baseline_energy"], rel=0.03)
    doses = curve.summary["dose_response"]["given pulse"]
    assert doses["energy_50"] < doses["energy_90"]
    again = killed_and_resumed("baseline", "dose 2", spiral, tmp_path / "more", pulse=pulse)
    assert (again.folder / "dose.csv").read_bytes() == (curve.folder / "dose.csv").read_bytes()
