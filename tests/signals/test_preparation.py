import numpy as np
import pytest

from defib.base.errors import InputError
from defib.signals.describe import describe_recording
from defib.signals.preparation import Overrides, prepare
from defib.signals.recording import Recording


def beats(time, upstrokes, duration=150.0):
    since = time[:, None] - np.asarray(upstrokes)
    return ((1 + np.tanh(since / 1.5)) * (1 - np.tanh((since - duration) / 25)) / 4).sum(axis=1)


TIME = np.arange(0, 3000.0)
UPSTROKES = 100 + 500 * np.arange(6)
CLEAN = beats(TIME, UPSTROKES)


@pytest.mark.parametrize("seed", range(24))
def test_beats_are_found_under_gain_drift_noise_and_artefacts(seed):
    generator = np.random.default_rng(seed)
    step, cycle = generator.choice([0.1, 1.0, 1000 / 256]), generator.uniform(350, 1000)
    gain = generator.choice([-1, 1]) * 10 ** generator.uniform(-3, 3)
    time, upstrokes = np.arange(0, 6.1 * cycle, step), cycle * (np.arange(-1, 6) + 0.4)
    clean = beats(time, upstrokes)
    drift = generator.uniform(-0.5, 0.5) * time / time[-1]
    spikes = sum(-2.0 * (np.abs(time - t + 50) <= max(step / 2, 0.5)) for t in upstrokes[1:])
    noise = generator.normal(0, generator.uniform(0, 0.04), len(time))
    found = prepare(Recording("made", time, gain * (7 + clean + drift + spikes + noise)))
    assert found.polarity == ("up" if gain > 0 else "down")
    np.testing.assert_allclose(found.upstrokes, upstrokes[1:], atol=max(step, 1.0))
    assert np.mean(found.cycle_lengths) == pytest.approx(cycle, abs=step)
    assert found.artefacts == 6
    error = (found.values - beats(found.time, upstrokes))[found.usable]
    assert np.sqrt(np.mean(error**2)) < 0.06


def test_alternating_cycle_lengths():
    upstrokes = 50 + np.cumsum([0, 412, 381, 412, 381, 412, 381])
    found = prepare(Recording("made", TIME, beats(TIME, upstrokes)))
    assert found.cycle_lengths == pytest.approx((412, 381), abs=0.05)
    assert found.duration(0.5) == pytest.approx(150, abs=1.5)


def test_the_spike_on_an_upstroke_is_no_artefact():
    crowned = CLEAN + sum(0.6 * np.exp(-(((TIME - t - 2) / 1.5) ** 2)) for t in UPSTROKES)
    assert prepare(Recording("made", TIME, crowned)).artefacts == 0


def test_gaps_and_uneven_times():
    values = np.where((TIME > 700) & (TIME < 720), np.nan, CLEAN)
    kept = ~np.isnan(values)
    for recording in (Recording("nan", TIME, values), Recording("cut", TIME[kept], values[kept])):
        found = prepare(recording)
        np.testing.assert_allclose(found.upstrokes, UPSTROKES, atol=0.05)
        assert not found.usable[701:720].any() and found.usable[100:700].all()


def test_overrides_replace_what_is_found():
    chosen = Overrides(
        rest=-80.0,
        peak=120.0,
        first_upstroke=600.0,
        cycle_length=[490.0, 510.0],
        exclude=[(900, 950)],
        window=(0, 2000),
    )
    found = prepare(Recording("made", TIME, 100 * CLEAN - 80), chosen)
    assert found.upstrokes.tolist() == [600, 1090, 1600]
    assert found.values.max() == pytest.approx(0.5, abs=1e-3)
    assert found.time[found.usable][0] == 580 and not found.usable[900:951].any()


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (0 * TIME - 80, "flat"),
        (1e-3 * TIME, "flat"),
        (np.random.default_rng(0).normal(-80, 1, len(TIME)), "only noise"),
        (np.sin(TIME / 50), "polarity is ambiguous"),
    ],
)
def test_traces_without_beats_are_refused(values, cause):
    with pytest.raises(InputError, match=f"cell.csv: .*{cause}"):
        prepare(Recording("cell.csv", TIME, values))


@pytest.mark.parametrize(
    ("pattern", "rate", "count", "cycle", "artefacts", "polarity"),
    [
        ("atrial-muscle/*- 05 Hz.mat", None, 12, 2000, 12, "up"),
        ("atrial-muscle/*- 1 Hz.mat", None, 18, 1000, 18, "up"),
        ("atrial-muscle/*- 2 Hz.mat", None, 21, 500, 21, "up"),
        ("optical/*.mat", 1000, 7, 140, 0, "down"),
    ],
)
def test_public_recordings(shared_data, pattern, rate, count, cycle, artefacts, polarity):
    found = describe_recording(next((shared_data / "recordings").glob(pattern)), rate=rate)
    assert (found["beats"], found["artefacts"], found["polarity"]) == (count, artefacts, polarity)
    assert found["cycle_length_ms"] == pytest.approx(cycle, abs=1)
