"""Estimates from recordings whose pacing nobody states."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import defib
from defib.cli.main import main
from defib.inference.clinical import many_leads
from defib.inference.clinical.measured import correlation
from defib.inference.ventricles import Landmarks, pacing_site
from defib.signals.ecg_names import TWELVE_LEADS

pytestmark = pytest.mark.filterwarnings("ignore::defib.DefibWarning")
#: A result of format 1, from a made-up beat with an anterior scar.
STORED = Path(__file__).parent / "stored/clinical"


@pytest.fixture(scope="module")
def heart():
    return defib.Heart(
        defib.biventricle(7.0), "aliev-panfilov", defib.Monodomain(0.8, 0.5, unit="m/s")
    )


def recording(cycles=(800,) * 6, change=lambda leads: leads):
    beat = np.loadtxt(STORED / "measured.csv", delimiter=",", skiprows=1)[:, 1:].T
    leads = np.hstack([np.pad(beat, ((0, 0), (c // 4 - beat.shape[1], 0))) for c in cycles])
    leads += np.random.default_rng(0).normal(0, 0.002, leads.shape)
    return defib.EcgRecording(change(leads), rate_hz=250, names=TWELVE_LEADS)


def clinical(heart, ecg, **more):
    return defib.EstimateProblem(heart, defib.Leads(use=12), ecg, **{"method": "clinical"} | more)


def swap_arms(leads):
    return np.vstack([-leads[0], leads[[2, 1, 4, 3]], leads[5:]])


def loosen_v3(leads):
    return leads * np.where(np.arange(12) == 8, 0.005, 1)[:, None]


def test_a_record_alone_gives_the_wall(shared_data, tmp_path, capsys):
    record = shared_data / "recordings/ptb-xl/00526_lr.hea"
    assert main(["estimate", str(record), "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["territory"], summary["trusted"]) == ("anterior", True)
    assert summary["qrs_correlation"] > 0.95 and summary["correlation"] > 0.9
    assert "no diagnosis" in capsys.readouterr().out
    assert {"leads.png", "activation.png", "bullseye.png"} <= {p.name for p in tmp_path.iterdir()}
    assert defib.check(tmp_path / "problem.toml")["method"] == "clinical"


@pytest.mark.parametrize(
    ("arguments", "faults"),
    [
        ({}, []),
        ({"change": swap_arms}, ["swapped arms"]),
        ({"change": loosen_v3}, ["flat lead"]),
        ({"cycles": (800, 600, 1000, 720, 560, 920)}, ["irregular rhythm"]),
    ],
)
def test_faults_of_a_recording_are_named(heart, arguments, faults):
    assert clinical(heart, recording(**arguments)).recordings[0]["faults"] == faults


def test_swapped_arms_are_undone_and_the_papers_method_runs_on_the_activation(heart):
    more = {"method": "segments", "options": {"evaluations": 60, "starts": 1}}
    estimate = clinical(heart, recording(change=swap_arms), activation="found", **more).solve()
    assert estimate.summary["territory"] == "anterior"
    assert not estimate.trusted and "arm electrodes" in estimate.message
    assert estimate.times[-1] < 150
    assert correlation(estimate.measured[0], estimate.fitted[0]) > 0.6


def test_a_beat_that_the_stock_pacing_cannot_explain_gets_its_activation_found(monkeypatch):
    monkeypatch.setattr(
        many_leads, "_STARTS", ("mid_anterior", "mid_inferolateral", "mid_inferoseptal")
    )
    monkeypatch.setattr(many_leads, "_FOLLOWED_UP", 2)
    speeds = defib.Monodomain(0.8, 0.5, unit="m/s")
    heart = defib.Heart(defib.biventricle(6.5), "aliev-panfilov", speeds)
    places, leads = Landmarks(heart.mesh), defib.Leads(use=120)
    starts = {"mid_inferoseptal": 0, "mid_inferolateral": 8, "apex": 8, "rv_apical_lateral": 16}
    pacing = [
        pacing_site(heart.mesh, places.centre(n, on_lining=True), 16, t) for n, t in starts.items()
    ]
    scar = np.linalg.norm(heart.mesh.points - places.centre("mid_anterolateral"), axis=1) < 22
    truth = heart.replace(parameters={"a": np.where(scar, 0.5, 0.15)})
    ecg = defib.simulate_ecg(truth, leads, pacing, end=200, noise_db=30)
    quick = {"starts": 1, "moves": 1, "newton_steps": 0, "fit": []}
    estimate = defib.EstimateProblem(heart, leads, ecg, end=200, options=quick, truth=truth).solve()
    summary = estimate.summary
    assert summary["method"] == "clinical" and summary["unexplained_by_stock_pacing"] > 0.05
    assert summary["territory"] == "lateral" and summary["dice"] > 0.5
    assert (
        np.corrcoef(
            estimate.activation[~scar & ~estimate.infarct],
            ecg.activation[0, ~scar & ~estimate.infarct],
        )[0, 1]
        > 0.7
    )


def test_a_stored_result_repeats_its_beat(tmp_path, monkeypatch):
    monkeypatch.setattr(sys.modules[defib.report.__module__], "report", lambda folder: None)
    summary = defib.simulate(STORED, out=tmp_path / "again").summary
    assert summary["qrs_correlation"] > 0.85 and summary["correlation"] > 0.75
    newer = shutil.copytree(STORED, tmp_path / "newer")
    np.savez(newer / "beat.npz", format_version=2)
    with pytest.raises(defib.InputError, match="newer defib"):
        defib.simulate(newer)


def test_what_the_method_cannot_read_is_refused(heart):
    limbs = defib.EcgRecording(recording().signals[0][:6], rate_hz=250, names=TWELVE_LEADS[:6])
    with pytest.raises(defib.InputError, match="needs 5 independent leads"):
        clinical(heart, limbs)
    site = pacing_site(heart.mesh, heart.mesh.points[0])
    with pytest.raises(defib.InputError, match="pacing: leave it out"):
        clinical(heart, recording(), pacing=[site])
    with pytest.raises(defib.InputError, match=r"\[mesh\] is missing"):
        defib.check({"estimate": {"truth": {}}})
