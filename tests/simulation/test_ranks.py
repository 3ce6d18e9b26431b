"""A mesh split over ranks."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import defib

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
