"""A mesh split over ranks."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import defib
from defib.figures.xdmf import read_fields

SCRIPT = Path(__file__).with_name("ranks_script.py")
SPIRAL = Path(__file__).parents[1] / "jobs/pulse/spiral.toml"


@pytest.mark.parametrize(
    ("ranks", "cells", "cases"),
    [(2, (12, 7), ("petsc", "compiled", "ionic", "bidomain")), (3, (1, 1), ("petsc",))],
)
def test_several_ranks_agree_with_one(mpiexec, tmp_path, ranks, cells, cases):
    run = mpiexec(ranks, SCRIPT, tmp_path, *cells, *cases, timeout=300)
    assert run.returncode == 0, run.stderr
    answers = runpy.run_path(SCRIPT)["answers"]
    for case in cases:
        one, several = answers(case, cells), np.load(tmp_path / f"{case}.npz")
        assert len(several["cells"]) == ranks
        assert (several["cells"].min() == 0) == (cells == (1, 1))
        for name in ("value", "gradient", "hessian", "potential"):
            error = np.linalg.norm(several[name] - one[name])
            assert error < 1e-9 * np.linalg.norm(one[name]), (case, name)


def test_a_design_on_two_ranks_matches_the_compiled_one(mpiexec, tmp_path):
    overrides = {"design.duration": 3, "design.iterations": 1, "design.newton": "exact"}
    compiled = defib.design(SPIRAL, out=tmp_path / "one", overrides=overrides).summary
    petsc = 'solver={path="petsc",petsc={pc_type="bjacobi"}}'
    problem = tmp_path / "one/problem.toml"
    run = mpiexec(
        2, "-m", "defib", "design", problem, "--out", tmp_path / "two", "--set", petsc, timeout=400
    )
    assert run.returncode == 3, run.stderr
    split = json.loads((tmp_path / "two/summary.json").read_text())
    for key in ("objective", "pulse_norm", "residual", "transversality"):
        assert split[key] == pytest.approx(compiled[key], rel=1e-6)


def test_a_split_mesh_writes_the_same_folder(mpiexec, tmp_path):
    pulse = defib.Pulse.on_steps(np.full((12, 1), 5.0), 0.25)
    overrides = {"time.confirm": 1.0, "solver.mesh_ranks": 2}
    one = defib.simulate(SPIRAL, pulse=pulse, out=tmp_path / "one", overrides=overrides).folder
    problem, two = one / "problem.toml", tmp_path / "two"
    run = mpiexec(2, "-m", "defib", "simulate", problem, "--pulse", one, "--out", two, timeout=400)
    assert "wait" not in run.stderr
    assert {file.name for file in two.iterdir()} == {file.name for file in one.iterdir()}, (
        run.stderr
    )
    assert (two / "rotors.csv").read_bytes() == (one / "rotors.csv").read_bytes()
    whole, split = (read_fields(folder / "fields.xdmf") for folder in (one, two))
    for name in ("v", "w", "v_unshocked"):
        np.testing.assert_allclose(split.node_series[name], whole.node_series[name], atol=2e-5)
    for name in ("activation_ms", "apd_ms"):
        np.testing.assert_allclose(split.node_fields[name], whole.node_fields[name], atol=1e-6)
    first, second = (json.loads((folder / "summary.json").read_text()) for folder in (one, two))
    assert second["final_norm"] == pytest.approx(first["final_norm"], rel=1e-8)
