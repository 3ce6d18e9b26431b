import sys

import numpy as np
import pytest

import defib
from defib.base.errors import DefibWarning, InputError, SolverError
from defib.figures.stored import read_table
from defib.figures.xdmf import read_fields

SHEET = """
mesh = { unit = "mm", slab = { size = [60, 40], cells = [12, 8], cell_type = "triangle" } }
[estimate]
options = { starts = 1, moves = 1, newton_steps = 1, step_ms = 4.0 }
time = { sample_ms = 8.0 }
pacing = [{ centre = [0, 0], radius = 15 }]
leads = { electrodes = "electrodes.csv" }
truth = { infarcts = [{ centre = [40, 25], size = 0.15 }] }
"""


@pytest.fixture
def problem(tmp_path):
    rows = [f"E{x}_{y},{x},{y},20" for x in (-10, 15, 40, 65) for y in (-5, 20, 45)]
    (tmp_path / "electrodes.csv").write_text("\n".join(["name,x,y,z", *rows]))
    (tmp_path / "p.toml").write_text(SHEET)
    return tmp_path / "p.toml"


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(sys.modules[defib.report.__module__], "report", lambda folder: None)


def test_the_default_method_maps_its_uncertainty_on_one_rank_or_two(
    problem, tmp_path, mpiexec, undrawn
):
    serial = defib.estimate(problem, out=tmp_path / "one")
    assert serial.summary["method"] == "adjoint"
    assert serial.summary["dice"] > 0.85
    fields = read_fields(serial.folder / "fields.xdmf").node_fields
    assert np.corrcoef(fields["probability"], fields["a_true"])[0, 1] > 0.8
    run = mpiexec(2, "-m", "defib", "estimate", problem, "--out", tmp_path / "two")
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "two/uncertainty.png").exists()
    maps = [read_table(tmp_path / name / "excitability.csv")["a"] for name in ("one", "two")]
    np.testing.assert_allclose(*maps, atol=1e-6)
    again = defib.estimate(problem, out=serial.folder, resume=True).summary
    assert again["rmse"] == serial.summary["rmse"]
    assert again["evaluations"] < 1.01 * serial.summary["evaluations"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fit": ["speed"]}, "fit .*velocity"),
        ({"step_ms": 1e-7}, "step_ms"),
        ({"start": 2}, "starts"),
    ],
)
def test_bad_options_are_named(problem, options, cause):
    with pytest.raises(InputError, match=f"estimate.options: .*{cause}"):
        defib.check(problem, {"estimate.options": options})


def test_a_map_from_pacing_that_starts_no_wave_is_not_trusted(problem, tmp_path, undrawn):
    weak = {"estimate.pacing.0.strength": 1e-3}
    with pytest.warns(DefibWarning) as caught:
        summary = defib.estimate(problem, out=tmp_path / "out", overrides=weak).summary
    assert any("beat 1 starts no wave" in str(warning.message) for warning in caught)
    assert summary["verdict"] == "not to be trusted" and "no wave" in summary["message"]


def test_only_the_beat_that_starts_no_wave_is_named(problem, tmp_path, undrawn):
    site = {"centre": [0, 0], "radius": 15}
    pacing = [site, site | {"beat": 2, "strength": 1e-3}, site | {"beat": 3, "radius": 200}]
    with pytest.warns(DefibWarning) as caught:
        defib.simulate(problem, out=tmp_path / "out", overrides={"estimate.pacing": pacing})
    (missed,) = (str(each.message) for each in caught if "no wave" in str(each.message))
    assert "beat 2" in missed


def test_a_diverging_sweep_names_the_key_of_its_step(problem, tmp_path):
    with pytest.raises(SolverError, match=r"estimate\.options\.step_ms: .* too long"):
        defib.estimate(problem, out=tmp_path / "out", overrides={"estimate.options.step_ms": 32})
