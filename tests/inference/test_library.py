import numpy as np
import pytest

import defib
from defib import EcgRecording, EstimateProblem, InputError, Leads

MESH = defib.slab([60, 40], [15, 10], "triangle")
HEART = defib.Heart(MESH, "aliev-panfilov", defib.Monodomain(0.8, 0.5, unit="m/s"))
SCARRED = HEART.replace(patches=[defib.Patch(defib.Ball((40, 25), 11), parameters={"a": 0.45})])
GRID = {f"E{x}_{y}": (x, y, 20) for x in (-10, 15, 40, 65) for y in (-5, 20, 45)}
LEADS, CORNER = Leads(GRID), defib.Stimulus(defib.Ball((0, 0), 14), 0.25, 4.0)
QUICK = {"starts": 1, "moves": 1, "newton_steps": 1}
LUMPED = defib.SolverOptions(mass="lumped")


def difference(signals, others):
    return np.linalg.norm(signals - others) / np.linalg.norm(others)


@pytest.fixture(scope="module")
def estimate():
    """Of a heart that conducts 8 % faster than the problem says, and recovers 6 % later."""
    real = SCARRED.replace(parameters={"time_scale": 12.9 * 1.06}).replace(
        conduction=defib.Monodomain(0.8 * 1.08, 0.5 * 1.08, unit="m/s")
    )
    ecg = defib.simulate_ecg(real, LEADS, CORNER, interval=8, step=0.2, noise_db=30)
    return EstimateProblem(HEART, LEADS, ecg, CORNER, interval=8, options=QUICK, truth=real).solve()


def test_the_heart_that_comes_back_gives_the_fitted_leads(estimate):
    assert estimate.trusted and estimate.summary["dice"] > 0.7
    assert min(estimate.summary[f"{name}_factor"] for name in ("velocity", "duration")) > 1.02
    again, unfitted = (
        estimate.summary["gain"]
        * defib.simulate_ecg(heart, LEADS, estimate.pacing, interval=8, solver=LUMPED).signals
        for heart in (estimate.heart, HEART.replace(parameters={"a": estimate.excitability}))
    )
    # Explicit and implicit steps differ by 2.5 to 4 %, depending on the scar that was found.
    assert difference(again, estimate.fitted) < 0.06 < 0.1 < difference(unfitted, estimate.fitted)


def test_samples_are_different_hearts_whose_mean_is_the_probability(estimate):
    hearts = estimate.samples(150)
    scars = np.array([heart.values["a"] > 0.3 for heart in hearts])
    assert np.abs(scars.mean(axis=0) - estimate.probability).max() < 0.15
    assert len(np.unique(scars, axis=0)) > 50
    np.testing.assert_array_equal(estimate.samples(2)[1].values["a"], hearts[1].values["a"])
    assert hearts[0].values["time_scale"] == estimate.heart.values["time_scale"]


@pytest.fixture(scope="module")
def saved(estimate, tmp_path_factory):
    return estimate.save(tmp_path_factory.mktemp("estimate"))


def test_an_estimate_converts_plots_and_saves_itself(estimate, saved):
    np.testing.assert_array_equal(estimate.to_pyvista()["probability"], estimate.probability)
    assert estimate.plot("history").axes[0].get_ylabel() == "cost"
    table = np.loadtxt(saved / "excitability.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, 1:3].T, [estimate.excitability, estimate.infarct])


def test_a_saved_estimate_gives_the_same_heart_and_samples(estimate, saved):
    stored = defib.read_estimate(saved)
    for one, other in zip(*([e.heart, *e.samples(16)] for e in (estimate, stored)), strict=True):
        np.testing.assert_equal(one.fingerprint(), other.fingerprint())
    with pytest.raises(InputError, match="keeps only 16 samples"):
        stored.samples(17)


def test_the_scar_is_carried_to_another_mesh_unit_and_cell_model(estimate):
    fine = defib.slab([6, 4], [45, 30], unit="cm")
    same = estimate.scenarios(estimate.heart.on(fine), 2)
    assert same[0].heart.front.speed == pytest.approx(estimate.heart.front.speed / 10)
    for scenario, coarse in zip(same, [estimate.heart, *estimate.samples(2)], strict=True):
        a = scenario.heart.values["a"].reshape(31, 46)[::3, ::3]
        np.testing.assert_allclose(a.ravel(), coarse.values["a"])
    other = estimate.scarred(defib.Heart(fine, "mitchell-schaeffer", 0.01))
    blocks = [each.heart.diffusivity.along == 0 for each in estimate.scenarios(other, 4)]
    share = estimate.summary["infarct_share"]
    assert blocks[0].mean() == pytest.approx(share, rel=0.15)
    assert np.linalg.norm(fine.points[fine.cells[blocks[0]]].mean(axis=(0, 1)) - (4, 2.5)) < 0.3
    assert any((blocks[0] & ~block).any() for block in blocks[1:])  # replaced, not added to


def test_explicit_beats_and_a_simulation_agree_for_any_area_and_train():
    train = defib.Stimulus(lambda x: x[0] < 9, 0.2, 2.0, period=2.5, count=2)
    beats, times = [defib.Pacing(CORNER), defib.Pacing(train)], {"end": 120, "step": 0.1}
    quick, implicit = (
        defib.simulate_ecg(SCARRED, LEADS, beats, **times, solver=solver)
        for solver in (None, LUMPED)
    )
    assert quick.signals.shape == (2, 12, 31)
    assert difference(quick.signals, implicit.signals) < 0.03
    edge = MESH.points[:, 1] == 0
    assert np.median(np.diff(quick.activation[1, edge])) == pytest.approx(4 / 0.8, rel=0.1)


def test_the_same_cells_in_millivolts_give_the_same_ecg():
    cell = HEART.cell
    scaled = defib.CellModel(
        name="in mV",
        current=lambda v, w, p: 120 * cell.current((v + 80) / 120, w, p),
        recovery=lambda v, w, p: cell.recovery((v + 80) / 120, w, p),
        parameters=cell.parameters,
        rest=(-80.0, 0.0),
        peak=40.0,
    )
    strong = defib.Stimulus(CORNER.area, 120 * 0.25, 4.0)
    ecg = defib.simulate_ecg(HEART.replace(cell=scaled), LEADS, strong, end=40, solver=LUMPED)
    usual = defib.simulate_ecg(HEART, LEADS, CORNER, end=40, solver=LUMPED)
    assert difference(ecg.signals, usual.signals) < 1e-3


def test_a_checkpoint_resumes_and_refuses_another_problem(tmp_path):
    def solve(truth, evaluations):
        options = {"method": "adaptive", "options": {"evaluations": evaluations}, "interval": 16}
        problem = EstimateProblem(HEART, LEADS, None, CORNER, truth=truth, **options)
        return problem.solve(checkpoint=tmp_path / "search.npz")

    first, second = solve(SCARRED, 100), solve(SCARRED, 600)
    assert second.summary["cost"] < first.summary["cost"]
    with pytest.raises(InputError, match="samples need a finished estimate"):
        first.samples(1)
    with pytest.raises(InputError, match="the problem changed"):
        solve(0.2, 600)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"heart": MESH}, "heart: should be a defib.Heart"),
        ({"heart": SCARRED}, "heart: 'a' is what is estimated"),
        ({"heart": HEART.replace(cell="mitchell-schaeffer")}, "needs the cells 'aliev-panfilov'"),
        ({"heart": HEART.replace(parameters={"k": lambda x: 8 + x[0] / 99})}, "but 'k' does"),
        ({"leads": Leads()}, "generating a torso or its electrodes needs ventricles"),
        ({"leads": Leads({"A": (0, 0, 9), "B": (1, 2)})}, "electrodes: each electrode needs"),
        ({"leads": Leads(matrix=np.ones(5))}, r"has the shape \(5,\)"),
        ({"pacing": ()}, "pacing: without it, the sinus beat needs ventricles"),
        ({"pacing": defib.Stimulus(CORNER.area, 1, 1, 500)}, "pacing.0: starts at 500 ms"),
        ({"pacing": defib.Pacing(CORNER, state={"v": 1})}, "a beat starts from rest"),
        ({"ecg": np.ones((12, 200))}, "ecg: should be a defib.EcgRecording"),
        ({"ecg": EcgRecording(np.eye(5, 900), rate_hz=500)}, "12 leads; give their names"),
        ({"ecg": ["a.csv", "b.csv"]}, "one recording for each of 1 paced beats"),
        ({"method": "adjiont"}, "method: should be 'adjoint'"),
        ({"options": {"start": 2}}, "options: .*did you mean 'starts'"),
        ({"interval": 100}, "end must be 8 to 20,000 times interval"),
        ({"truth": np.ones(3)}, r"truth: has the shape \(3,\)"),
        ({}, "nothing to estimate from"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        EstimateProblem(**{"heart": HEART, "leads": LEADS, "pacing": CORNER} | changes).solve()
