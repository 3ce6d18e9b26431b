import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from defib import CellModel, DefibWarning, InputError, PulseTrain
from defib.cells.functions import exp
from defib.cells.measurement import threshold
from defib.cells.shock_currents import outward_current, pore_conductance
from defib.cells.single_cell import Cell, samples

LUO_RUDY = CellModel.named("luo-rudy-1991")


def test_the_solver_follows_its_tolerance_on_a_stiff_problem_with_a_known_solution():
    def rates(y, p):
        return {"v": -y.w, "w": y.v, "z": -1e6 * (y.z - y.v**2) - 2 * y.v * y.w}

    model = CellModel.from_rates("circle", rates, {"v": 1, "w": 0, "z": 1}, peak=1.1)
    for tolerance in (1e-5, 1e-7, 1e-9):
        cell = Cell(model, tolerance=tolerance, kept=3)
        cell.advance(6.0)
        record = cell.take_record()
        t, found = samples(record, 7)
        assert np.abs(found - [np.cos(t), np.sin(t), np.cos(t) ** 2]).max() < 200 * tolerance
        assert len(record) < 600


def test_an_upstroke_matches_scipys_radau():
    model = CellModel.named("fenton-karma")
    cell = Cell(model, {"tau_d": 0.3}, 1e-9)
    cell.advance(3.0, 20.0)
    exact = solve_ivp(
        lambda t, y: model.rates(y, {"tau_d": 0.3}, 20.0), (0, 3), model.rest, "Radau", rtol=1e-8
    )
    assert cell.states == pytest.approx(exact.y[:, -1], rel=1e-5)


def test_the_threshold_parts_beats_from_failures():
    beat = LUO_RUDY.measure()
    peaks = [
        LUO_RUDY.pace(50, stimulus=PulseTrain(share * beat.threshold)).potential.max()
        for share in (0.997, 1.0)
    ]
    assert peaks[0] < -50 < 0 < peaks[1]
    assert (beat.excitable, beat.spontaneous) == (True, False)
    assert beat.upstroke_time == pytest.approx((47.057 + 84.083) / 415.55, rel=1e-4)
    assert beat.threshold / 5 < threshold(LUO_RUDY, duration=5.0) < beat.threshold / 3


def test_passive_and_self_beating_cells_are_told():
    passive = CellModel.from_rates("leak", lambda y, p: {"V": -(y.V + 80) / 5}, {"V": -80})
    assert not passive.measure().excitable

    def oscillator(y, p):
        return {"V": -0.02 * y.w, "w": 0.02 * (y.V + 30)}

    beat = CellModel.from_rates("clock", oscillator, {"V": -70, "w": 0}).measure()
    assert beat.spontaneous
    assert (beat.rest, beat.peak, beat.apd50) == pytest.approx((-70, 10, np.pi / 0.02), rel=5e-3)


def test_a_steady_cell_repeats_its_beat():
    settled = LUO_RUDY.steady(500, {"g_si": 0.07})
    paced = settled.pace(500, 2, {"g_si": 0.07})
    assert [values[-1] for values in paced.states.values()] == pytest.approx(settled.rest, rel=1e-4)
    assert paced.apd90 == pytest.approx(LUO_RUDY.pace(500, 30, {"g_si": 0.07}).apd90[-2:], abs=0.01)
    assert paced["Ca_i"].shape == paced.time.shape


def test_alternans_and_blocked_beats_are_reported():
    model = CellModel.named("mitchell-schaeffer")
    with pytest.warns(DefibWarning, match="only every 2 beats"):
        model.steady(290, stimulus=PulseTrain(0.2))
    assert np.isnan(model.pace(150, 3).apd90[:2]).all()
    with pytest.raises(InputError, match="cycle length"):
        model.steady(0.5)


def test_the_three_layers_differ_as_published():
    epi, mid, endo = (CellModel.named(f"ten-tusscher-2006-{x}") for x in ("epi", "mid", "endo"))
    assert mid.measure().apd90 > epi.measure().apd90 + 50
    notches = [m.pace(25).potential[-1] for m in (epi, endo)]
    assert notches[0] < notches[1] - 3
    assert epi.rates(endo.rest, endo.values()) == pytest.approx(endo.rates(endo.rest))


def test_the_pores_conductance_is_the_published_one_without_its_three_singular_points():
    def published(V):
        v, w, n = (mpmath.mpf(V) + mpmath.mpf("1e-20")) / 26.714, 5.25, 0.15
        a, b = ((w * mpmath.exp(w + x) + x) / (w + x) for x in (-n * v, n * v))
        return mpmath.pi * 5e-7 * 13 / 4 * mpmath.expm1(v) / (a * mpmath.exp(v) - b)

    potentials = np.array([0, 1e-7, -3.3, 56, 57, -85, 400, -400, 35 * 26.714, -35 * 26.714])
    with mpmath.workdps(60):
        expected = [float(published(V)) for V in potentials]
    assert pore_conductance(potentials) == pytest.approx(expected, rel=1e-12, abs=0)
    assert outward_current(np.array([100, 170])) == pytest.approx([1, exp(5.4) * 1.9])


@pytest.mark.parametrize("name", ["luo-rudy-1991", "ten-tusscher-2006"])
def test_a_cell_with_shock_currents_beats_as_before_and_survives_shocks(name):
    model = CellModel.named(name)
    strong = model.with_shock_currents()
    assert strong.measure().apd90 == pytest.approx(model.measure().apd90, abs=0.1)
    assert set(strong.gate_forms()) == {*model.gate_forms(), "pores"}
    for amplitude in (-2000.0, 2000.0):
        paced = strong.pace(3000, stimulus=PulseTrain(amplitude, 5.0))
        assert 200 < np.abs(paced.potential).max() < 600
        assert paced["pores"].max() > 10 * strong.rest[-1] or amplitude > 0
        assert paced["Ca_i"].min() > 0


def test_beyond_the_range_rates_are_held_and_driving_forces_are_not():
    held = LUO_RUDY.with_shock_currents(False, False, held=(-100, 80))
    rates = held.rates([np.array([-300.0, -200, -100, 0, 80, 300]), *held.rest[1:]])
    plain = LUO_RUDY.rates([np.array([-100.0, -100, -100, 0, 80, 80]), *held.rest[1:]])
    assert rates[1:] == pytest.approx(plain[1:])
    assert rates[0, 2:5] == pytest.approx(plain[0, 2:5])
    assert rates[0, 0] - rates[0, 1] == pytest.approx(rates[0, 1] - rates[0, 2])
    assert rates[0, 0] > rates[0, 1] > 0
    with pytest.raises(InputError, match="true potential in mV"):
        CellModel.named("rogers-mcculloch").with_shock_currents()
