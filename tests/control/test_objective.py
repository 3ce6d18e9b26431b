from pathlib import Path

import numpy as np
import pytest

from defib.heart.electrode import feasible_pulses
from defib.heart.pulse import Pulse
from defib.jobs.pulse.problem import open_problem
from defib.optimize.feasible import Face
from defib.simulation.verdict import Outcome, judge

SPIRAL = Path(__file__).parents[1] / "jobs/pulse/spiral.toml"


def design_with(overrides):
    with open_problem(SPIRAL, overrides) as read:
        return read.design


def shock_with(overrides):
    simulation = design_with(overrides).simulation
    return simulation.shock(*simulation.onsets())


@pytest.mark.parametrize("seed", [0, 1])
def test_taylor_rates_through_the_projection_with_bounds_active(seed):
    design, rng = (
        design_with({"solver.tolerance": 1e-13, "time.end": 8}),
        np.random.default_rng(seed),
    )
    feasible = feasible_pulses(design.simulation.electrodes, 12, 0.25)
    z, direction = 25 + 20 * rng.normal(size=(12, 1)), rng.normal(size=(12, 1))
    pulse = feasible.project(z)
    moved = Face(feasible.interior(pulse)).project(direction)
    assert 0 < np.sum(moved == 0) < 12
    sizes = np.array([0.1, 0.05, 0.025])
    with design.objective() as j:
        slope = 0.25 * np.sum(j.gradient(pulse) * moved)
        curvature = 0.25 * np.sum(j.hessian_action(pulse, moved) * moved)
        values = [j.value(feasible.project(z + h * direction)) for h in sizes]
        first = values - (j.value(pulse) + sizes * slope)
    second = first - sizes**2 / 2 * curvature
    assert np.log2(first[:-1] / first[1:]) == pytest.approx(2, abs=0.1)
    assert np.log2(second[:-1] / second[1:]) == pytest.approx(3, abs=0.15)


def test_scenarios_are_averaged_by_weight():
    tables, pulse = [{"shift": 2.0, "weight": 3.0}, {"parameters": {"eta1": 4}}], np.ones((4, 1))
    values = []
    for scenarios in (tables, tables[:1], tables[1:]):
        with design_with({"scenarios": scenarios}).objective() as objective:
            values.append(objective.value(pulse))
    assert values[1] != pytest.approx(values[2])
    assert values[0] == pytest.approx(0.75 * values[1] + 0.25 * values[2])


@pytest.mark.parametrize(
    ("end", "pulse", "outcome"),
    [
        (30.0, [40.0] * 12, Outcome.DIES),
        (4.0, [40.0] * 12, Outcome.DIES_LATE),
        (30.0, [0.0], Outcome.PERSISTS),
    ],
)
def test_verdicts(end, pulse, outcome):
    verdict = judge(shock_with({"time.end": end}), np.reshape(pulse, (-1, 1)), 60.0)
    assert verdict.outcome == outcome


def test_a_wave_that_is_only_held_down_returns():
    """It does not count as excited at t_f, but grows back into the spiral."""
    shock = shock_with({"time.end": 0.25, "design.duration": 0.25})
    shock.initial[0] = np.minimum(shock.initial[0], 28)
    verdict = judge(shock, np.zeros((0, 1)), 30.0)
    assert (verdict.outcome, verdict.defibrillated) == (Outcome.RETURNS, False)


@pytest.mark.parametrize("seed", range(10))
def test_averaging_a_pulse_keeps_its_charge_and_adds_no_energy(seed):
    rng = np.random.default_rng(seed)
    pulse = Pulse(np.append(0, np.cumsum(rng.uniform(0.01, 1, 9))), rng.normal(size=(9, 2)))
    step = rng.uniform(0.01, 2)
    averaged = Pulse.on_steps(pulse.averaged(step), step)
    np.testing.assert_allclose(averaged.charges, pulse.charges)
    assert averaged.energy <= pulse.energy
