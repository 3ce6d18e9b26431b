"""Designs as a user runs them, on a small spiral wave."""

import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import defib
from defib.figures.stored import read_table
from defib.figures.xdmf import read_fields

pytestmark = pytest.mark.usefixtures("no_figures")

FIXED = {"design.duration": 3.0}
SCENARIOS = [
    {"shift": 0.6, "weight": 2},
    {"conductivity": {"along": 1.6e-3}},
    {"parameters": {"v_th": 12.0}, "shift": -1},
]


def pulse_of(folder):
    table = read_table(folder / "pulse.csv")
    return np.column_stack([table[name] for name in table if name.startswith("u")])


def test_a_design_defibrillates_and_writes_its_result(designed):
    summary, folder = designed.summary, designed.folder
    assert (designed.exit_status, summary["status"]) == (0, "converged")
    assert summary["defibrillated"]
    pulse = pulse_of(folder)
    assert len(pulse) * 0.25 == summary["duration_ms"]
    assert np.abs(pulse).max() <= 40
    assert np.sqrt(0.25 * np.sum(pulse**2)) == pytest.approx(summary["pulse_norm"])
    series = read_fields(folder / "fields.xdmf").node_series
    assert series["v"][-1].max() < 40 < series["v_unshocked"][-1].max()
    assert {"pulse.png", "duration.png", "convergence.png", "snapshots.png", "report.html"} <= {
        file.name for file in folder.iterdir()
    }


def test_simulating_the_pulse_gives_its_objective(spiral, designed, tmp_path):
    again = defib.simulate(spiral, pulse=designed.folder / "pulse.csv", out=tmp_path)
    searched = read_table(designed.folder / "history.csv")["objective"][-1]
    assert again.summary["objective"] == pytest.approx(searched, rel=1e-9)


@pytest.mark.parametrize("search", [{"design.method": "bisection"}, {"design.coarsening": 2}])
def test_the_optimum_is_found_from_a_rectangle_four_times_as_long(
    spiral, designed, tmp_path, search
):
    other = defib.design(
        spiral, out=tmp_path, overrides=search | {"design.bracket": [8, 9]}
    ).summary
    assert other["duration_ms"] == designed.summary["duration_ms"] <= 2.25
    assert other["objective"] == pytest.approx(designed.summary["objective"], rel=1e-6)
    table = read_table(tmp_path / "durations.csv")
    assert table["objective"][0] > 1.5 * other["objective"]
    (first, second), (late, early) = table["objective"][:2], table["slope"][:2]
    assert first - second == pytest.approx((late + early) / 2, abs=0.1)


def test_two_electrodes_keep_their_own_bounds_and_balance(spiral, tmp_path):
    halves = [[{"lower": [0, y], "upper": [1, y + 0.5]}] for y in (0, 0.5)]
    electrodes = [
        {"boxes": halves[0], "initial": 30, "upper": [[0, 10], [2, 50]], "lower": 0},
        {"boxes": halves[1], "initial": 30, "balanced": True},
    ]
    overrides = {"electrodes": electrodes, "design.duration": 6.0, "time.end": 10.0}
    result = defib.design(spiral, out=tmp_path, overrides=overrides)
    assert result.exit_status == 0
    bounded, balanced = pulse_of(tmp_path).T
    assert abs(balanced.sum()) < 1e-12 * np.abs(balanced).sum()
    assert bounded.min() >= 0
    assert np.max(bounded - np.interp(0.25 * np.arange(0.5, 24), [0, 2], [10, 50])) == 0


def test_a_pulse_too_weak_to_work_exits_with_4(spiral, tmp_path):
    result = defib.design(spiral, out=tmp_path, overrides=FIXED | {"electrodes.0.limit": 0.1})
    assert (result.exit_status, result.summary["outcome"]) == (4, "persists")
    assert "does not defibrillate" in result.summary["message"]


def test_too_few_iterations_exit_with_3_and_resume_to_the_same_bits(spiral, designed, tmp_path):
    short = defib.design(spiral, out=tmp_path, overrides={"design.iterations": 3})
    assert short.exit_status == 3
    assert "design.iterations" in short.summary["message"]
    assert defib.design(spiral, out=tmp_path, resume=True).exit_status == 0
    for name in ("pulse.csv", "history.csv"):
        assert (tmp_path / name).read_bytes() == (designed.folder / name).read_bytes()


def test_resume_is_refused_when_the_state_in_a_folder_changed(spiral, designed, tmp_path):
    state = dict(np.load(designed.folder / "state.npz"))
    np.savez(tmp_path / "state.npz", **state)
    overrides = FIXED | {"protocol": {"state": tmp_path}, "design.iterations": 1}
    defib.design(spiral, out=tmp_path / "out", overrides=overrides)
    np.savez(tmp_path / "state.npz", **state | {"v": 0.9 * state["v"]})
    with pytest.raises(defib.InputError, match=r"problem changed: protocol\.state was"):
        defib.design(spiral, out=tmp_path / "out", overrides=overrides, resume=True)


def test_workers_and_ranks_give_the_same_bits(spiral, tmp_path, mpiexec):
    overrides = FIXED | {"scenarios": SCENARIOS, "design.iterations": 3}
    for workers in (1, 2):
        settings = overrides | {"solver.workers": workers}
        defib.design(spiral, out=tmp_path / str(workers), overrides=settings)
    run = mpiexec(
        2, "-m", "defib", "design", tmp_path / "1/problem.toml", "--out", tmp_path / "mpi"
    )
    assert run.returncode == 3, run.stderr
    for name in ("pulse.csv", "scenarios.csv"):
        assert len({(tmp_path / run / name).read_bytes() for run in ("1", "2", "mpi")}) == 1


def stop_part_way(spiral, out, number):
    command = [sys.executable, "-m", "defib", "design", spiral, "--out", out, "--quiet"]
    checkpoint, versions = out / "checkpoint.npz", set()
    wanted = np.random.default_rng(int(number)).integers(2, 12)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while len(versions) < wanted and process.poll() is None:
            versions |= {checkpoint.stat().st_mtime_ns} if checkpoint.exists() else set()
            time.sleep(0.002)
        process.send_signal(number)
        return process.communicate()[1], process.returncode


def test_a_killed_design_resumes_to_the_same_bits_on_two_ranks(spiral, designed, tmp_path, mpiexec):
    assert stop_part_way(spiral, tmp_path, signal.SIGKILL)[1] == -signal.SIGKILL
    run = mpiexec(2, "-m", "defib", "design", spiral, "--out", tmp_path, "--resume")
    assert run.returncode == 0, run.stderr
    for name in ("pulse.csv", "history.csv"):
        assert (tmp_path / name).read_bytes() == (designed.folder / name).read_bytes()


def test_sigterm_leaves_the_best_pulse_so_far(spiral, designed, tmp_path):
    errors, status = stop_part_way(spiral, tmp_path, signal.SIGTERM)
    assert status == 130
    assert "Traceback" not in errors
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"] == "interrupted"
    assert summary["objective"] == read_table(tmp_path / "history.csv")["objective"].min()
    score = defib.simulate(spiral, pulse=tmp_path, out=tmp_path / "score").summary["objective"]
    assert score == pytest.approx(summary["objective"])
    with pytest.raises(defib.InputError, match=r"eta2 was 0\.12 and is now 0\.13"):
        defib.design(spiral, out=tmp_path, resume=True, overrides={"tissue.parameters.eta2": 0.13})
    defib.design(spiral, out=tmp_path, resume=True)
    assert np.array_equal(pulse_of(tmp_path), pulse_of(designed.folder))


def test_a_full_disk_leaves_the_last_checkpoint(spiral, designed, tmp_path, monkeypatch):
    def fill_disk(stage, detail):
        def fail(descriptor):
            raise OSError(28, "No space left on device")

        if detail.startswith("Newton step 3"):
            monkeypatch.setattr("os.fsync", fail)

    with monkeypatch.context() as monkeypatch, pytest.raises(defib.DefibError, match=r"space|full"):
        defib.design(spiral, out=tmp_path, progress=fill_disk)
    defib.design(spiral, out=tmp_path, resume=True)
    assert np.array_equal(pulse_of(tmp_path), pulse_of(designed.folder))


def test_stored_solves_that_the_search_no_longer_asks_for_are_dropped(
    spiral, designed, tmp_path, monkeypatch
):
    def elsewhere(evaluate, *_):
        evaluate(16), evaluate(20)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("defib.control.search.slope_minimum", elsewhere)
        assert defib.design(spiral, out=tmp_path).exit_status == 130
    defib.design(spiral, out=tmp_path, resume=True)
    assert np.array_equal(pulse_of(tmp_path), pulse_of(designed.folder))
    assert 5.0 not in read_table(tmp_path / "durations.csv")["duration_ms"]


def test_a_stored_result_of_format_1_opens_and_resumes(tmp_path, monkeypatch):
    monkeypatch.undo()
    folder = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "stored")
    stored = json.loads((folder / "summary.json").read_text())
    defib.report(folder)
    assert (folder / "snapshots.png").exists()
    again = defib.design(folder / "problem.toml", out=folder, resume=True).summary
    assert again["counts"] == stored["counts"]
    assert again["objective"] == pytest.approx(stored["objective"], rel=1e-6)
