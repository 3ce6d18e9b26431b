import numpy as np
import pytest

from defib.inference import scores
from defib.inference.cost import Measurement, Misfit
from defib.inference.scores import dice, otsu_threshold, score
from defib.inference.synthetic import Infarct, add_noise, true_excitability

RANDOM = np.random.default_rng(0)
SIGNALS = np.sin(np.arange(1, 7).reshape(2, 3, 1) * np.linspace(0, 3, 400))


def test_the_cost_is_equation_three():
    simulated = SIGNALS + 0.3 * RANDOM.standard_normal(SIGNALS.shape)
    pairs = zip(simulated.reshape(6, -1), SIGNALS.reshape(6, -1), strict=True)
    correlation = np.mean([np.corrcoef(*pair)[0, 1] for pair in pairs])
    expected = 1 - correlation + 0.01 * ((simulated - SIGNALS) ** 2).sum()
    assert Misfit(Measurement(SIGNALS), 0.01)(simulated[None]) == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_the_default_weight_and_an_unknown_gain_remove_the_unit(unit):
    candidates = np.array([SIGNALS, 0 * SIGNALS, 3 * SIGNALS, -SIGNALS])
    known, unknown = (Measurement(unit * SIGNALS, gain) for gain in (False, True))
    assert Misfit(known)(unit * candidates) == pytest.approx([0, 2, 4, 6], abs=1e-9)
    assert Misfit(unknown)(candidates) == pytest.approx([0, 2, 0, 3], abs=1e-9)
    assert unknown.gain(SIGNALS) == pytest.approx(unit)


def test_noise_has_the_stated_level_and_is_found_again():
    noisy = add_noise(SIGNALS, 20, seed=1)
    level = np.sqrt(np.mean(SIGNALS**2)) / 10
    assert np.std(noisy - SIGNALS) == pytest.approx(level, rel=0.05)
    assert Measurement(noisy).noise == pytest.approx(level, rel=0.1)
    np.testing.assert_array_equal(add_noise(SIGNALS, np.inf, seed=1), SIGNALS)


@pytest.mark.parametrize("seed", range(10))
def test_otsu_minimises_the_variance_within_classes(seed):
    values = np.random.default_rng(seed).random(40).round(1) ** 2

    def within(cut):
        return sum(len(part) * part.var() for part in (values[values <= cut], values[values > cut]))

    assert within(otsu_threshold(values)) == pytest.approx(min(map(within, np.unique(values)[:-1])))


def infarct_nodes(excitability):
    return scores.infarct_nodes(excitability, np.ones(len(excitability)))


def test_a_speck_is_no_infarct():
    assert not infarct_nodes(np.repeat([0.45, 0.15], [9, 9991])).any()
    assert infarct_nodes(np.repeat([0.45, 0.15], [11, 9989])).sum() == 11


def test_a_healthy_map_has_no_infarct():
    assert not infarct_nodes(RANDOM.uniform(0.14, 0.17, 100)).any()
    assert not infarct_nodes(np.full(5, 0.15)).any()
    assert infarct_nodes(np.full(5, 0.45)).all()
    assert infarct_nodes(np.repeat([0.0, 0.15, 0.3], [50, 50, 2])).sum() == 2


def test_dice_and_rmse():
    assert dice(np.zeros(3, bool), np.zeros(3, bool)) == 1
    found = score(
        np.array([0.45, 0.45, 0.15, 0.15]), np.array([0.45, 0.15, 0.15, 0.15]), np.ones(4)
    )
    assert found == pytest.approx({"dice": 2 / 3, "rmse": 0.15})


def test_infarcts_fill_their_share_of_the_volume():
    points, volumes = RANDOM.random((4000, 3)), RANDOM.uniform(0.5, 1.5, 4000)
    infarcts = [Infarct((0, 0, 0), 0.1), Infarct((1, 1, 1), 0.05, grey_zone=0.08)]
    a = true_excitability(points, volumes, infarcts, seed=0)
    assert volumes[a > 0.151].sum() / volumes.sum() == pytest.approx(0.23, abs=0.002)
    assert volumes[a > 0.399].sum() / volumes.sum() == pytest.approx(0.15, abs=0.02)
    assert 0.149 <= a.min() < a.max() <= 0.501
