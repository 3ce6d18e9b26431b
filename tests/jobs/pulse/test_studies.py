"""Scans, sweeps, baselines and derivative checks."""

import numpy as np
import pytest

import defib
from defib.figures.stored import read_table


def test_a_scan_finds_where_the_pulse_works(spiral, designed, tmp_path):
    scan = {"quantity": "parameters.eta0", "values": [0.3, 1.5, 1e4]}
    overrides = {"scan": scan, "solver.workers": 2}
    result = defib.scan(spiral, pulse=designed.folder, out=tmp_path, overrides=overrides)
    table = read_table(tmp_path / "scan.csv")
    assert list(table["outcome"][1:]) == [designed.summary["outcome"], "diverged"]
    assert table["final_norm"][1] == pytest.approx(designed.summary["final_norm"])
    assert list(table["dies_unshocked"]) == [True, False, False]
    assert result.summary["ranges"] == [[0.3, 1.5]]


def test_dearer_energy_buys_less_of_it(spiral, designed, tmp_path):
    sweep = {"key": "design.alpha", "values": [1e-2, 3e-2]}
    overrides = {"sweep": sweep, "design.start": designed.folder}
    assert defib.sweep(spiral, out=tmp_path, overrides=overrides).exit_status == 0
    table = read_table(tmp_path / "sweep.csv")
    assert table["objective"][0] == pytest.approx(designed.summary["objective"], rel=1e-3)
    assert table["energy"][1] < table["energy"][0]
    defib.sweep(spiral, out=tmp_path, overrides=overrides, resume=True)
    assert np.array_equal(read_table(tmp_path / "sweep.csv")["energy"], table["energy"])


QUICK = {"design.duration": 3.0, "design.iterations": 2}


def test_a_sweep_resumes_inside_its_second_design(spiral, tmp_path, no_figures):
    def interrupt(stage, detail):
        if "0.03" in stage and detail.startswith("Newton step 1"):
            raise KeyboardInterrupt

    overrides = QUICK | {"sweep": {"key": "design.alpha", "values": [1e-2, 3e-2]}}
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    defib.sweep(spiral, out=whole, overrides=overrides)
    assert (
        defib.sweep(spiral, out=parts, overrides=overrides, progress=interrupt).exit_status == 130
    )
    defib.sweep(spiral, out=parts, overrides=overrides, resume=True)
    for name in ("sweep.csv", "pulse-1.csv", "pulse-2.csv"):
        assert (parts / name).read_bytes() == (whole / name).read_bytes()


def test_a_value_that_fails_leaves_the_designs_before_it(spiral, tmp_path, no_figures):
    overrides = QUICK | {"sweep": {"key": "protocol.stimuli.0.start", "values": [19, 5]}}
    result = defib.sweep(spiral, out=tmp_path, overrides=overrides)
    assert (result.exit_status, result.summary["designs"]) == (2, 1)
    assert "start = 5" in result.summary["message"]
    assert "no re-entry" in result.summary["message"]
    assert (tmp_path / "pulse-1.csv").exists()


def test_the_baseline_is_on_the_threshold(spiral, designed, tmp_path, no_figures):
    overrides = {"baseline": {"durations": [2.0], "amplitudes": [5, 100], "late": True}}
    summary = defib.baseline(
        spiral, pulse=designed.folder, out=tmp_path, overrides=overrides
    ).summary
    assert summary["energy_ratio"] == pytest.approx(summary["energy"] / designed.summary["energy"])
    table = read_table(tmp_path / "baseline.csv")
    assert table["energy"][0] == pytest.approx(2 * table["amplitude"][0] ** 2)
    found = np.loadtxt(tmp_path / "rectangular-monophasic.csv", delimiter=",", skiprows=1)
    for scale in (1.0, 0.98):
        np.savetxt(tmp_path / "try.txt", found * [1, 1, scale])
        tried = defib.simulate(spiral, pulse=tmp_path / "try.txt", out=tmp_path / str(scale))
        assert tried.summary["defibrillated"] == (scale == 1)


@pytest.mark.parametrize("at_optimum", [False, True])
def test_differences_confirm_the_derivatives(spiral, designed, tmp_path, at_optimum):
    overrides = {"solver.tolerance": 1e-13, "time.end": 8, "verify.epsilons": [1e100, 1e-4, 1e-5]}
    overrides["scenarios"] = [{"weight": 3}, {"shift": 0.5}]
    pulse = designed.folder if at_optimum else None
    summary = defib.verify(spiral, pulse=pulse, out=tmp_path, overrides=overrides).summary
    errors = read_table(tmp_path / "derivatives.csv")["gradient_relative"]
    assert np.isnan(errors[0])  # so long a step diverges
    assert errors[-2] / errors[-1] == pytest.approx(100, rel=0.1)
    assert summary["gradient_error"] == errors[-1] < 1e-6
    assert summary["hessian_error"] < 1e-4
