import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from infarct_cases import scarred_cases

from defib.inference.beat_solver import BeatSolver
from defib.inference.cost import Measurement
from defib.inference.hierarchy import build_hierarchy
from defib.inference.methods import run_method
from defib.inference.options import method_options
from defib.inference.scores import score
from defib.inference.synthetic import add_noise
from defib.inference.task import Finding, Task
from defib.inference.verdict import judge


def task_for(problem, scar, **more):
    truth = np.full(len(problem.heart.volumes), 0.15)
    truth[scar] = 0.45
    measured = Measurement(add_noise(BeatSolver(problem).signals(truth), 20, seed=0))
    return Task(problem, measured, segments_of(problem), **more), truth


def segments_of(problem):
    return problem.heart.mesh.point_data["segment"]


def cluster_of(problem, share):
    hierarchy = build_hierarchy(problem.heart.mesh.points, problem.heart.volumes)
    return hierarchy.nodes(np.abs(hierarchy.share - share).argmin())


def run(task, method="adaptive", **options):
    return run_method(task, method_options(method, options))


@pytest.mark.parametrize(
    ("share", "options"),
    [
        (0.03, {}),
        (0.1, {"optimiser": "gp"}),
        (0.1, {"optimiser": "cmaes", "refine": 1}),
        (0.25, {"rule": "paper", "patience": 1}),
        (0.25, {"rule": "paper", "patience": 0, "optimiser": "gp", "refine": 2}),
    ],
)
def test_a_scar_that_is_a_cluster_is_found(coarse_problem, share, options):
    task, truth = task_for(coarse_problem, cluster_of(coarse_problem, share))
    found = run(task, evaluations=700, **options)
    assert score(found.excitability, truth, task.problem.heart.volumes)["dice"] > 0.8
    assert judge(task, found)["trusted"]


def test_the_papers_rule_splits_one_pair_and_merges_idle_ones(coarse_problem):
    found = run(
        task_for(coarse_problem, cluster_of(coarse_problem, 0.12))[0], rule="paper", evaluations=500
    )
    stages = [[row for row in found.trees if row["stage"] == k] for k in range(1, 6)]
    for rows in stages:
        assert sum(row["share"] for row in rows if row["unknown"]) == pytest.approx(1)
    listed = [{row["cluster"] for row in rows} for rows in stages]
    assert [len(clusters) for clusters in listed[:3]] == [1, 3, 7]
    assert any(before - after for before, after in pairwise(listed))


def test_a_scar_that_is_a_segment_is_found_by_the_baseline(coarse_problem):
    task, truth = task_for(coarse_problem, segments_of(coarse_problem) == 12)
    found = run(task, "segments", starts=1, evaluations=500)
    assert found.unknowns == 26
    assert score(found.excitability, truth, task.problem.heart.volumes)["dice"] > 0.8


def test_a_healthy_heart_has_no_infarct(coarse_problem):
    task, _ = task_for(coarse_problem, [])
    assert judge(task, run(task))["verdict"] == "no infarct"


def test_a_speck_is_not_called_an_infarct(coarse_problem):
    volumes = coarse_problem.heart.volumes
    assert volumes.min() < 5e-4 * volumes.sum()
    task, truth = task_for(coarse_problem, [volumes.argmin()])
    found = Finding(truth, task.measurement.signals, 1, 1, "converged")
    assert judge(task, found)["verdict"] == "no infarct"


def test_data_of_another_heart_are_not_trusted(coarse_problem):
    task, _ = task_for(coarse_problem, [])
    shuffled = np.random.default_rng(0).permutation(task.measurement.signals, axis=1)
    task = replace(task, measurement=Measurement(shuffled))
    verdict = judge(task, run(task, evaluations=300))
    assert "not to be trusted: the model cannot fit" in verdict["message"]
    assert not verdict["trusted"]


class InterruptingStore:
    def __init__(self):
        self.saved = None

    def load(self):
        return self.saved and (json.loads(self.saved), {})

    def save(self, state):
        self.saved = json.dumps(state)
        raise KeyboardInterrupt


@pytest.mark.parametrize("rule", ["lookahead", "paper"])
def test_a_run_that_is_interrupted_at_every_stage_ends_the_same(coarse_problem, rule):
    task, _ = task_for(coarse_problem, segments_of(coarse_problem) == 7)
    whole = run(task, rule=rule, evaluations=450)
    task, runs = replace(task, store=InterruptingStore()), 0
    while (resumed := run(task, rule=rule, evaluations=450)).status == "interrupted":
        runs += 1
    assert runs == len(whole.history) > 1
    assert resumed.history == whole.history
    np.testing.assert_array_equal(resumed.excitability, whole.excitability)


def test_the_benchmark_cases_span_all_walls_and_sizes(coarse_problem):
    cases = scarred_cases(coarse_problem.heart.mesh)
    assert (
        cases
        == scarred_cases(coarse_problem.heart.mesh)
        != scarred_cases(coarse_problem.heart.mesh, seed=1)
    )
    assert (len(cases), cases[0].size, cases[-1].size) == (35, 0.01, 0.65)
    assert len({case.wall for case in cases}) == 6
