"""Designs for a goal, their baseline, and dose–response curves."""

import math
from dataclasses import replace

import numpy as np
import pytest

import defib
from defib.control import trials
from defib.control.conventional import polarities
from defib.control.dose import effective_doses
from defib.control.goal import Goal
from defib.control.reshaping import Reshaping
from defib.control.threshold import settle
from defib.control.trials import Case
from defib.optimize.feasible import FeasibleSet

SHEET = defib.slab((1.0, 1.0), (32, 32), unit="cm")
HEART = defib.Heart(SHEET, "rogers-mcculloch", 1.4e-3, {"eta2": 0.12})
PACING = defib.Pacing(
    defib.Stimulus(defib.Box((0, 0), (0.5, 0.5)), 100.0, 1.0, start=19.0),
    initial=defib.InitialValue(lambda x: x[1] < 0.04, potential=100.0),
    duration=50.0,
    step=0.25,
)
FEW = defib.Baseline(durations=[2.0, 6.0])


def simulation(step=0.25, workers=1, heart=HEART, end=16, **bounds):
    electrode = defib.Electrode(defib.Box((0, 0), (1, 1)), **({"limit": 40.0} | bounds))
    solver = defib.SolverOptions(workers=workers)
    return defib.Simulation(heart, PACING, electrode, step=step, end=end, confirm=40, solver=solver)


class HalfSpaces:
    """Stands for tissue in which a pulse works if its product with each row is 1 or more."""

    def __init__(self, rows):
        self.rows, self.weakest_cases = rows, None

    def works(self, pulse, case, ahead=()):
        return self.rows[case.scenario, : len(pulse)] @ pulse[:, 0] >= 1

    def failing(self, pulse, cases=None):
        return next(
            (Case(k) for k in range(len(self.rows)) if not self.works(pulse, Case(k))), None
        )

    def normal(self, pulse, case):
        return -self.rows[case.scenario][:, None]


ROWS = np.array([np.exp(-np.arange(40) / 10), np.exp(-np.arange(40) / 20) * np.linspace(0, 2, 40)])


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("energy", np.linalg.inv(ROWS @ ROWS.T).sum()),
        ("amplitude", 1 / ROWS.sum(axis=1).min()),
        ("duration", 1 + np.flatnonzero((0.5 * ROWS.cumsum(axis=1) >= 1).all(axis=0))[0]),
    ],
)
def test_reshaping_finds_a_known_optimum(name, least):
    goal, limit = Goal(name, 1.0, np.eye(1)), np.full((40, 1), 0.5)
    start = 0.3 * (np.arange(40) < 20)[:, None]
    search = Reshaping(HalfSpaces(ROWS), goal, FeasibleSet(-limit, limit), start)
    *_, last = search.rounds()
    assert least <= last <= (least + 1 if name == "duration" else 1.04 * least)


@pytest.mark.parametrize(
    ("goal", "bounds"), [("energy", {"balanced": True}), ("amplitude", {}), ("duration", {})]
)
def test_a_goal_beats_the_baseline_and_keeps_its_margin(goal, bounds):
    usual = simulation(**bounds)
    start = defib.Baseline(durations=[8.0 if bounds else 4.0])
    design = defib.DesignProblem(usual, goal=goal, baseline=start, longest=10, iterations=6).solve()
    pulse = design.pulse
    assert design.summary["share_of_baseline"] < 1
    assert pulse.duration <= 10
    assert np.abs(pulse.values).max() <= 40
    assert not bounds or abs(pulse.charges[0]) < 1e-9
    for strength, tried in ((0.9, usual), (1.1, usual), (1.0, simulation(0.125))):
        scaled = defib.Pulse(pulse.edges, strength * pulse.values)
        assert tried.run(scaled).verdict.outcome == "dies"


def test_a_bidomain_is_searched_itself_where_its_monodomain_misleads(monkeypatch):
    both = defib.Bidomain((0.112, 0.112), (0.112, 0.112), chi=400, thickness=1, pacing="monodomain")
    case, given = simulation(heart=HEART.replace(conduction=both)), trials._given
    baseline = defib.Baseline(durations=[4.0], waveforms=["rectangular monophasic"])
    fair = baseline.solve(case).summary

    def reversed_if_fast(worker, pulse, way):
        return given(worker, -pulse if way.level.fast else pulse, way)

    monkeypatch.setattr(trials, "_given", reversed_if_fast)
    misled = baseline.solve(case).summary
    assert misled["energy"] == pytest.approx(fair["energy"], rel=0.03)


def test_a_stopped_goal_resumes_to_the_same_pulse_with_more_workers(tmp_path):
    def stop_in_round_two(stage, detail):
        if detail.startswith("round 2:"):
            raise KeyboardInterrupt

    problem = defib.DesignProblem(simulation(), goal="energy", baseline=FEW, iterations=4)
    whole = problem.solve()
    stopped = problem.solve(progress=stop_in_round_two, checkpoint=tmp_path / "c.npz")
    assert stopped.status == "interrupted"
    assert whole.cost < stopped.cost <= whole.summary["baseline_energy"]
    resumed = replace(problem, simulation=simulation(workers=2)).solve(
        checkpoint=tmp_path / "c.npz"
    )
    assert np.array_equal(resumed.pulse.values, whole.pulse.values)


def test_a_stopped_baseline_keeps_what_it_has():
    def stop_at_the_second(stage, detail):
        if "2 of 4" in stage:
            raise KeyboardInterrupt

    comparison = FEW.solve(simulation(), progress=stop_at_the_second)
    assert comparison.summary["status"] == "interrupted"
    assert list(comparison.pulses) == ["rectangular monophasic"]


def test_electrodes_are_tried_alone_and_together():
    assert polarities(1) == [(1,), (-1,)]
    assert set(polarities(2)) == {(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)} - {(0, 0)}
    assert len(polarities(5)) == 12


def test_effective_doses_of_known_thresholds():
    energies, thresholds = np.geomspace(0.5, 200, 30), np.geomspace(1, 100, 201)
    found = effective_doses(energies, energies[:, None] >= thresholds)
    for level, exact in ((50, 10), (90, 10**1.8)):
        low, high = found[f"energy_{level}_interval"]
        assert found[f"energy_{level}"] == pytest.approx(exact, rel=0.03)
        # The standard error of a quantile of a uniform distribution, here in the logarithm.
        spread = math.log(100) * math.sqrt(level * (100 - level) / 201) / 100
        assert math.log(high / low) == pytest.approx(2 * 1.96 * spread, rel=0.25)
    assert effective_doses(energies[:9], energies[:9, None] >= thresholds)["energy_50"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give goal"),
        ({"alpha": 1, "mu": 1, "duration": 2, "margin": 0.1}, "margin needs a goal"),
        ({"goal": "energy", "longest": 17}, "longest: 17 ms is past end"),
        ({"goal": "duration", "simulation": simulation(limit=math.inf)}, "a limit"),
        ({"goal": "energy", "simulation": simulation(lower=1.0)}, "be off"),
    ],
)
def test_bad_goals(options, message):
    with pytest.raises(defib.InputError, match=message):
        defib.DesignProblem(**{"simulation": simulation()} | options)


def test_a_goal_says_that_it_ignores_prices():
    with pytest.warns(defib.DefibWarning, match="ignores alpha, mu"):
        defib.DesignProblem(simulation(), goal="energy", alpha=1, mu=1)


@pytest.mark.parametrize("threshold", [0.6, 0.995, 1.0, 1.3, 2.5])
def test_a_rough_threshold_settles_on_the_true_one(threshold):
    trials = HalfSpaces(np.array([[1 / threshold]]))
    factor = settle(trials, lambda f: np.array([[f]]), 0.5, 2.0)
    assert factor is None if threshold > 2 else threshold <= factor <= 1.011 * threshold


def test_a_wave_may_die_late_if_no_pulse_ends_it_in_time():
    problem = defib.DesignProblem(
        simulation(end=8, lower=0.0), goal="energy", baseline=FEW, iterations=1
    )
    with pytest.warns(defib.DefibWarning, match="dies later will count"):
        assert problem.solve().verdict.outcome == "dies late"


def test_a_far_bound_does_not_hide_the_threshold():
    baseline = defib.Baseline(durations=[4.0], waveforms=["rectangular monophasic"])
    near, far = (baseline.solve(simulation(limit=limit)).summary for limit in (40.0, 1e6))
    assert far["energy"] == pytest.approx(near["energy"], rel=0.03)


@pytest.mark.filterwarnings("ignore:no conventional pulse")
def test_electrodes_that_are_too_weak_are_said_to_be():
    with pytest.raises(defib.DefibError, match="no conventional pulse within the bounds") as caught:
        defib.DesignProblem(simulation(limit=0.1), goal="energy", baseline=FEW).solve()
    assert caught.value.exit_status == 4
