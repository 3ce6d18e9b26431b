"""Did the wave really die? Simulate on past t_f, without control, and see."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.simulation.maps import EXCITED
from defib.simulation.shock import Shock
from defib.simulation.stepper import Frame

#: Tissue is at rest once all of it is this near, as a share of the way to the peak, and nearing.
_AT_REST = 1e-4
#: Ionic models drift for minutes after a beat, but by far less than it takes to excite them.
_AT_IONIC_REST = 0.03
_MS_BETWEEN_LOOKS = 0.5


class Outcome(StrEnum):
    DIES = "dies"  # nothing is excited from t_f on
    DIES_LATE = "dies late"  # something is excited at or after t_f, but all comes to rest
    RETURNS = "returns"  # nothing is excited at t_f, but the wave comes back
    PERSISTS = "persists"
    DIVERGED = "diverged"


@dataclass(frozen=True)
class Verdict:
    """Whether a wave ended.

    Attributes:
        outcome: "dies", "dies late", "returns", "persists" or "diverged".
        last_excited: The last time at which any tissue was excited, in ms.
        final_norm: The L² norm of the potential above rest, at the final time.
    """

    outcome: Outcome
    last_excited: float = math.nan
    final_norm: float = math.nan

    @property
    def defibrillated(self) -> bool:
        """Whether all tissue came to rest."""
        return self.outcome in (Outcome.DIES, Outcome.DIES_LATE)

    def scores(self) -> dict[str, Any]:
        """As a summary has them."""
        return {
            "outcome": str(self.outcome),
            "defibrillated": self.defibrillated,
            "last_excited_ms": round(self.last_excited, 9),
            "final_norm": self.final_norm,
        }


def worst(verdicts: Sequence[Verdict]) -> Verdict:
    return max(verdicts, key=lambda v: (list(Outcome).index(v.outcome), v.last_excited))


def judge(
    shock: Shock,
    pulse: Floats,
    horizon: float,
    on_time: bool = False,
    watch: Callable[[int, Frame], None] | None = None,
) -> Verdict:
    """Follow the tissue until it rests, or for `horizon` ms past t_f.

    With `on_time`, give up as soon as it cannot be `DIES`. `watch` sees each step up to t_f.
    """
    stepper, model = shock.stepper, shock.stepper.heart.cell
    stride = max(round(_MS_BETWEEN_LOOKS / stepper.step), 1)
    last = shock.steps + math.ceil(horizon / stepper.step)
    near = (_AT_REST if model.two_variable else _AT_IONIC_REST) * (model.peak - model.rest[0])
    excited_at, final_norm, earlier, quiet_at_end = 0, math.nan, math.inf, False
    for m, frame in zip(range(1, last + 1), shock.run(pulse), strict=False):
        if watch is not None and m <= shock.steps:
            watch(m, frame)
        if (m - shock.steps) % stride:
            continue
        if stepper.operators.largest(frame[0]) > model.level(EXCITED):
            excited_at = m
        if m == shock.steps:
            final_norm, quiet_at_end = math.sqrt(shock.squared_norm(frame[0])), excited_at < m
        if m >= shock.steps:
            late = excited_at >= shock.steps
            away = stepper.operators.largest(np.abs(frame[0] - shock.rest))
            # Drift may carry ionic cells slowly away, whereas a wave's foot grows within a look.
            nearing = away <= earlier + (0.0 if model.two_variable else 1e-3 * near)
            if away <= near and nearing and m > shock.steps:
                outcome = Outcome.DIES_LATE if late else Outcome.DIES
                return Verdict(outcome, excited_at * stepper.step, final_norm)
            if late and on_time:
                break
            earlier = away
    if excited_at < shock.steps:  # still settling, but never excited again
        return Verdict(Outcome.DIES, excited_at * stepper.step, final_norm)
    outcome = Outcome.RETURNS if quiet_at_end else Outcome.PERSISTS
    return Verdict(outcome, excited_at * stepper.step, final_norm)


def judge_or_diverged(
    shock: Shock, pulse: Floats, horizon: float, on_time: bool = False
) -> Verdict:
    """For studies in which one failed simulation should not end the rest."""
    try:
        return judge(shock, pulse, horizon, on_time)
    except SolverError:
        return Verdict(Outcome.DIVERGED)
