"""Weigh a scar at each place against a whole heart, and against faults of conduction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from defib.base.arrays import Floats
from defib.inference.clinical.beat import BeatModel, Blocks, EikonalBeat
from defib.inference.clinical.measured import MeasuredBeat
from defib.inference.clinical.posterior import BeatPosterior, BlockPrior, FittedBeat, Target
from defib.inference.clinical.prior import CONDUCTIONS, conducted, repolarisation_prior

#: The other ways of conducting are, by definition, those of a complex that is wider than this.
_NARROW, _WIDE_MS = ("normal", "left anterior fascicular block"), 105.0


@dataclass(frozen=True, eq=False)
class Explanation:
    conduction: str
    #: The segment in which the scar was sought, or None for a whole heart.
    segment: str | None
    model: BeatModel
    prior: BlockPrior
    fit: FittedBeat

    def refined(self, target: Target, iterations: int) -> "Explanation":
        posterior = BeatPosterior(self.model, target, self.prior)
        return replace(self, fit=posterior.fit(self.fit.unknowns, iterations))


def scaled_to(model: BeatModel, prior: BlockPrior, beat: MeasuredBeat) -> BlockPrior:
    """The prior with a first gain that gives its mean beat the measured size, in any unit."""
    means, (gains, sd) = {name: mean for name, (mean, _) in prior.items()}, prior["gains"]
    signals = EikonalBeat(model, means | {"gains": 0 * gains}, np.arange(0.0, 80.0, 4.0)).signals
    first = np.log(beat.size / np.sqrt(np.mean(signals**2)))
    return {**prior, "gains": (np.append(first, gains[1:]), sd)}


def whole_hearts(
    model: BeatModel, prior: BlockPrior, target: Target, iterations: int = 15
) -> list[Explanation]:
    """One for each of CONDUCTIONS, without a scar."""
    priors = {name: conducted(prior, name) for name in CONDUCTIONS}
    return [
        Explanation(name, None, model, own, BeatPosterior(model, target, own).fit({}, iterations))
        for name, own in priors.items()
    ]


def with_scar(
    whole: Explanation, segment: str, scar: BlockPrior, target: Target, iterations: int
) -> Explanation:
    prior = {**whole.prior, **scar}
    # Halfway back to the prior: a whole heart has bent its timing to mimic the scar.
    start = {name: (values + prior[name][0]) / 2 for name, values in whole.fit.unknowns.items()}
    fit = BeatPosterior(whole.model, target, prior).fit(start, iterations)
    return replace(whole, segment=segment, prior=prior, fit=fit)


def conduction_shares(qrs_ms: float, paced: bool) -> dict[str, float]:
    """Before the complex's shape is seen. Spikes make pacing as likely as not."""
    wide = max(float(expit((qrs_ms - _WIDE_MS) / 3)), 1e-4)
    return {
        name: 1.0 if paced and "paced" in name else share * (1 if name in _NARROW else wide)
        for name, (share, *_) in CONDUCTIONS.items()
    }


def log_weights(
    explanations: Sequence[Explanation], shares: Mapping[str, float], temperature: float
) -> Floats:
    """Log probabilities up to a constant, if a scar somewhere is as likely as none.

    The evidence is divided by `temperature`, as the model's errors are not those assumed.
    """
    places = len({each.segment for each in explanations} - {None})
    return np.array(
        [
            each.fit.log_evidence / temperature
            + np.log(shares[each.conduction] / (places if each.segment else 1))
            for each in explanations
        ]
    )


def whole_beat(chosen: Explanation, beat: MeasuredBeat, qrs: Target, whole: Target) -> Blocks:
    """The closest beat with this scar and pose: the QRS complex, the T wave alone, then both."""
    model, prior, start = chosen.model, dict(chosen.prior), chosen.fit.unknowns
    # Set free, the pose and the speeds would stray far to make up for what the model lacks.
    prior |= {
        name: (start[name], 0 * start[name]) for name in ("scar", "pose", "speeds") if name in start
    }
    known = BeatPosterior(model, qrs, prior).fit(start).unknowns
    if not beat.has_t_wave:
        return known
    later = repolarisation_prior(beat.t_peak - 10)
    held = {name: (values, 0 * values) for name, values in known.items()}
    first = BeatPosterior(model, whole, held | later).fit(iterations=4)
    return BeatPosterior(model, whole, prior | later).fit(first.unknowns, 6).unknowns
