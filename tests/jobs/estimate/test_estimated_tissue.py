"""A pulse problem whose tissue is the result of an estimate."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import defib
from defib import DefibWarning, InputError
from defib.base.checkpoint import CheckpointStore
from defib.figures.stored import read_table
from defib.jobs.pulse.problem import open_problem

STORED = Path(__file__).parent / "stored"
BEAT = {"discs": [{"centre": [0, 0], "radius": 1.5}], "amplitude": 0.25, "duration": 4.0}


def problem(**tissue):
    """The estimate's sheet, in another unit and with half its edges."""
    slab = {"size": [6, 4], "cells": [12, 8], "cell_type": "triangle"}
    return {
        "mesh": {"unit": "cm", "slab": slab, "refine": 1},
        "tissue": {"estimate": STORED / "heart", **tissue},
        "protocol": {"duration": 150.0, "step": 1.0, "stimuli": [BEAT]},
    }


def test_a_folder_of_the_first_release_gives_its_heart_but_no_samples():
    with pytest.warns(DefibWarning, match="budget of evaluations is spent"):
        estimate = defib.read_estimate(STORED / "result")
    table = read_table(STORED / "result/excitability.csv")
    np.testing.assert_allclose(estimate.heart.values["a"], table["a"])
    assert estimate.heart.diffusivity.along == pytest.approx(2 * 0.8**2 * 12.9 / 8 / 0.7**2)
    with pytest.raises(InputError, match="samples need a finished estimate"):
        estimate.samples(1)


def test_the_heart_is_carried_over_and_each_sample_meets_each_scenario():
    given = problem(scar_samples=2, parameters={"eps0": 0.05})
    given["scenarios"] = [{"shift": 5.0}, {"parameters": {"k": 9.0}, "weight": 3.0}]
    with open_problem(given, None) as read:
        heart, scenarios = read.simulation.heart, read.scenarios
    assert heart.diffusivity.along == pytest.approx(0.040539, rel=1e-4)
    assert (heart.values["eps0"], heart.values["time_scale"]) == pytest.approx((0.05, 12.72847))
    kinds = [(s.shift, s.weight, s.heart.values["k"]) for s in scenarios]
    assert kinds == 3 * [(5, 1, 8), (0, 3, 9)]
    estimate = defib.read_estimate(STORED / "heart")
    for scenario, coarse in zip(
        scenarios[::2], [estimate.heart, *estimate.samples(2)], strict=True
    ):
        np.testing.assert_allclose(scenario.heart.values["a"], coarse.on(heart.mesh).values["a"])
    assert len({scenario.heart.values["a"].tobytes() for scenario in scenarios}) == 3


def test_healthy_tissue_keeps_its_own_threshold_in_every_sample():
    with open_problem(problem(scar_samples=2, parameters={"a": 0.1}), None) as read:
        hearts = [scenario.heart for scenario in read.scenarios]
    again = defib.read_estimate(STORED / "heart").scarred(hearts[0])
    np.testing.assert_allclose(again.values["a"], hearts[0].values["a"])
    for heart in hearts:
        assert np.percentile(heart.values["a"], [25, 95]) == pytest.approx([0.1, 0.45], abs=0.02)


def test_no_wave_enters_the_scar_with_other_cells_and_the_written_problem_runs(tmp_path):
    given = problem(model="mitchell-schaeffer", conductivity={"along": 0.02})
    given["tissue"]["estimate"] = defib.read_estimate(STORED / "heart")
    given["output"] = {"probes": {"scar": [4, 2.5], "beyond": [6, 4]}}
    given["solver"] = {"mass": "lumped"}
    result = defib.simulate(given, out=tmp_path)
    probes = read_table(tmp_path / "probes.csv")
    assert probes["scar"].max() < 0.01 < 0.8 < probes["beyond"].max()
    assert defib.check(result.folder / "problem.toml")["nodes"] == 25 * 17


def test_a_doubted_estimate_is_named_and_another_one_changes_the_fingerprint(tmp_path):
    folder = shutil.copytree(STORED / "heart", tmp_path / "heart")
    about = json.loads((folder / "heart.json").read_text())
    about["message"], about["diffusivity"]["along"] = "the map is not to be trusted", 4.0
    (folder / "heart.json").write_text(json.dumps(about))
    with (
        open_problem(problem(), None) as first,
        pytest.warns(DefibWarning, match="not to be trusted"),
        open_problem(problem(estimate=folder), None) as second,
    ):
        stores = [
            CheckpointStore(tmp_path / "c.npz", read.fingerprint(), True)
            for read in (first, second)
        ]
    stores[0].save({})
    with pytest.raises(InputError, match=r"estimated hearts\.0\.conduction was"):
        stores[1].load()


@pytest.mark.parametrize(
    ("tissue", "cause"),
    [
        ({"estimate": "nowhere"}, "tissue.estimate: .*nowhere: no such folder"),
        ({"estimate": STORED / "sheet.toml"}, "tissue.estimate: .*name the result folder"),
        ({"estimate": STORED.parents[1] / "fit/stored"}, "is a result of `defib fit`"),
        ({"scar_samples": 17}, "tissue.scar_samples: .*only 16 samples"),
        ({"parameters": {"a": 425 * [0.1]}}, "tissue.parameters.a: its map comes"),
        ({"model": "mitchell-schaeffer"}, "tissue.conductivity: is required"),
    ],
)
def test_bad_keys_are_named(tissue, cause):
    with pytest.raises(InputError, match=cause):
        defib.check(problem(**tissue))
