"""Result folders that a release wrote, less their pictures. Never write them again."""

import json
import shutil
from pathlib import Path

import pytest

import defib


def stored(name, tmp_path):
    """A copy whose report has been drawn again, with every picture that it had."""
    folder = shutil.copytree(Path(__file__).with_name(name), tmp_path / name)
    defib.report(folder)
    assert all(
        (folder / file).exists() for file in (folder / "defib-files.txt").read_text().split()
    )
    return folder, json.loads((folder / "summary.json").read_text())


def test_a_goals_result_opens_and_resumes(tmp_path):
    folder, summary = stored("format-1-goal", tmp_path)
    again = defib.design(folder / "problem.toml", out=folder, resume=True).summary
    assert again["baseline_energy"] == pytest.approx(summary["baseline_energy"])
    assert again["energy"] == pytest.approx(summary["energy"], rel=0.01)


def test_a_real_shock_of_ionic_cells_opens_and_runs_again(tmp_path):
    folder, summary = stored("format-1-bidomain", tmp_path)
    again = defib.simulate(folder / "problem.toml", pulse=folder, out=tmp_path / "again").summary
    assert again["energy_j"] == pytest.approx(summary["energy_j"], rel=1e-4)
    # 2 mm of 0.17 + 0.62 S/m, with a section of 1 mm².
    assert again["resistance_ohm"] == pytest.approx([2e-3 / (0.79 * 1e-6)])
