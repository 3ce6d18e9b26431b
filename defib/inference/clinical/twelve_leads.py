"""What twelve leads say of the walls: by the model's evidence, and by that learnt from labels."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import softmax

from defib.base.arrays import Floats
from defib.inference.clinical.beat import BeatModel, EikonalBeat
from defib.inference.clinical.conductor import LeadFields
from defib.inference.clinical.evidence import (
    Explanation,
    log_weights,
    scaled_to,
    whole_beat,
    whole_hearts,
    with_scar,
)
from defib.inference.clinical.learning import LATE_ERRORS
from defib.inference.clinical.measured import MeasuredBeat, whitening
from defib.inference.clinical.muscle import Muscle
from defib.inference.clinical.posterior import BlockPrior
from defib.inference.clinical.prior import block, scar_prior
from defib.inference.clinical.reading import Reading
from defib.inference.clinical.walls import TERRITORIES, wall_odds, wall_of
from defib.signals.ecg_names import LIMB_LEADS, TWELVE_LEADS, canonical

#: The other four of the twelve leads follow from these.
INDEPENDENT_LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
SPACING_MM = 6.5
LEARNT_FILE = Path(__file__).with_name("learnt.json")
#: One gain for all of them, and one for each chest lead.
_GAINS = np.column_stack([np.ones(8), np.eye(8)[:, 2:]])
_SEGMENTS = (
    *("mid_anteroseptal", "mid_anterior", "apical_anterior"),
    *("basal_inferior", "mid_inferior", "mid_inferolateral", "mid_anterolateral"),
)
#: Normal hearts vary in concert. With each unknown free by its own spread, a whole heart could
#: mimic any infarct, so these blocks keep only a share of it.
_HELD, _HELD_SHARE = ("sites", "delays", "pose", "blood", "sources"), 0.4
#: The beat that is shown is fitted as if the errors were this much smaller.
_CLOSER = 3.0
#: The leads that face the anterior, inferior and lateral walls, and how long a Q wave lasts.
_FACING, _Q_WAVE_MS = (("V2", "V3"), ("II", "aVF"), ("I", "V6")), 30.0


@dataclass(frozen=True, eq=False)
class Learnt:
    """From normal records, `prior` and the leads' `errors`; from labels, the walls' `weights`."""

    prior: BlockPrior
    errors: Floats
    #: (anterior and inferior, features).
    weights: Floats


@cache
def shipped() -> Learnt:
    stored = json.loads(LEARNT_FILE.read_text(encoding="utf-8"))
    prior = {name: block(*pair) for name, pair in stored["prior"].items()}
    return Learnt(prior, np.array(stored["errors"]), np.array(stored["weights"]))


def twelve_lead_model(muscle: Muscle, fields: Floats) -> BeatModel:
    """`fields` are those of INDEPENDENT_LEADS at the mesh's nodes."""
    return BeatModel(muscle, LeadFields.of(muscle, fields[:, muscle.nodes]), _GAINS)


def lead_mixing(names: Sequence[str]) -> Floats:
    """(names, INDEPENDENT_LEADS): how standard leads follow from I, II and V1 to V6."""
    mixing = np.zeros((12, 8))
    mixing[:6, :2], mixing[6:, 2:] = np.array(list(LIMB_LEADS.values()))[:, 1:], np.eye(6)
    keys = [canonical(name) for name in TWELVE_LEADS]
    return mixing[[keys.index(canonical(name)) for name in names]]


def seen_whitening(errors: Floats, mixing: Floats) -> Floats:
    """It whitens the errors of the independent leads, as far as the recorded ones show them."""
    _, sizes, rows = np.linalg.svd(mixing, full_matrices=False)
    seen = rows[sizes > 1e-6]
    return whitening(seen @ errors @ seen.T) @ seen


@dataclass(frozen=True, eq=False)
class Weighed:
    """A beat in INDEPENDENT_LEADS, and its explanations with their walls and log weights."""

    beat: MeasuredBeat
    mixing: Floats
    by_lead: Floats
    explanations: list[Explanation]
    walls: list[str]
    log_weights: Floats

    @property
    def odds(self) -> Floats:
        return wall_odds(self.walls, self.log_weights)

    @property
    def features(self) -> Floats:
        best = self.explanations[self.log_weights.argmax()]
        return wall_features(_completed(self.beat, self.mixing, best), self.odds)


def explain_twelve(
    model: BeatModel,
    learnt: Learnt,
    beat: MeasuredBeat,
    mixing: Floats,
    shares: Mapping[str, float],
) -> Weighed:
    """Scars are tried with normal conduction, and with the one that suits a whole heart best."""
    held = {name: (learnt.prior[name][0], _HELD_SHARE * learnt.prior[name][1]) for name in _HELD}
    prior = scaled_to(model, {**learnt.prior, **held}, beat)
    by_lead = seen_whitening(learnt.errors, mixing)
    target, muscle = beat.target(by_lead, LATE_ERRORS), model.muscle
    found = whole_hearts(model, prior, target)
    for whole in dict.fromkeys([found[0], found[log_weights(found, shares, 1.0).argmax()]]):
        for segment in _SEGMENTS:
            if (node := muscle.middle(segment)) is not None:
                found.append(with_scar(whole, segment, scar_prior(muscle.points[node]), target, 10))
    walls = [wall_of(each.segment) for each in found]
    return Weighed(beat, mixing, by_lead, found, walls, log_weights(found, shares, 1.0))


def wall_features(beat: MeasuredBeat, odds: Floats) -> Floats:
    """(anterior, inferior and lateral, features): a constant, Q waves, and the model's odds."""
    early = beat.signals[:, (beat.times >= 0) & (beat.times <= _Q_WAVE_MS)].mean(axis=1)
    waves = [np.arcsinh(10 * lead_mixing(leads) @ early / beat.size).mean() for leads in _FACING]
    return np.column_stack([np.ones(3), waves, np.arcsinh(odds[1:])])


def wall_probabilities(features: Floats, weights: Floats) -> Floats:
    """Of TERRITORIES. No label says "lateral", so that wall is judged as the inferior one is.

    It starts from lower odds, as it is rarely struck alone and has small Q waves in health.
    """
    scores = np.sum(weights[[0, 1, 1]] * features, axis=1) - [0, 0, 3]
    return softmax(np.append(0, scores))


def read_twelve(weighed: Weighed, fields: Floats, weights: Floats | None) -> Reading:
    """Without the `weights` that labels gave, the model's evidence stands alone."""
    beat, found, walls = weighed.beat, weighed.explanations, weighed.walls
    by_wall = alone = softmax(weighed.odds)
    if weights is not None:
        by_wall = wall_probabilities(weighed.features, weights)
    chances = np.zeros(len(found))
    for wall, share in zip(TERRITORIES, by_wall, strict=True):
        if (own := np.array(walls) == wall).any():
            chances[own] = share * softmax(weighed.log_weights[own])
    chances /= chances.sum()
    chosen = found[(chances * (np.array(walls) == TERRITORIES[by_wall.argmax()])).argmax()]
    targets = (beat.target(_CLOSER * weighed.by_lead, whole=whole) for whole in (False, True))
    unknowns = whole_beat(chosen, beat, *targets)
    more = {"probabilities_without_labels": dict(zip(TERRITORIES, alone.tolist(), strict=True))}
    return Reading(
        beat, weighed.mixing, fields, found, chances, walls, chosen, unknowns, False, more
    )


def _completed(beat: MeasuredBeat, mixing: Floats, best: Explanation) -> MeasuredBeat:
    """The model stands in for the leads that are missing."""
    unseen = np.eye(mixing.shape[1]) - np.linalg.pinv(mixing) @ mixing
    times = beat.times[beat.times < beat.qrs_end + 40]
    modelled = EikonalBeat(best.model, best.fit.unknowns, times).signals
    return MeasuredBeat(times, beat.signals[:, : len(times)] + unseen @ modelled)
