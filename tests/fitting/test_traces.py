import numpy as np
import pytest

from defib.cells import MODELS
from defib.fitting.cell import CellStimulus, default_values, pace
from defib.fitting.cost import FitCost
from defib.fitting.data import Trace
from defib.fitting.traces import TraceMisfit
from defib.fitting.trajectory import sample
from defib.fitting.uncertainty import assess
from defib.fitting.unknowns import Unknown, cell_unknowns


def record(model, values, cycle_lengths, noise=0.0):
    """Beats six to ten, as an inverted signal in an instrument's own unit."""
    stimuli = np.cumsum(np.resize(cycle_lengths, 11)).astype(float)
    time = np.arange(stimuli[5] - 30, stimuli[10] - 30, 0.5)
    potential = (
        sample(pace(model, values, stimuli[:10], time[-1], CellStimulus()), 0, time) / model.peak
    )
    potential += np.random.default_rng(0).normal(0, noise, len(time))
    return Trace(900 - 40 * potential, time)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_model_recovers_itself_under_alternating_pacing(model):
    truth = default_values(model)
    recordings = [record(model, truth, [620, 560]), record(model, truth, [900])]
    unknowns = {
        name: Unknown(1.15 * u.start, u.lower, u.upper, log=True)
        for name, u in cell_unknowns(model).items()
    }
    objective = FitCost(TraceMisfit(model, recordings), unknowns, truth)
    found = objective.minimize("least_squares", options={"polish": False})
    np.testing.assert_allclose(found.point, [truth[name] for name in unknowns], rtol=0.02)


def test_cost_is_equation_3_4_at_its_best_scale_and_survives_condensing():
    model = MODELS["mitchell-schaeffer"]
    misfit = TraceMisfit(model, [record(model, {}, [700], noise=0.02)])
    values = {"tau_close": 120.0}
    table, (found,) = misfit.tables(values)["fit"], misfit.findings(values)["recordings"]
    potential = table["model"] * found["scale"]

    def cost(scale):
        return np.sum((potential - scale * table["data"]) ** 2) / np.sum(
            (scale * table["data"]) ** 2
        )

    assert cost(found["scale"]) < min(cost(0.99 * found["scale"]), cost(1.01 * found["scale"]))
    for residuals in (misfit.residuals(values), misfit.for_search(values)):
        assert residuals @ residuals == pytest.approx(cost(found["scale"]), rel=1e-5)


def test_a_repeated_misfit_widens_intervals_but_white_noise_does_not():
    model = MODELS["mitchell-schaeffer"]
    trace = record(model, {}, [700], noise=0.02)
    misfit, prepared = TraceMisfit(model, [trace]), trace.prepared
    phase = 2 * np.pi * prepared.time[prepared.usable] / 700
    basis = np.sin(phase)[:, None] / np.linalg.norm(np.sin(phase))
    white = [np.random.default_rng(seed).normal(size=len(phase)) for seed in range(100)]
    assert np.mean([misfit.noise_along(basis, e) for e in white]) == pytest.approx(1, abs=0.2)
    assert misfit.noise_along(basis, np.sqrt(2) * np.cos(phase)) > 1000
    sure = assess(FitCost(misfit, {"tau_close": Unknown(150.0)}), np.array([150.0]))
    assert 0 < sure.standard_error[0] < 1
