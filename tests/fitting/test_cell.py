import numpy as np
import pytest
from scipy.integrate import solve_ivp

from defib.base.errors import SolverError
from defib.cells import MODELS
from defib.fitting.cell import CellStimulus, pace
from defib.fitting.phases import MODEL, STIMULUS, phase_durations
from defib.fitting.restitution import respond, restitution
from defib.fitting.tracing import Constants
from defib.fitting.trajectory import sample


def tau(*values):
    return dict(zip(("tau_in", "tau_out", "tau_open", "tau_close"), values, strict=True))


TYPICAL = tau(0.3, 6, 130, 150)


@pytest.mark.parametrize(
    ("values", "durations"),
    [
        (TYPICAL, [6.8931, 251.2832, 34.3119, 270.4267]),
        (tau(0.4, 10, 100, 130), [8.6703, 251.8558, 48.7324, 205.9198]),
    ],
)
def test_phase_durations_match_an_independent_solver(values, durations):
    np.testing.assert_allclose(phase_durations(values), durations, rtol=0, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_stretching_time_stretches_every_phase(seed):
    generator = np.random.default_rng(seed)
    values = {name: x * generator.uniform(0.7, 1.4) for name, x in TYPICAL.items()}
    slower = {name: 3 * x for name, x in values.items()}
    stretched = phase_durations(slower, CellStimulus(6.0, STIMULUS.margin, STIMULUS.gate))
    np.testing.assert_allclose(stretched, 3 * phase_durations(values), rtol=1e-6)


def test_an_unexcitable_cell_has_no_phases():
    with pytest.raises(SolverError, match="no action potential"):
        phase_durations(tau(2, 6, 130, 150))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_model_follows_its_own_equations_and_fires(model):
    p, amplitude = Constants(model.values()), 0.2 * model.peak

    def rates(t, y, current):
        return [current - model.current(*y, p), -model.recovery(*y, p)]

    times = np.linspace(2, 400, 50)
    options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-12}
    kicked = solve_ivp(rates, (0, 2), model.rest, args=(amplitude,), **options).y[:, -1]
    expected = solve_ivp(rates, (2, 400), kicked, t_eval=times, args=(0,), **options).y[0]
    record = pace(model, model.values(), np.zeros(1), 400, CellStimulus(amplitude=amplitude))
    np.testing.assert_allclose(sample(record, 0, times), expected, atol=1e-6 * model.peak)
    assert respond(model, {}, 1000.0, CellStimulus(), stimuli=8).ratio == "1:1"


@pytest.mark.parametrize(
    ("values", "cycle_length", "stimulus", "ratio"),
    [  # figures 2.3, 2.4 and 2.5 of Pearce-Lance (2019), and a pacing that alternates
        (TYPICAL, 500, STIMULUS, "1:1"),
        (TYPICAL, 400, STIMULUS, "2:1"),
        (tau(0.6, 10, 70, 190), 380, CellStimulus(), "2:2"),
        (TYPICAL, [550, 450], CellStimulus(), "2:2"),
    ],
)
def test_responses(values, cycle_length, stimulus, ratio):
    assert respond(MODEL, values, cycle_length, stimulus).ratio == ratio


def test_restitution_follows_the_asymptotic_curve():
    curve = restitution(MODEL, TYPICAL, [1000, 700, 500, 420], CellStimulus())
    intervals, durations = np.array(curve["interval_ms"]), np.array(curve["duration_ms"])
    np.testing.assert_allclose(intervals + durations, curve["cycle_length_ms"], atol=0.01)
    least_gate = 4 * 0.3 / 6  # Mitchell and Schaeffer (2003)
    asymptotic = 150 * np.log((1 - (1 - least_gate) * np.exp(-intervals / 130)) / least_gate)
    np.testing.assert_allclose(durations - durations[0], asymptotic - asymptotic[0], atol=4)
