"""Design from objects, as a script or a notebook does it."""

import sys
import tomllib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from matplotlib import pyplot

import defib
from defib import Ball, Box, Electrode, Heart, Monodomain, Pacing, Pulse, Simulation, Stimulus

SPIRAL = Path(__file__).parent / "jobs/pulse/spiral.toml"
SHEET = defib.slab((1.0, 1.0), (32, 32), unit="cm")
HEART = Heart(SHEET, "rogers-mcculloch", 1.4e-3, {"eta2": 0.12})
S1 = defib.InitialValue(Box((0, 0), (1, 0.04)), potential=100)
PACING = Pacing(Stimulus(Box((0, 0), (0.5, 0.5)), 100, 1, start=19), initial=S1, duration=50)
PLATE = Electrode(Box((0, 0), (1, 1)), limit=40, initial=30)
SIMULATION = Simulation(HEART, PACING, PLATE, step=0.25, end=16, confirm=40)
PROBLEM = defib.DesignProblem(SIMULATION, alpha=1e-2, mu=10, bracket=(3, 4), coarsening=1)


class Energy(defib.CostTerm):
    def value(self, pulse):
        return 0.01 * pulse.energy

    def gradient(self, pulse):
        return 0.02 * pulse.values

    def hessian_action(self, pulse, direction):
        return 0.02 * direction


@pytest.fixture(scope="module")
def design():
    return PROBLEM.solve()


def test_objects_give_what_the_file_gives_and_write_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design = PROBLEM.solve()
    pyplot.close(design.plot())
    assert not list(tmp_path.iterdir())
    result = defib.design(tomllib.loads(SPIRAL.read_text()))
    assert result.folder.name == "problem-design"
    assert design.summary | {"title": None} == {
        k: result.summary[k] for k in [*design.summary, "title"]
    }
    saved = {path.name for path in design.save("mine").iterdir()}
    assert saved == {path.name for path in result.folder.iterdir()} - {
        "problem.toml",
        "checkpoint.npz",
    }
    with pytest.raises(defib.InputError, match="earlier result; add overwrite=True"):
        design.save("mine")


def test_a_result_converts_and_plots(design):
    grid, response = design.to_pyvista(time=4.0), design.response
    np.testing.assert_array_equal(grid["v"], response.potential[response.times == 4.0][0])
    assert design.plot("pulse").axes[0].patches[1].get_data().values == pytest.approx(
        design.pulse.values[:, 0]
    )
    with pytest.raises(defib.InputError, match="this result has pulse, snapshots"):
        design.plot("snapshot")
    pyplot.close("all")


def test_scipy_reaches_the_built_in_optimum(design):
    fixed = replace(PROBLEM, duration=design.duration)
    bounds = scipy.optimize.Bounds(*(side.ravel() for side in fixed.bounds()))
    cost, guess = fixed.objective().value_and_partials, fixed.first_guess().values.ravel()
    found = scipy.optimize.minimize(cost, guess, jac=True, method="L-BFGS-B", bounds=bounds)
    assert found.fun == pytest.approx(design.cost, rel=1e-5)
    assert found.x == pytest.approx(design.pulse.values.ravel(), abs=0.2)


def test_a_cost_term_for_energy_acts_as_a_higher_alpha():
    own, built_in = replace(PROBLEM, terms=Energy()).solve(), replace(PROBLEM, alpha=0.03).solve()
    assert own.duration == built_in.duration
    assert own.cost == pytest.approx(built_in.cost, rel=1e-6)
    assert own.summary["slope"] == pytest.approx(built_in.summary["slope"], abs=0.05)


def test_the_taylor_test_tells_a_wrong_hessian():
    class Wrong(Energy):
        def hessian_action(self, pulse, direction):
            return 0.03 * direction

    x = PROBLEM.first_guess().values
    right, wrong = (
        replace(PROBLEM, terms=t).objective().taylor_test(x) for t in (Energy(), Wrong())
    )
    assert (right.gradient_rate, right.hessian_rate) == pytest.approx((2, 3), abs=0.25)
    assert wrong.hessian_rate == pytest.approx(2, abs=0.1)


def test_a_checkpoint_file_resumes_and_refuses_another_problem(design, tmp_path):
    def stop(stage, detail):
        if "Newton step 3" in detail:
            raise KeyboardInterrupt

    file = tmp_path / "search.npz"
    assert PROBLEM.solve(progress=stop, checkpoint=file).status == "interrupted"
    with pytest.raises(defib.InputError, match=r"mu was 10\.0 and is now 20"):
        replace(PROBLEM, mu=20).solve(checkpoint=file)
    assert PROBLEM.solve(checkpoint=file).cost == pytest.approx(design.cost, rel=1e-9)


def test_every_form_of_an_area_gives_the_same_load():
    centres = SHEET.points[SHEET.cells].mean(axis=1)
    forms = [Box((0, 0), (0.25, 1)), lambda x: x[0] < 0.25, centres[:, 0] < 0.25]
    loads = Simulation(HEART, PACING, [Electrode(area) for area in forms], step=0.25, end=1).loads
    np.testing.assert_allclose(loads, [loads[0]] * 3, atol=1e-12)
    assert loads[0].sum() == pytest.approx(0.25)


def test_a_speed_is_the_speed_of_the_wave_in_any_unit():
    strip = defib.slab((2e4, 100), (400, 1), unit="um")
    heart = Heart(strip, "rogers-mcculloch", Monodomain(0.9, unit="m/s"), {"eta1": 0.0})
    stimulus = Stimulus(lambda x: x[0] < 2e3, amplitude=100, duration=1)
    times = Simulation(heart, stimulus, step=0.02, end=20).run().activation
    assert 10 / (times[300] - times[100]) == pytest.approx(0.9, rel=0.01)


def test_a_heart_on_a_finer_mesh_keeps_its_values():
    scar = defib.Patch(Box((0.5, 0), (1, 1)), conduction=0.0)
    heart = HEART.replace(parameters={"v_th": lambda x: 13 + x[0]}, patches=scar)
    finer = heart.on(SHEET.refined())
    np.testing.assert_allclose(finer.values["v_th"], 13 + finer.mesh.points[:, 0])
    assert finer.values["eta2"] == 0.12
    assert np.mean(finer.diffusivity.along) == pytest.approx(0.7e-3)


def test_objects_as_overrides_are_used_and_kept_with_the_result(design, tmp_path):
    overrides = {
        "mesh": SHEET,
        "tissue.model": HEART.cell,
        "tissue.parameters.v_th": 13 + SHEET.points[:, 0],
        "protocol": {"state": design.response.final_state + 20},
    }
    heart = HEART.replace(parameters={"v_th": lambda x: 13 + x[0]})
    pacing, pulse = Pacing(state=overrides["protocol"]["state"]), Pulse([0, 1], [-5])
    expected = Simulation(heart, pacing, PLATE, step=0.25, end=16, confirm=40).run(pulse).verdict
    first = defib.simulate(SPIRAL, pulse=pulse, overrides=overrides, out=tmp_path / "a")
    again = defib.simulate(first.folder / "problem.toml", pulse=first.folder, out=tmp_path / "b")
    for result in (first, again):
        assert result.summary["final_norm"] == pytest.approx(expected.final_norm, rel=1e-5)


def test_progress_shows_in_a_notebook_only(monkeypatch, capsys):
    SIMULATION.run()
    assert capsys.readouterr() == ("", "")
    lines = []
    handle = SimpleNamespace(update=lambda data, raw: lines.append(data["text/plain"]))
    notebook = SimpleNamespace(
        get_ipython=lambda: SimpleNamespace(kernel=None),
        display=SimpleNamespace(display=lambda *data, **options: handle),
    )
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    SIMULATION.run()
    assert "simulation: 16 of 16 ms" in lines[-1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Heart("heart.vtu", "aliev-panfilov", 1), r"Heart: mesh: should be a defib\.Mesh"),
        (lambda: Heart(SHEET, "aliev", 1), r"cell: no cell model 'aliev'"),
        (
            lambda: Heart(SHEET, "aliev-panfilov", -1),
            r"conduction: should be greater than or equal",
        ),
        (
            lambda: HEART.replace(conduction=Monodomain(1, -1)),
            r"conduction\.across: must not be neg",
        ),
        (lambda: HEART.replace(parameters={"eta": 1}), r"parameters\.eta: .*did you mean"),
        (lambda: HEART.replace(parameters={"v_th": np.ones(5)}), r"v_th: .*\(5,\).*1,089 nodes"),
        (lambda: HEART.replace(parameters={"v_th": lambda x: x[2]}), r"v_th: IndexError.*x\[0\]"),
        (lambda: HEART.replace(parameters={"v_th": np.nan}), r"parameters: should be a finite"),
        (lambda: HEART.replace(parameter={}), r"unknown argument; did you mean 'parameters'"),
        (lambda: Ball((0, 0), -1), r"Ball: radius: should be greater than 0"),
        (lambda: Box((1, 1), (0, 0)), r"lies above upper"),
        (lambda: Stimulus(None, 1, 1), r"an area is a defib\.Box"),
        (lambda: Stimulus("apex", True, 1), r"amplitude: should be a number, not true or false"),
        (lambda: Stimulus("apex", 1), r"missing a required argument: 'duration'"),
        (lambda: Electrode("apex", limit=1, lower=2), r"the bounds cross"),
        (lambda: Pacing(PACING.stimuli, duration=5), r"stimuli\.0 starts at 19 ms"),
        (lambda: Pulse([0, 1], [1, 2]), r"one more edge"),
        (
            lambda: Simulation(HEART, PACING, [PLATE, 3], step=1),
            r"electrodes\.1: should be a defib",
        ),
        (lambda: Simulation(HEART, PACING, step=0.3, end=1), r"end: 1 ms is no whole number"),
        (
            lambda: Simulation(HEART, PACING, [Electrode(Ball((5, 5), 1)), Electrode("a")], step=1),
            r"electrodes\.0: covers no tissue.*\nelectrodes\.1: no region 'a'",
        ),
        (lambda: SIMULATION.run(Pulse([0, 99], [1])), r"pulse: ends at 99 ms, past end = 16"),
        (lambda: SIMULATION.run(Pulse([0, 1], [[1, 2]])), r"pulse: has 2 columns"),
        (lambda: SIMULATION.run(np.ones(4)), r"pulse: should be a defib\.Pulse"),
        (
            lambda: replace(PROBLEM, alpha=0, mu="x"),
            r"alpha: should be greater.*\n.*mu: should be a n",
        ),
        (lambda: replace(PROBLEM, bracket=(3, 90)), r"bracket: 90 ms is past end = 16"),
        (lambda: replace(PROBLEM, scenarios=defib.Scenario(shift=-60)), r"scenarios\.0\.shift"),
        (lambda: PROBLEM.objective().value(np.ones((4, 2))), r"x: has the shape \(4, 2\)"),
        (
            lambda: defib.check(SPIRAL, {"tissue.model": SHEET}),
            r"model: should be a defib\.CellModel",
        ),
        (lambda: defib.design(HEART), r"problem: should be a path or a mapping"),
    ],
)
def test_a_bad_argument_is_named_with_its_cause(call, message):
    with pytest.raises(defib.InputError, match=message):
        call()


def test_all_faults_are_told_at_once_and_their_lines_can_be_pasted(tmp_path):
    start = '[mesh]\nunit = "cm"\nslab = { size = [1, 1], cells = [32, 32] }\n'
    (problem := tmp_path / "first.toml").write_text(start)
    with pytest.raises(defib.InputError) as caught:
        defib.design(problem)
    lines = str(caught.value).splitlines()
    named = {line.split(": ")[1] for line in lines if not line.startswith(" ")}
    assert named == {"tissue", "protocol", "electrodes", "design"}
    problem.write_text(start + "\n".join(line for line in lines if line.startswith(" ")))
    assert defib.check(problem)["electrodes"] == 1
    wrong = {"design.alhpa": 1, "design.mu": -1, "protocol.step": 0, "time.end": -1}
    with pytest.raises(defib.InputError) as caught:
        defib.check(problem, wrong)
    named = {line.split(": ")[1] for line in str(caught.value).splitlines() if line[0] != " "}
    assert named == set(wrong)
