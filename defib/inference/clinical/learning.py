"""Learn the prior of a normal beat, and the model's own errors, from normal records; and the
weights of the evidence for each wall, from labelled ones."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from defib.base.arrays import Floats, Integers
from defib.inference.clinical.beat import BeatModel, Blocks, EikonalBeat
from defib.inference.clinical.evidence import scaled_to
from defib.inference.clinical.measured import MeasuredBeat, whitening
from defib.inference.clinical.posterior import BeatPosterior, BlockPrior
from defib.inference.clinical.prior import textbook_prior

#: The textbook's prior counts as this many records.
_TEXTBOOK_RECORDS = 4
#: Errors are taken at this share of the complex's size; only their pattern is learnt. At their own
#: level, the fit would bend the prior to follow details that the model has no parts for.
ERROR_LEVEL = 0.3
#: The second half of the complex varies most among normal hearts, and so counts less.
LATE_ERRORS = 2.0


def learn_normal(
    model: BeatModel, beats: Sequence[MeasuredBeat], rounds: int = 4
) -> tuple[BlockPrior, Floats]:
    """The prior and the covariance of the leads' errors, by expectation and maximisation."""
    textbook = prior = textbook_prior(model.gain_groups.shape[1])
    errors = ERROR_LEVEL**2 * np.eye(len(model.gain_groups))
    found: list[Blocks] = [{} for _ in beats]
    for _ in range(rounds):
        fits, scatter = [], []
        for beat, start in zip(beats, found, strict=True):
            target = beat.target(whitening(errors), LATE_ERRORS)
            fit = BeatPosterior(model, target, scaled_to(model, prior, beat)).fit(start)
            slopes = EikonalBeat(model, fit.unknowns, target.times).slopes
            # What the fit absorbed of the errors is in its spread.
            doubt = sum(slopes[name] @ rows for name, rows in fit.spread.items())
            misses = np.dstack([fit.signals - target.signals, doubt]) / beat.size
            white = (target.by_time @ misses).reshape(len(errors), -1)
            scatter.append(white @ white.T / len(target.times))
            fits.append(fit)
        errors, found = np.mean(scatter, axis=0), [fit.unknowns for fit in fits]
        errors = 0.9 * errors + 0.1 * np.diag(np.diag(errors))
        errors *= ERROR_LEVEL**2 / np.diag(errors).mean()
        prior = {}
        for name, (mean, sd) in textbook.items():
            values = np.array([fit.unknowns[name] for fit in fits])
            variances = np.array([(fit.spread[name] ** 2).sum(axis=1) for fit in fits])
            count = len(fits) + _TEXTBOOK_RECORDS
            centre = (values.sum(axis=0) + _TEXTBOOK_RECORDS * mean) / count
            squares = ((values - centre) ** 2 + variances).sum(axis=0) + _TEXTBOOK_RECORDS * sd**2
            prior[name] = centre, np.sqrt(squares / count)
        # The first gain is set by each record's size.
        for learnt, given in zip(prior["gains"], textbook["gains"], strict=True):
            learnt[0] = given[0]
    return prior, errors


def learn_weights(features: Floats, labels: Integers) -> Floats:
    """By logistic regression with standard normal priors, and a wider one for the constant.

    `features` are shaped (records, walls, features). Label 0 is normal, and k the k-th wall.
    """
    shape, precision = features.shape[1:], np.append(0.1, np.ones(features.shape[2] - 1))

    def loss(flat: Floats) -> float:
        weights = flat.reshape(shape)
        scores = np.insert((features * weights).sum(axis=2), 0, 0, axis=1)
        fit = log_softmax(scores, axis=1)[np.arange(len(labels)), labels].sum()
        return float(np.sum(precision * weights**2) / 2 - fit)

    return np.asarray(minimize(loss, np.zeros(shape).ravel()).x).reshape(shape)
