"""The outline of a scar, from a person's own heart and electrodes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from defib.base.arrays import Floats
from defib.base.progress import Progress
from defib.geometry.segments import SEGMENT_NAMES
from defib.inference.clinical.beat import BeatModel
from defib.inference.clinical.conductor import LeadFields
from defib.inference.clinical.evidence import (
    Explanation,
    log_weights,
    scaled_to,
    whole_beat,
    whole_hearts,
    with_scar,
)
from defib.inference.clinical.measured import MeasuredBeat
from defib.inference.clinical.muscle import Muscle
from defib.inference.clinical.posterior import BeatPosterior, Target
from defib.inference.clinical.prior import measured_geometry_prior, scar_prior
from defib.inference.clinical.reading import Reading
from defib.inference.clinical.scar import Scar
from defib.inference.clinical.walls import wall_holding

#: In a heart of this many mm³. It grows with the heart, which keeps the work the same.
_SPACING_MM, _USUAL_VOLUME = 5.0, 135e3
#: With fewer leads than this, many scars fit alike.
ENOUGH_LEADS = 30
#: The patterns on the body that a heart makes most strongly. The rest is noise.
_PATTERNS = 30
#: As shares of the complex's size: errors that look like sources in the muscle, and those that
#: each electrode has for itself.
_SOURCE_ERRORS, _ELECTRODE_ERRORS = 0.19, 0.05
#: The error from an electrode that is some 5 mm from its stated place.
_MISPLACED = 0.07
_STARTS = tuple(SEGMENT_NAMES[k] for k in (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 13, 14, 15))
_FOLLOWED_UP = 6
#: Any scar can absorb some of the model's errors, so each is charged this much log evidence;
#: and differences of evidence are divided by the temperature.
_HURDLE, _TEMPERATURE = 6.0, 5.0
#: As a part of the muscle. A smaller scar has only shrunk away.
_SMALLEST = 0.015


def spacing_for(volume: float) -> float:
    return float(_SPACING_MM * np.cbrt(volume / _USUAL_VOLUME))


def read_many(
    muscle: Muscle,
    fields: Floats,
    recorded: MeasuredBeat,
    shares: Mapping[str, float],
    progress: Progress,
) -> Reading:
    """`fields` are those of the recorded leads, at the mesh's nodes."""
    currents = muscle.gradient @ fields[:, muscle.nodes].T
    powers, patterns = np.linalg.eigh(currents.T @ currents)
    strongest = np.flatnonzero(powers > 1e-9 * powers[-1])[::-1][:_PATTERNS]
    powers, patterns = powers[strongest], patterns[:, strongest]
    fields, count = patterns.T @ fields, len(powers)
    model = BeatModel(muscle, LeadFields.of(muscle, fields[:, muscle.nodes]), np.ones((count, 1)))
    beat = MeasuredBeat(recorded.times, patterns.T @ recorded.signals)
    variances = _SOURCE_ERRORS**2 * powers / powers.sum() + _ELECTRODE_ERRORS**2 / len(patterns)
    errors = count * variances, _MISPLACED * np.sqrt(count / len(patterns))
    target = beat.noisy_target(*errors)

    wholes = whole_hearts(model, scaled_to(model, measured_geometry_prior(), beat), target, 25)
    # A conduction that was fitted to a scar's marks would hide the scar, so normal is tried too.
    bases = dict.fromkeys([wholes[0], wholes[log_weights(wholes, shares, _TEMPERATURE).argmax()]])
    scarred = [each for base in bases for each in _scars(base, target, progress)]
    wholes = [_restarted(whole, scarred, target) for whole in wholes]
    by_name = {whole.conduction: whole for whole in wholes}
    scarred = [_retried(each, by_name[each.conduction], target) for each in scarred]
    scarred = [each for each in scarred if _share(each) > _SMALLEST]
    found = [*wholes, *scarred, *_pairs(scarred, target)]

    # Where even the best fit misses by more than assumed, all evidence counts for less.
    worse = max(1.0, min(each.fit.misfit for each in found))
    scars = np.array([len(each.fit.unknowns.get("scar", ())) // 9 for each in found])
    weights = log_weights(found, shares, _TEMPERATURE * worse) - scars * _HURDLE / _TEMPERATURE
    probabilities = softmax(weights)
    walls = [
        wall_holding(muscle, each.fit.unknowns["scar"]) if each.segment else "none"
        for each in found
    ]
    has_scar = probabilities[scars > 0].sum() > 0.5
    chosen = found[(probabilities * ((scars > 0) == has_scar)).argmax()]
    progress("whole beat", "")
    unknowns = whole_beat(chosen, beat, target, beat.noisy_target(*errors, whole=True))
    outlines = len(patterns) >= ENOUGH_LEADS
    return Reading(beat, patterns, fields, found, probabilities, walls, chosen, unknowns, outlines)


def _scars(whole: Explanation, target: Target, progress: Progress) -> list[Explanation]:
    """A few steps from each start, for scar that is cut off and scar that rests; then the best."""
    muscle, tried = whole.model.muscle, []
    for segment in _STARTS:
        if (node := muscle.middle(segment)) is not None:
            progress("scar", segment)
            for rests in (False, True):
                base = replace(whole, model=replace(whole.model, scar_rests=rests))
                prior = scar_prior(muscle.points[node], 1.35)
                tried.append(with_scar(base, segment, prior, target, 4))
    tried.sort(key=lambda each: -each.fit.log_evidence)
    return [each.refined(target, 20) for each in tried[:_FOLLOWED_UP]]


def _restarted(whole: Explanation, scarred: list[Explanation], target: Target) -> Explanation:
    """The scars had many starts. A whole heart gets theirs too, lest they win by luck alone."""
    posterior, fits = BeatPosterior(whole.model, target, whole.prior), [whole.fit]
    rivals = [each for each in scarred if each.conduction == whole.conduction]
    fits += [posterior.fit(each.fit.unknowns, 20) for each in rivals[:3]]
    return replace(whole, fit=max(fits, key=lambda fit: fit.log_evidence))


def _retried(scarred: Explanation, whole: Explanation, target: Target) -> Explanation:
    """The same scar on the timing of the best whole heart, if that does better."""
    start = {**whole.fit.unknowns, "scar": scarred.fit.unknowns["scar"]}
    fit = BeatPosterior(scarred.model, target, scarred.prior).fit(start, 10)
    return replace(scarred, fit=fit) if fit.log_evidence > scarred.fit.log_evidence else scarred


def _pairs(scarred: list[Explanation], target: Target) -> list[Explanation]:
    """The best scar together with each of the next two that lie elsewhere."""
    ranked = sorted(scarred, key=lambda each: -each.fit.log_evidence)
    pairs: list[Explanation] = []
    for other in ranked[1:]:
        best, shapes = ranked[0], [each.fit.unknowns["scar"] for each in (ranked[0], other)]
        if np.linalg.norm(shapes[0][:3] - shapes[1][:3]) > 35 and len(pairs) < 2:
            mean, sd = np.hstack([best.prior["scar"], other.prior["scar"]])
            prior, start = {**best.prior, "scar": (mean, sd)}, np.concatenate(shapes)
            posterior = BeatPosterior(best.model, target, prior)
            fit = posterior.fit({**best.fit.unknowns, "scar": start})
            pairs.append(replace(best, prior=prior, fit=fit))
    return pairs


def _share(explanation: Explanation) -> float:
    muscle = explanation.model.muscle
    inside = Scar(muscle.points, explanation.fit.unknowns["scar"]).inside > 0
    return float(np.average(inside, weights=muscle.volumes))
