"""Example 1 at full size, against the values of an independent solver."""

import numpy as np
import pytest

from defib.jobs.pulse.problem import open_problem
from defib.jobs.pulse.pulse_file import read_pulse
from defib.simulation.verdict import Outcome, judge


@pytest.fixture(scope="module")
def design(problems):
    with open_problem(problems / "reentry.toml", None) as read:
        return read.design


@pytest.fixture(scope="module")
def shock(design):
    return design.simulation.shock(*design.simulation.onsets())


@pytest.fixture(scope="module")
def objective(design):
    with design.objective() as opened:
        yield opened


def test_the_initial_wave(shock):
    norms = [shock.squared_norm(field) for field in shock.initial]
    assert norms == pytest.approx([4142.66, 0.254445], rel=1e-4)
    assert 2 * shock.value(np.zeros((0, 1))) == pytest.approx(4909.4, rel=1e-4)


def test_the_first_guess(design, objective):
    pulse = design.first_guess().values
    assert objective.value(pulse) == pytest.approx(20788, rel=1e-3)
    assert 0.2 * np.linalg.norm(objective.gradient(pulse)) == pytest.approx(62.64, rel=1e-3)


def test_the_reference_pulse(shock, objective, shared_reference):
    pulse = read_pulse(shared_reference / "reentry-pulse.csv", 1, 64.0).values
    assert objective.value(pulse) == pytest.approx(38.197, rel=1e-3)
    assert judge(shock, pulse, 200.0).outcome == Outcome.DIES
