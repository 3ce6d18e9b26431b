import json
from dataclasses import replace

import numpy as np
import pytest

from defib import Monodomain
from defib.inference.adjoint import method
from defib.inference.adjoint.prior import Prior
from defib.inference.adjoint.search import ScarSearch
from defib.inference.adjoint.thinning import thinned
from defib.inference.beat_solver import BeatSolver
from defib.inference.cost import Measurement
from defib.inference.methods import run_method
from defib.inference.options import method_options
from defib.inference.scores import score
from defib.inference.synthetic import add_noise
from defib.inference.task import Task
from defib.inference.ventricles import pacing_site
from defib.inference.verdict import judge
from defib.optimize.result import Status


def run(task, **options):
    quick = {"starts": 1, "moves": 1, "newton_steps": 1, "step_ms": 4.0}
    return run_method(task, method_options("adjoint", quick | options))


def truth_of(problem, share):
    return np.where(Prior(problem.heart).ball(100, share) & (share > 0), 0.45, 0.15)


def task_for(problem, truth, noise_db=20, **more):
    return Task(
        problem, Measurement(add_noise(BeatSolver(problem).signals(truth), noise_db, 0)), **more
    )


def test_a_scar_is_found_with_gain_onset_and_velocity_from_two_beats(coarse_problem):
    heart = coarse_problem.heart
    apex = pacing_site(heart.mesh, heart.mesh.points[heart.mesh.points[:, 2].argmin()], 14.0)
    problem = replace(coarse_problem, beats=(*coarse_problem.beats, (apex,)))
    late = tuple(tuple(replace(s, start=s.start + 6) for s in b) for b in problem.beats)
    faster = heart.replace(conduction=Monodomain(0.88, 0.44, unit="m/s"))
    real = replace(problem, heart=faster, beats=late, step_ms=0.1)
    truth = truth_of(problem, 0.08)
    measured = add_noise(250 * BeatSolver(real).signals(truth), 20, 0)
    task = Task(problem, Measurement(measured, unknown_gain=True))
    found = run(task, step_ms=2.0)
    assert score(found.excitability, truth, heart.volumes)["dice"] > 0.85
    assert judge(task, found)["trusted"]
    assert found.values["gain"] == pytest.approx(250, rel=0.05)
    assert found.values["fitted_onset_ms"] == pytest.approx(6, abs=1)
    assert found.values["velocity_factor"] == pytest.approx(1.1, abs=0.03)
    probability = found.fields["probability"]
    assert probability[truth > 0.3].mean() > 0.7 > 0.05 > probability[truth < 0.3].mean()


def test_newton_steps_find_the_grey_levels_that_two_levels_miss(coarse_problem):
    prior = Prior(coarse_problem.heart)
    truth = np.select([prior.ball(100, 0.06), prior.ball(100, 0.2)], [0.5, 0.3], 0.15)
    task = task_for(coarse_problem, truth, noise_db=40)
    found = run(task, fit=[], newton_steps=3, step_ms=2.0)
    two_levels = np.where(found.sampler.best, found.sampler.density, 0.15)
    before, after = (np.linalg.norm(a - truth) for a in (two_levels, found.excitability))
    assert after < 0.93 * before
    assert found.excitability[truth == 0.5].mean() > found.excitability[truth == 0.3].mean() + 0.1


def test_a_healthy_heart_has_no_infarct_and_noise_hides_small_scars(coarse_problem):
    truth = truth_of(coarse_problem, 0)
    clear, noisy = (run(task_for(coarse_problem, truth, db), step_ms=2.0) for db in (20, -15))
    assert (clear.excitability == 0.15).all()
    assert clear.fields["probability"].max() < 0.2
    assert clear.values["unseen_share"] < 0.1 < 0.5 < noisy.values["unseen_share"]


def test_without_fibres_there_is_no_velocity_across_them_to_fit(coarse_problem):
    heart = coarse_problem.heart
    plain = heart.replace(mesh=heart.mesh.without_fibres(), conduction=Monodomain(0.8, unit="m/s"))
    problem = replace(coarse_problem, heart=plain)
    truth = truth_of(problem, 0.1)
    found = run(task_for(problem, truth), step_ms=2.0)
    assert found.values["across_factor"] == 1
    assert score(found.excitability, truth, heart.volumes)["dice"] > 0.7


@pytest.mark.parametrize("trapped", [0, 1])
def test_a_poor_fit_is_searched_again_and_the_likelier_map_stays(
    coarse_problem, monkeypatch, trapped
):
    searches, move = [], ScarSearch._move

    def move_unless_trapped(search, flips, random):
        if search not in searches:
            searches.append(search)
        cost = move(search, flips, random)
        if search is searches[-1] and len(searches) == trapped + 1:
            search.scar = replace(search.scar, nodes=search.prior.ball(0, 0.02))
        return cost

    monkeypatch.setattr(ScarSearch, "_move", move_unless_trapped)
    if trapped == 1:  # the first fit is good, and must be made to look poor
        monkeypatch.setattr(method, "MOST_UNEXPLAINED", -1)
    truth = truth_of(coarse_problem, 0.15)
    task = task_for(coarse_problem, truth)
    found = run(task, step_ms=2.0, fit=[])
    assert len(searches) == 2
    assert judge(task, found)["trusted"]


def test_a_good_fit_is_searched_once(coarse_problem):
    stages = []
    task = task_for(
        coarse_problem, truth_of(coarse_problem, 0.15), progress=lambda s, _: stages.append(s)
    )
    found = run(task, step_ms=2.0, fit=[])
    assert len(stages) == len(found.history)


def test_the_first_prior_yields_when_few_leads_leave_little_to_explain(coarse_problem):
    def first_weight(problem):
        search = ScarSearch(
            task_for(problem, truth_of(problem, 0.1)), method_options("adjoint", {})
        )
        search.start(np.random.default_rng(0))
        return search.weight

    few = coarse_problem.leads.select(coarse_problem.leads.names[::40])
    assert first_weight(replace(coarse_problem, leads=few)) < first_weight(coarse_problem) <= 1


class StoppingStore:
    def __init__(self, stop_after):
        self.saved, self.stop_after = None, stop_after

    def save(self, state, arrays=None):
        self.saved = json.loads(json.dumps(state)), {k: np.array(v) for k, v in arrays.items()}
        if len(state["history"]) in self.stop_after:
            raise KeyboardInterrupt

    def load(self):
        return self.saved


def test_an_interrupted_run_resumes_to_the_same_result(coarse_problem):
    task = task_for(coarse_problem, truth_of(coarse_problem, 0.1))
    whole = run(task, fit=["velocity"])
    task = replace(task, store=StoppingStore({3, 10}))
    for stages in (3, 10):
        part = run(task, fit=["velocity"])
        assert (part.status, len(part.history)) == (Status.INTERRUPTED, stages)
    resumed = run(task, fit=["velocity"])
    np.testing.assert_allclose(resumed.excitability, whole.excitability, atol=1e-6)
    np.testing.assert_allclose(resumed.fields["probability"], whole.fields["probability"])


@pytest.mark.parametrize(
    ("sample_ms", "duration_ms", "samples"),
    [
        (4.0, 448, 113),
        (8.0, 448, 57),
        (1.0, 448, 90),
        (0.025, 448, 91),
        (4.0, 4000, 334),
        (1.0, 3, 4),
    ],
)
def test_thinning_keeps_a_ramp_at_its_times(coarse_problem, sample_ms, duration_ms, samples):
    problem = replace(coarse_problem, sample_ms=sample_ms, duration_ms=duration_ms)
    thin = thinned(Task(problem, Measurement(problem.times[None, None])))
    assert len(thin.problem.times) == samples
    np.testing.assert_allclose(thin.measurement.signals[0, 0, 1:-1], thin.problem.times[1:-1])
