import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from defib.base.errors import DefibWarning, InputError
from defib.signals.ecg_beats import average_beat
from defib.signals.ecg_cleaning import clean
from defib.signals.ecg_files import Ecg, read_ecg
from defib.signals.ecg_match import match_leads
from defib.signals.ecg_rhythm import find_beats

NAMES = ("I", "II", "V1", "V2", "V5", "V6")
TIMES = np.arange(0, 449.0, 4)
#: The share of the P, R, S and T waves in each lead.
MIXTURE = np.array(
    [
        [0.1, 1.0, -0.3, 0.3],
        [0.15, 0.7, -0.1, 0.2],
        [0.05, 0.3, -1.2, 0.1],
        [0.05, 0.4, -2.6, 0.7],
        [0.1, 2.2, -0.4, 0.5],
        [0.1, 1.5, 0.1, 0.3],
    ]
)


def beat(t):
    waves = [(-130, 80), (30, 60), (65, 50), (320, 180)]
    return MIXTURE @ [np.cos(np.pi * np.clip((t - at) / w, -0.5, 0.5)) ** 2 for at, w in waves]


def record(rate_hz, cycle_ms=800.0, size=1.0, beats=12, seed=0):
    """Beats that are `size` times as long as a human's, with noise and drift; and their onsets."""
    random = np.random.default_rng(seed)
    onsets = np.cumsum(cycle_ms * random.uniform(0.95, 1.05, beats))
    t = np.arange(0, onsets[-1] + 0.85 * cycle_ms, 1000 / rate_hz)
    signals = sum(beat((t - onset) / size) for onset in onsets)
    signals += 0.3 + 0.1 * np.sin(t / 1500) + 0.015 * random.standard_normal(signals.shape)
    return Ecg(Path("e"), NAMES, signals, 1000 / rate_hz), onsets


@pytest.mark.parametrize(
    ("rate_hz", "cycle_ms", "size"),
    [
        (500, 2000, 1),
        (500, 340, 0.55),
        (250, 240, 0.4),  # a rabbit
        (1000, 160, 0.22),  # a rat
        (500, 110, 0.15),
        (1000, 100, 0.12),  # a mouse
        (4000, 80, 0.1),
        (1000, 300, 0.12),  # a mouse under deep anaesthesia
    ],
)
def test_every_beat_of_any_rhythm_is_found_and_averaged(rate_hz, cycle_ms, size):
    ecg, onsets = record(rate_hz, cycle_ms, size, beats=15)
    times = TIMES * size
    with warnings.catch_warnings(action="error"):
        found = average_beat(ecg, times, model_beat=beat(TIMES))
    assert (found.beats_found, found.beats_averaged) == (15, 15)
    assert found.onset_ms == pytest.approx(onsets[0], abs=max(5 * size, 2, 1.5 * ecg.sample_ms))
    np.testing.assert_allclose(
        np.ptp(found.signals, axis=1), np.ptp(beat(TIMES), axis=1), rtol=0.15
    )


def test_a_model_that_outlasts_the_cycle_gets_a_warning():
    with pytest.warns(DefibWarning, match="reach into the next"):
        average_beat(record(500, 300, 0.5)[0], TIMES)


def test_tall_t_waves_notches_and_hum_are_no_beats():
    t = np.arange(0, 8000, 2.0)

    def humps(at, width):
        return np.exp(-(((t % 800 - at) / width) ** 2))

    for lead in (
        humps(300, 12) + 1.3 * humps(560, 45),
        humps(300, 10) + humps(360, 10),
        humps(300, 12) + 0.15 * np.sin(2 * np.pi * t / 20),
    ):
        assert len(find_beats(lead[None], 2.0)) == 10


@pytest.mark.parametrize("before_ms", [(170,), (6,), (160, 6)])
@pytest.mark.parametrize(
    ("rate_hz", "shape", "blur_ms"),
    [(500, [8, 8], 0), (250, [3], 0), (1000, [20, -6], 0), (1000, [-12], 1), (4000, [40] * 3, 0)],
)
def test_pacing_spikes_change_neither_onset_nor_beat(rate_hz, shape, blur_ms, before_ms):
    ecg, onsets = record(rate_hz, beats=6)
    plain = average_beat(ecg, TIMES)
    spikes = np.zeros(ecg.signals.shape[1])
    for at in np.subtract.outer(onsets, before_ms).ravel() / ecg.sample_ms:
        spikes[int(at) : int(at) + len(shape)] = shape
    spikes = gaussian_filter1d(spikes, blur_ms / ecg.sample_ms + 1e-9)
    ecg.signals[:] += np.outer([1, -0.5, 0.3, 0.8, -1, 0.2], spikes)
    with pytest.warns(DefibWarning, match=f"{6 * len(before_ms)} pacing spikes"):
        paced = average_beat(ecg, TIMES)
    assert paced.onset_ms == pytest.approx(plain.onset_ms, abs=3)
    assert np.abs(paced.signals - plain.signals).mean() < 0.02


@pytest.mark.parametrize("filler", [0.0, np.nan, -32.768])
@pytest.mark.parametrize("rhythm_strip", [True, False])
def test_leads_recorded_in_turn_give_the_whole_beat(filler, rhythm_strip):
    ecg, _ = record(500)
    for row, lead in enumerate(ecg.signals):
        if not (rhythm_strip and row == 1):
            lead[np.arange(len(lead)) * 3 // len(lead) != row // 2] = filler
    with pytest.warns(DefibWarning) as caught:
        found = average_beat(ecg, TIMES, model_beat=beat(TIMES))
    assert "have gaps: I, " in str(caught[-1].message)
    assert found.beats_found == 12
    assert np.abs(found.signals - beat(TIMES)).mean() < 0.04
    np.testing.assert_allclose(found.signals.max(axis=1), beat(TIMES).max(axis=1), atol=0.06)


def test_matched_leads_have_their_gaps_marked():
    ecg, _ = record(500, beats=4)
    ecg.signals[2, 900:] = 0
    with pytest.warns(DefibWarning, match="taken as gaps in V1$"):
        missing = np.isnan(match_leads(ecg, NAMES, NAMES).signals)
    np.testing.assert_array_equal(missing, ecg.signals == 0)


def test_columns_of_a_printout_side_by_side_get_a_warning():
    ecg, _ = record(500, beats=4)
    ecg.signals[:2] = np.roll(ecg.signals[:2], 200, axis=1)
    with pytest.warns(DefibWarning, match="I, II do not beat with the other leads"):
        average_beat(ecg, TIMES)


def test_a_lead_with_a_gap_in_every_beat_is_refused():
    ecg, _ = record(500, beats=4)
    ecg.signals[2, ::100] = np.nan
    with pytest.raises(InputError, match=r"lead 'V1' has .* no whole beat between them"):
        average_beat(ecg, TIMES)


def test_public_records_have_no_spikes_and_no_doubled_beats(shared_data):
    for header in sorted(shared_data.glob("recordings/ptb*/*.hea"))[::8]:
        ecg, spikes = clean(read_ecg(header))
        assert spikes == 0
        assert np.diff(find_beats(ecg.signals, ecg.sample_ms)).min() * ecg.sample_ms > 360
