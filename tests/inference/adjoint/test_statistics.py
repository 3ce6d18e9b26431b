from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from defib.geometry.slab import slab
from defib.heart.heart import Heart
from defib.inference.adjoint.border import Flips, ScarNodes, draw_patches
from defib.inference.adjoint.errors import ErrorModel
from defib.inference.adjoint.flips import sample_flips
from defib.inference.adjoint.modes import Modes
from defib.inference.adjoint.prior import Prior
from defib.inference.forward import LeadMatrix


def test_the_sampler_matches_the_enumerated_distribution():
    random = np.random.default_rng(0)
    linear, upper = random.normal(size=6), np.triu(random.normal(size=(6, 6)), 1)
    states = np.array(list(product([0.0, 1.0], repeat=6)))
    odds = np.exp(-(states @ linear + np.sum(states @ upper * states, axis=1)) / 1.5)
    sampled = sample_flips(linear, upper + upper.T, np.full(20_000, 1.5), 1)
    np.testing.assert_allclose(sampled.mean(axis=0), odds @ states / odds.sum(), atol=0.015)


@pytest.mark.parametrize(("cells", "unit", "size"), [(12, "mm", 10.0), (20, "cm", 3.0)])
def test_a_balls_border_has_the_spheres_area_on_any_mesh(cells, unit, size):
    prior = Prior(Heart(slab([size] * 3, [cells] * 3, "tetrahedron", unit), "aliev-panfilov", 1.0))
    ball = prior.ball(np.linalg.norm(prior.points - 5, axis=1).argmin(), 0.15)
    sphere = (36 * np.pi * (prior.volumes @ ball) ** 2) ** (1 / 3)
    assert prior.area(ball) == pytest.approx(sphere, rel=0.08)


def test_the_variations_gradient_and_a_ragged_scars_lower_weight(coarse_problem):
    prior, random = Prior(coarse_problem.heart), np.random.default_rng(0)
    severity, change = random.uniform(size=(2, len(prior.volumes)))
    slope = np.subtract(*(prior.variation(severity + h * change) for h in (1e-6, -1e-6))) / 2e-6
    assert prior.curvature(severity) @ severity @ change == pytest.approx(slope, rel=1e-5)
    ball = prior.ball(0, 0.2)
    assert prior.likeliest_weight(ball) > prior.likeliest_weight(ball ^ (severity < 0.15))


def test_flips_recover_a_map_whose_effects_do_add_up(coarse_problem):
    prior, random = Prior(coarse_problem.heart), np.random.default_rng(0)
    effects = random.normal(size=(len(prior.volumes), 200))
    truth, scar = prior.ball(7, 0.08), ScarNodes(prior.ball(7, 0.05))
    residual = (scar.severity - truth) @ effects

    class LinearTrials:
        def changes(self, base, maps, count):
            return (np.array([maps(k) for k in range(count)]) - base) @ effects

        def misfits(self, base, maps, count):
            return np.sum((residual + self.changes(base, maps, count)) ** 2, axis=1) / 2

    patches = draw_patches(prior, scar.nodes, 1000, 0, random)
    flips = Flips(LinearTrials(), residual, prior, scar, patches)
    nodes, cost = flips.best(1.0, random)
    assert (nodes == truth).all()
    assert cost == pytest.approx(prior.area(truth))
    np.testing.assert_allclose(flips.posterior(1.0).probability(random), truth, atol=0.02)


def test_the_error_model_separates_noise_from_wrong_lead_fields():
    random, times = np.random.default_rng(0), np.linspace(0, 1, 60)
    modes = Modes.of(LeadMatrix(tuple(map(str, range(80))), np.eye(80)))
    signals = random.normal(size=(1, 80, 3)) @ np.sin(np.outer([3, 7, 12], times))
    mixed = 0.3 * random.normal(size=(80, 80)) / np.sqrt(80) @ signals
    residual = mixed + 0.05 * random.normal(size=signals.shape)
    errors = ErrorModel(modes, signals + residual)
    errors.set_templates(signals, np.tanh(30 * (times - random.uniform(size=(1, 20, 1)))))
    errors.fit(residual, nugget=0.0, rounds=40)
    assert errors.weights[0, 0] == pytest.approx(0.05**2, rel=0.1)
    assert errors.weights[1:3].sum() == pytest.approx(np.mean(mixed**2), rel=0.2)
    root = errors.whiten(np.eye(60)[None])[0]
    density = multivariate_normal(cov=np.linalg.inv(root @ root.T)).logpdf(residual[0]).sum()
    cost = np.sum(errors.whiten(residual) ** 2) / 2 + errors.volume
    assert cost == pytest.approx(-density - residual.size / 2 * np.log(2 * np.pi))
