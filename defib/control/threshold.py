"""The best of many conventional pulses, each at the least strength that defibrillates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from defib.base.arrays import Floats
from defib.control.conventional import Candidate
from defib.control.goal import Goal
from defib.control.trials import Case, Trials

#: Amplitudes fall by this factor from rung to rung, and are then found to this share.
_RUNG = math.sqrt(2)
_ACCURACY = 0.01
#: A candidate must promise this share of the best one's measure to be looked at.
_BETTER = 0.98
#: Until one works, all are tried at these shares of their strongest amplitude.
_OPENINGS = (1 / 4, 1, 1 / 16, 1 / 2, 1 / 8, 1 / 64)
#: By goal, the share of the horizon at which durations are tried first.
_LIKELY_SHARES = {"energy": 1 / 8, "amplitude": 1 / 2, "duration": 1e-9}


@dataclass(frozen=True, eq=False)
class Threshold:
    candidate: Candidate
    amplitude: float

    @property
    def values(self) -> Floats:
        return self.amplitude * self.candidate.shape


@dataclass(eq=False)
class ThresholdSearch:
    """Each candidate is tried once, at a strength that would just beat the best so far.

    Only one that works there has its threshold found. Success need not grow with strength, so
    those that failed are tried again once the best has become much weaker.
    """

    trials: Trials
    goal: Goal
    weakest: float
    strongest: Callable[[Candidate], float]
    stage: str
    best: Threshold | None = None
    _failed_at: dict[Candidate, float] = field(default_factory=dict)

    def run(self, options: Sequence[Candidate]) -> None:
        # A good one that comes early spares the others' thresholds.
        likely = _LIKELY_SHARES[self.goal.name] * self.trials.simulation.require_shock()
        options = sorted(options, key=lambda candidate: abs(math.log(candidate.duration / likely)))
        openings = list(_OPENINGS) if self.goal.name != "duration" else [1, 1 / 2, 1 / 4, 1 / 16]
        for round_ in range(1, 100):
            if self.best is None and not openings:
                return
            opening = openings.pop(0) if self.best is None else 1.0
            if waiting := [c for c in options if self._probe(c, opening)]:
                self._try_each(waiting, opening, f"round {round_}")
            elif self.best is not None:
                return

    def _probe(self, candidate: Candidate, opening: float) -> float:
        """The amplitude at which to try it now; 0 if there is no need."""
        amplitude, failed = self.strongest(candidate), self._failed_at.get(candidate)
        if self.best is None:
            amplitude = max(opening * amplitude, min(self.weakest, amplitude))
        else:
            to_beat = _BETTER * self.goal.measure(self.best.values)
            amplitude = min(amplitude, self.goal.scale_for(candidate.shape, to_beat))
        known = failed is not None and amplitude <= failed < 1.25 * amplitude
        return 0.0 if known or amplitude < self.weakest else amplitude

    def _try_each(self, options: Sequence[Candidate], opening: float, title: str) -> None:
        trials = self.trials
        for k, candidate in enumerate(options):
            if not (amplitude := self._probe(candidate, opening)):
                continue
            best = (
                self.best and f"; least {self.goal.name} {self.goal.measure(self.best.values):.4g}"
            )
            trials.progress(self.stage, f"{title}, pulse {k + 1} of {len(options)}{best or ''}")
            trials.waveform, case = candidate.waveform, trials.cases[0]
            others = ((c, self._probe(c, opening)) for c in options[k + 1 :])
            ahead = ((a * c.shape, case) for c, a in others if a)
            self._failed_at[candidate] = amplitude
            if trials.works(amplitude * candidate.shape, case, ahead):
                self._descend(candidate, amplitude)

    def _descend(self, candidate: Candidate, ceiling: float) -> None:
        """Find each case's threshold in turn, from that of the one before."""
        trials, shape = self.trials, candidate.shape
        plain = [case for case in trials.cases if case.strength == min(c[1] for c in trials.cases)]
        if trials.failing(ceiling * shape, plain) is not None:
            return
        amplitude = self._lowest(shape, ceiling, plain)
        rise = 2 * _ACCURACY
        while trials.failing(amplitude * shape) is not None:
            if amplitude >= ceiling:
                break
            amplitude, rise = min(amplitude * (1 + rise), ceiling), min(1.5 * rise, 0.25)
        else:
            self.best = Threshold(candidate, amplitude)
        trials.cases.sort(key=lambda case: case not in plain)

    def _lowest(self, shape: Floats, amplitude: float, cases: list[Case]) -> float:
        """Down the rungs until two in a row fail, and then by bisection."""
        trials = self.trials

        def works(tried: float, following: float) -> bool:
            first, *others = (case for case in trials.cases if case in cases)
            if not trials.works(tried * shape, first, [(following * shape, first)]):
                return False
            return trials.failing(tried * shape, others) is None

        rung, misses = amplitude, 0
        while misses < 2 and rung > self.weakest:
            rung = max(rung / _RUNG, self.weakest)
            amplitude, misses = (rung, 0) if works(rung, rung / _RUNG) else (amplitude, misses + 1)
        low = max(amplitude / _RUNG, self.weakest)
        while amplitude > (1 + _ACCURACY) * low:
            middle = (low + amplitude) / 2
            if works(middle, (middle + amplitude) / 2):
                amplitude = middle
            else:
                low = middle
        return amplitude
