from dataclasses import replace

import numpy as np
import pytest

from defib import Heart, Monodomain
from defib.geometry.slab import slab
from defib.inference.adjoint import sweeps
from defib.inference.adjoint.likelihood import Likelihood
from defib.inference.adjoint.sampling import interpolation
from defib.inference.adjoint.sweeps import LeadSweeps
from defib.inference.beat_solver import BeatSolver
from defib.inference.cost import Measurement
from defib.inference.forward import ForwardProblem, LeadMatrix
from defib.inference.global_unknowns import GlobalUnknowns
from defib.inference.synthetic import add_noise
from defib.inference.task import Task
from defib.inference.ventricles import pacing_site
from defib.simulation.discretisation import Discretisation

NAMES = ["onset_ms", "velocity", "across", "duration"]
FITTED = GlobalUnknowns(gain=0.2, onset_ms=1.3, velocity=0.05, across=-0.1, duration=0.03)


@pytest.fixture(scope="module")
def problem():
    """Two beats from opposite corners of a sheet, seen by random leads."""
    mesh = slab([24, 12], [8, 4], "triangle")
    transfer = np.random.default_rng(0).normal(size=(6, len(mesh.points)))
    beats = (pacing_site(mesh, (0, 0), 8.0),), (pacing_site(mesh, (24, 12), 8.0, start=1.0),)
    heart = Heart(mesh, "aliev-panfilov", Monodomain(0.8, 0.4, unit="m/s"))
    return ForwardProblem(heart, beats, LeadMatrix(tuple("abcdef"), transfer), 36.0, 3.0)


@pytest.fixture(scope="module", params=["compiled", "petsc"])
def discretisation(request, problem):
    return Discretisation(problem.heart.mesh, path=request.param, lumped=True, tolerance=1e-12)


def random_map(problem, seed):
    return np.random.default_rng(seed).uniform(0, 1, len(problem.heart.volumes))


def rate(remainder):
    return np.log2(np.linalg.norm(remainder(1e-3)) / np.linalg.norm(remainder(5e-4)))


def test_the_tangent_passes_taylor_and_the_adjoint_is_its_transpose(problem, discretisation):
    model = LeadSweeps(problem, discretisation, 2.0, FITTED)
    a, change = 0.1 + 0.2 * random_map(problem, 1), random_map(problem, 2) - 0.5
    signals, tangent = model.signals(a), model.tangent(change)
    weights = np.random.default_rng(3).normal(size=signals.shape)
    assert model.adjoint(weights) @ change == pytest.approx(np.sum(weights * tangent), rel=1e-8)
    order = rate(lambda h: model.signals(a + h * change) - signals - h * tangent)
    assert order == pytest.approx(2, abs=0.03)


def test_the_tangents_of_the_globals_pass_taylor(problem, discretisation):
    a = 0.1 + 0.2 * random_map(problem, 1)
    model = LeadSweeps(problem, discretisation, 2.0, FITTED)
    signals, direction = model.signals(a), np.array([3.0, 1.0, -0.7, 0.4])
    tangent = np.tensordot(direction, model.global_tangents(NAMES), 1)

    def remainder(h):
        moved = {n: getattr(FITTED, n) + h * d for n, d in zip(NAMES, direction, strict=True)}
        there = LeadSweeps(problem, discretisation, 2.0, replace(FITTED, **moved))
        return there.signals(a) - signals - h * tangent

    assert rate(remainder) == pytest.approx(2, abs=0.05)


def test_the_misfits_gradient_and_gauss_newton_action(problem, discretisation):
    measured = add_noise(BeatSolver(problem).signals(0.15 + 0.1 * random_map(problem, 4)), 20, 0)
    task = Task(problem, Measurement(measured, unknown_gain=True))
    likelihood = Likelihood(task, discretisation, 2.0, ["onset_ms"])
    severity, change = 0.5 * random_map(problem, 5), random_map(problem, 6) - 0.5
    likelihood.refit(severity, nugget=0.0)
    value, gradient = likelihood.value_and_gradient(severity)
    action = likelihood.gauss_newton_action(severity, change)

    def remainder(h):
        residual = likelihood.residual(severity + h * change)
        return residual @ residual / 2 - value - h * gradient @ change

    assert rate(remainder) == pytest.approx(2, abs=0.03)
    ahead, behind = (likelihood.residual(severity + h * change) for h in (1e-4, -1e-4))
    assert action @ change == pytest.approx(np.sum(((ahead - behind) / 2e-4) ** 2), rel=1e-5)


def test_checkpoints_give_the_stored_trajectorys_gradient(problem, monkeypatch):
    discretisation = Discretisation(problem.heart.mesh, lumped=True, tolerance=1e-12)
    gradients = []
    for budget in (np.inf, 0):
        monkeypatch.setattr(sweeps, "MOST_FRAME_BYTES", budget)
        model = LeadSweeps(problem, discretisation, 2.0, FITTED)
        gradients.append(model.adjoint(model.signals(0.1 + 0.2 * random_map(problem, 1))))
    np.testing.assert_allclose(*gradients, rtol=1e-7, atol=1e-7)


def test_the_sweeps_agree_with_explicit_beats_at_short_steps(problem):
    a = 0.1 + 0.2 * random_map(problem, 1)
    model = LeadSweeps(
        problem, Discretisation(problem.heart.mesh, lumped=True), 0.1, GlobalUnknowns()
    )
    explicit = BeatSolver(replace(problem, step_ms=0.005)).signals(a)
    assert np.linalg.norm(model.signals(a) - explicit) < 0.003 * np.linalg.norm(explicit)


def test_the_spline_is_exact_for_parabolas_and_constant_outside():
    values, times = (0.5 * np.arange(21)) ** 2, np.array([0.5, 1.3, 4.0, 8.9])
    np.testing.assert_allclose(values @ interpolation(times, 0.5, 20), times**2)
    np.testing.assert_allclose(values @ interpolation(times, 0.5, 20, slope=True), 2 * times)
    np.testing.assert_allclose(values @ interpolation(np.array([-3.2, 12.1]), 0.5, 20), [0, 100])
