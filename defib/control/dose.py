"""Dose–response curves: how often a pulse works at an unknown moment, against its energy."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.base.record import Record, columns_of
from defib.control.goal import Goal
from defib.control.trials import Trials

#: Energy changes by this factor from dose to dose, at most so many times either way.
_FACTOR, _MOST_DOSES = math.sqrt(2), 10
_LEVELS = (50, 90)
_RESAMPLES = 2000


def dose_response(trials: Trials, goal: Goal, pulses: Mapping[str, Floats], hearts: int) -> Record:
    """Scale each pulse, and try it in all of the trials' scenarios: moments in so many hearts."""
    rows, summary = [], dict[str, Any]()
    for number, (name, pulse) in enumerate(pulses.items(), 1):
        if not pulse.any():
            continue
        trials.waveform = name
        outcomes = _ladder(trials, pulse, f"dose and response, {number} of {len(pulses)}")
        energies = goal.energy(pulse) * _FACTOR ** np.array(sorted(outcomes))
        works = np.array([outcomes[rung] for rung in sorted(outcomes)])
        for energy, row in zip(energies, works, strict=True):
            rows.append(
                {"pulse": name, "energy": energy, "successes": row.sum(), "shocks": len(row)}
            )
        summary[name] = effective_doses(
            energies, works.reshape(len(works), hearts, -1).mean(axis=1)
        )
    files = {"dose.csv": columns_of(rows)} if rows else {}
    return Record("baseline", "done", {"dose_response": summary}, files)


def _ladder(trials: Trials, pulse: Floats, stage: str) -> dict[float, Booleans]:
    """Down from the pulse's own energy until it seldom works, and up until it always does.

    The rungs about each level are then halved.
    """
    outcomes: dict[float, Booleans] = {}

    def share(rung: float) -> float:
        if rung not in outcomes:
            jobs = [(_FACTOR ** (rung / 2) * pulse, case) for case in trials.cases]
            works = []
            for k, job in enumerate(jobs):
                trials.progress(stage, f"dose {len(outcomes) + 1}, shock {k + 1} of {len(jobs)}")
                works.append(trials.works(*job, jobs[k + 1 :]))
            outcomes[rung] = np.array(works)
        return float(outcomes[rung].mean())

    any(share(-rung) <= 0.25 for rung in range(_MOST_DOSES + 1))
    any(share(rung) == 1 for rung in range(_MOST_DOSES + 1))
    for level in _LEVELS:
        rungs = sorted(outcomes)
        if k := next((k for k, rung in enumerate(rungs) if share(rung) >= level / 100), 0):
            share((rungs[k - 1] + rungs[k]) / 2)
    return outcomes


def effective_doses(energies: Floats, success: Floats) -> dict[str, Any]:
    """The energies at which success first reaches 50 and 90 %, with 95 % bootstrap intervals.

    `success` is shaped (doses, moments). None stands for an energy outside those tried.
    """
    moments = success.shape[1]
    draws = np.random.default_rng(0).multinomial(moments, [1 / moments] * moments, _RESAMPLES)
    curves = np.vstack([success.mean(axis=1), draws @ success.T / moments])
    result: dict[str, Any] = {}
    for level in _LEVELS:
        found, *resampled = (_crossing(energies, curve, level / 100) for curve in curves)
        ends = np.sort(resampled)[[_RESAMPLES // 40, -1 - _RESAMPLES // 40]]
        known = [float(energy) if 0 < energy < math.inf else None for energy in (found, *ends)]
        result |= {f"energy_{level}": known[0], f"energy_{level}_interval": known[1:]}
    return result


def _crossing(energies: Floats, shares: Floats, level: float) -> float:
    """Interpolated in the logarithm of energy; 0 or ∞ outside the doses."""
    reached = np.flatnonzero(shares >= level - 1e-12)
    if not len(reached) or reached[0] == 0:
        return 0.0 if len(reached) else math.inf
    pair = [reached[0] - 1, reached[0]]
    return math.exp(np.interp(level, shares[pair], np.log(energies[pair])))
