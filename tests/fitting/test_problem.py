"""Fits from objects, as a script states them."""

import json
import math

import numpy as np
import pytest
from matplotlib import pyplot

import defib
from defib import Experiment, FitProblem, Ode, PhaseDurations, Trace, Yields
from defib.fitting.cell import CellStimulus, pace
from defib.fitting.trajectory import sample
from defib.jobs.shipped import PROBLEMS

CELL = "mitchell-schaeffer"
PHASES = PhaseDurations([8, 250, 30, 260])
TIMES = np.arange(1, 9) / 2
DECAY = Ode(lambda t, y, p: [-p.k * y[0]], ["y"], initial=lambda p: [p.dose])
DECAYED = Experiment(TIMES, {"y": 3 * np.exp(-0.7 * TIMES)})
RANGES = {"k": (0.01, 10), "dose": {"start": 1.0, "lower": 0.1, "upper": 10}}


def test_an_ode_is_fitted_in_memory_and_saved_only_when_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).normal(0, 0.01, len(TIMES))
    fit = FitProblem(DECAY, Experiment(TIMES, {"y": DECAYED.measured["y"] + noise}), RANGES).solve()
    assert (fit.status, fit.warnings, list(tmp_path.iterdir())) == ("converged", [], [])
    assert fit.intervals["k"][0] < 0.7 < fit.intervals["k"][1] < 0.72
    (curve,), (k, dose) = fit.curves, fit.parameters.values()
    assert curve["y"] == pytest.approx(dose * np.exp(-k * curve["time"]), rel=1e-8)
    table = fit.tables["fit"]
    assert np.sum((table["model"] - table["data"]) ** 2) == pytest.approx(fit.cost)
    figure = fit.plot()
    assert figure.axes[0].lines[1].get_ydata() == pytest.approx(curve["y"])
    pyplot.close(figure)
    saved = json.loads((fit.save("kept") / "summary.json").read_text())
    assert saved["parameters"] == fit.parameters
    with pytest.raises(defib.InputError, match="no cell model"):
        _ = fit.cell


def test_the_fitted_cell_carries_its_values_and_can_be_fitted_again():
    fit = FitProblem(CELL, PHASES, {"v_gate": 0.14}).solve()
    assert fit.cell.values() == defib.CellModel.named(CELL).values(
        fit.parameters | {"v_gate": 0.14}
    )
    again = FitProblem(fit.cell, PHASES, budget={"target": 1e-12}).solve()
    assert again.summary["evaluations"] == 1


def test_a_cell_of_ones_own_is_recovered_from_an_array():
    def cubic(k):
        constants = {"k": defib.Parameter(k, "1/ms", "speed"), "e": defib.Parameter(4e-3, "", "")}
        return defib.CellModel(
            "own",
            lambda v, w, p: p.k * v * (v - 0.1) * (v - 1) + v * w,
            lambda v, w, p: p.e * (0.5 * w - v),
            constants,
            (0.0, 0.0),
            1.0,
        )

    time = np.arange(0.0, 600.0)
    beat = sample(pace(cubic(2.0), {}, np.array([100.0]), 600, CellStimulus()), 0, time)
    fit = FitProblem(cubic(1.5), Trace(80 * beat - 80, rate=1000), {"e": 4e-3}, scouts=0).solve()
    assert fit.parameters == {"k": pytest.approx(2.0, rel=0.01)}
    assert fit.curves[0]["v"] == pytest.approx(fit.curves[0]["data"], abs=0.02)


def test_an_array_and_its_file_are_the_same_trace():
    path = PROBLEMS / "paced-600ms.csv"
    rows = [line for line in path.read_text().splitlines() if line[:1].isdigit()]
    time, potential = np.loadtxt(rows, delimiter=",").T
    read, given = Trace(path, window=(0, 2000)), Trace(list(potential), time, window=(0, 2000))
    assert np.array_equal(read.prepared.values, given.prepared.values)


def test_a_checkpoint_resumes_to_the_same_answer_and_refuses_another_problem(tmp_path):
    def solve(ode=DECAY, data=DECAYED, **more):
        return FitProblem(ode, data, RANGES, scouts=2, **more).solve(checkpoint=tmp_path / "c.npz")

    assert "raise budget" in solve(budget={"evaluations": 20}).message
    whole = FitProblem(DECAY, DECAYED, RANGES, scouts=2).solve()
    assert solve().parameters == whole.parameters
    with pytest.raises(defib.InputError, match=r"data\.0\.times was"):
        solve(data=Experiment(2 * TIMES, DECAYED.measured))
    with pytest.raises(defib.InputError, match="model was"):
        solve(Ode(lambda t, y, p: [-2 * p.k * y[0]], ["y"], initial=DECAY.initial))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FitProblem("mitchel-schaefer", PHASES), "model: .*did you mean 'mitchell-sch"),
        (lambda: FitProblem(DECAY.rates, DECAYED), r"model: .*defib\.Ode\(rates, states\)"),
        (
            lambda: FitProblem("aliev-panfilov", PHASES),
            "is fitted to Trace or Restitution, but has PhaseDur",
        ),
        (lambda: FitProblem(CELL, np.zeros(99)), "Trace or Restitution, but has ndarray"),
        (lambda: FitProblem(CELL, []), "no data"),
        (lambda: FitProblem(CELL, [PHASES, PHASES]), "data: should be one PhaseDurations"),
        (lambda: FitProblem(CELL, PHASES, {"tau_opn": 1}), r"tau_opn: .*did you mean 'tau_open'"),
        (lambda: FitProblem(CELL, PHASES, {"tau_in": (2, 1)}), r"parameters\.tau_in: the lower"),
        (lambda: FitProblem(CELL, PHASES, {"tau_in": (1, 2, 3)}), "the two bounds"),
        (lambda: FitProblem(CELL, PHASES, {"tau_in": "a"}), "should be a number"),
        (lambda: FitProblem(CELL, PHASES, {"tau_in": {"uper": 1}}), r"in\.uper: .*mean 'upper'"),
        (lambda: FitProblem(CELL, PHASES, {"a": 1, "b": 1}), r"parameters\.a: .*\nparameters\.b"),
        (lambda: FitProblem(CELL, PHASES, stimulus={"margin": -1}), r"stimulus\.margin: should"),
        (lambda: FitProblem(CELL, PHASES, method="newton"), "method: unknown method 'newton'"),
        (lambda: FitProblem(CELL, PHASES, scout=1), "did you mean 'scouts'"),
        (lambda: FitProblem(CELL, PHASES, budget={"second": 1}), "did you mean 'seconds'"),
        (lambda: FitProblem(DECAY, DECAYED, {"k": (1, 2)}), r"py, line \d+: .*no parameter 'dose'"),
        (lambda: FitProblem(DECAY, Experiment([1], {"Y": [1]}), RANGES), r"data\.0\.measured: "),
        (lambda: FitProblem(DECAY, DECAYED, RANGES, stimulus={"gate": 1}), "only cell models"),
        (lambda: FitProblem(DECAY, DECAYED, RANGES | {"k": (0, math.inf)}), "give a start"),
        (lambda: Ode(lambda y, t, p: y, ["y"]), "the time comes first"),
        (lambda: Ode(np.exp, ["y", "y"]), "each state once"),
        (lambda: Ode("rates.py", ["y"]), "rates: should be callable"),
        (lambda: PhaseDurations([8, 250, -30, 260]), r"durations\.2: should be greater than 0"),
        (lambda: PhaseDurations([8] * 4, thresholds=[0.1, 0.2, 0.3, 0.9]), "must lie below"),
        (lambda: Trace(np.zeros(99)), "rate: give either"),
        (lambda: Trace(np.zeros((2, 99)), rate=1), r"samples: .*not of shape \(2, 99\)"),
        (lambda: Trace(np.zeros(99), np.linspace(0, 5, 99)), "is it in seconds"),
        (lambda: Trace(np.zeros(99), np.ones(99)), "time: does not increase"),
        (lambda: Trace(np.zeros(99), rate=1, sweep=2), "sweep: is for a file"),
        (lambda: Trace(np.zeros(99), rate=1, window=(2, 1)), "must start before it ends"),
        (lambda: Experiment([1, 2], {"y": [1]}), r"measured\.y: should be a list of 2"),
        (lambda: Experiment([1, np.nan], {"y": [1, 1]}), "times: entry 1 is nan"),
        (lambda: Experiment([-1], {"y": [1]}), "start_time"),
        (lambda: Experiment([1], [1]), "measured: should map"),
        (lambda: Experiment([1], {"y": [1]}, weights={"y": -1}), "negative"),
        (lambda: Experiment([1], {"y": [np.nan]}), "every value is missing"),
        (lambda: Yields(["AC", "AX"], [0.1, 0.2]), "entry 1: a sequence is"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(defib.InputError, match=message):
        make()
