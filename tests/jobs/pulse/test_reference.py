"""Example 1 at full size, against the values of an independent solver."""

import numpy as np
import pytest

from defib.base.progress import silent
from defib.control.objective import open_objective
from defib.control.verdict import Outcome
from defib.jobs.pulse.bench import Bench
from defib.jobs.pulse.problem import PulseProblem


@pytest.fixture(scope="module")
def bench(problems):
    return Bench(PulseProblem.read(problems / "reentry.toml", None), silent)


@pytest.fixture(scope="module")
def objective(bench):
    with open_objective(bench.rig, bench.scenarios, bench.costs) as opened:
        yield opened


def test_the_initial_wave(bench):
    shock = bench.rig.shock(bench.nominal)
    norms = [shock.squared_norm(field) for field in shock.initial]
    assert norms == pytest.approx([4142.66, 0.254445], rel=1e-4)
    assert 2 * shock.value(np.zeros((0, 1))) == pytest.approx(4909.4, rel=1e-4)


def test_the_first_guess(bench, objective):
    pulse = bench.problem.first_guess().values
    assert objective.value(pulse) == pytest.approx(20788, rel=1e-3)
    assert 0.2 * np.linalg.norm(objective.gradient(pulse)) == pytest.approx(62.64, rel=1e-3)


def test_the_reference_pulse(bench, objective, shared_reference):
    pulse = bench.problem.read_pulse(shared_reference / "reentry-pulse.csv").values
    assert objective.value(pulse) == pytest.approx(38.197, rel=1e-3)
    assert bench.verdicts(pulse)[0].outcome == Outcome.DIES
