"""Induction, default times, rotors and rhythm."""

import numpy as np
import pytest

import defib
from defib.simulation.rhythm import cycle_length, dominant_frequency
from defib.simulation.rotors import find_rotors

INDUCE = defib.Pacing(induce=True)


def quick_heart(mesh, conduction=1.4e-3):
    return defib.Heart(mesh, "rogers-mcculloch", conduction, {"eta2": 0.12})


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_rotors_lie_where_both_potentials_vanish(cell_type):
    mesh = defib.slab((2, 1), (40, 20), cell_type=cell_type)
    x, y = mesh.points.T
    points, rotors = find_rotors(mesh, (x - 0.52) * (x - 1.41), y - 0.33)
    assert sorted(rotors) == [0, 1]
    np.testing.assert_allclose(sorted(points.tolist()), [[0.52, 0.33], [1.41, 0.33]], atol=0.05)
    assert len(find_rotors(mesh, x - 0.52, x - 0.53)[1]) == 0  # a plane wave


@pytest.mark.parametrize("cell_type", ["hexahedron", "tetrahedron"])
def test_a_ring_is_one_filament_and_two_lines_are_two(cell_type):
    mesh = defib.slab((1, 1, 1), (12, 12, 12), cell_type=cell_type)
    x, y, z = (mesh.points - 0.513).T
    points, rotors = find_rotors(mesh, np.hypot(x, y) - 0.3, z)
    assert set(rotors) == {0}
    np.testing.assert_allclose(np.hypot(*(points[:, :2] - 0.513).T), 0.3, atol=0.08)
    assert set(find_rotors(mesh, x**2 - 0.05, y)[1]) == {0, 1}


def test_the_rhythm_of_known_traces_ignores_a_notch():
    phase = (0.5 * np.arange(2000)[:, None] / 173.0 + np.linspace(0, 1, 20)) % 1
    traces = np.interp(phase, [0, 0.02, 0.05, 0.1, 0.5, 0.6], [0, 1, 0.35, 0.8, 0.7, 0])
    assert cycle_length(traces, 0.5, 0.4, 0.3) == pytest.approx(173, abs=0.05)
    assert dominant_frequency(traces, 0.5) == pytest.approx(1000 / 173, rel=0.02)
    assert cycle_length(traces[:300], 0.5, 0.4, 0.3) is None


@pytest.mark.parametrize("curved", [False, True])
def test_an_induced_spiral_lasts_and_repeats_after_its_cycle_length(curved):
    mesh = defib.slab((1.0, 1.0), (32, 32), unit="cm")
    if curved:
        x, y = mesh.points.T
        points = np.column_stack([np.cos(4 * x) / 4, np.sin(4 * x) / 4, y])
        mesh = defib.Mesh(points, mesh.cells, "quadrilateral", unit="cm")
    simulation = defib.Simulation(quick_heart(mesh), INDUCE, end=60, confirm=10, interval=0.25)
    response = simulation.run()
    summary = response.summary
    assert (summary["outcome"], summary["rotors"]) == ("persists", 1)
    lags = np.flatnonzero((response.times > 10) & (response.times < 35))
    changes = [np.abs(response.potential[lag] - response.potential[0]).mean() for lag in lags]
    period = response.times[lags[np.argmin(changes)]]
    assert summary["cycle_length_ms"] == pytest.approx(period, rel=0.05)
    assert summary["dominant_frequency_hz"] == pytest.approx(1000 / period, rel=0.1)


def test_default_times_resolve_the_upstroke_and_do_not_move_with_the_step():
    heart = quick_heart(defib.slab((1.0, 1.0), (32, 32), unit="cm"))
    usual = defib.Simulation(heart, INDUCE)
    halved = defib.Simulation(heart, INDUCE, step=usual.step / 2)
    assert 6 <= heart.front.rise_time / usual.step < 10
    assert halved.end == usual.end > heart.cell.measure({"eta2": 0.12}).apd90
    assert (halved.pacing.step, halved.onset_time) == (usual.pacing.step, usual.onset_time)


def test_tissue_that_is_too_small_is_told_its_wavelength():
    heart = quick_heart(defib.slab((0.1, 0.1), (4, 4), unit="cm"))
    with pytest.raises(defib.InputError, match=r"wave is \d\.\d+ mm long.*measures 1 × 1 mm"):
        defib.Simulation(heart, INDUCE).run()
    with pytest.raises(defib.InputError, match="leave out stimuli"):
        defib.Pacing(defib.Stimulus(defib.Box((0, 0), (1, 1)), 1.0, 1.0), induce=True)
