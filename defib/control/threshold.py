"""The best of many conventional pulses, each at the least strength that defibrillates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from defib.base.arrays import Floats
from defib.control.conventional import Candidate
from defib.control.goal import Goal
from defib.control.trials import Case, Trials
from defib.simulation.scales import typical_parameters
from defib.simulation.simulation import Simulation

#: Amplitudes fall by this factor from rung to rung, and are then found to this share.
_RUNG = math.sqrt(2)
_ACCURACY = 0.01
#: A candidate must promise this share of the best one's measure to be looked at.
_BETTER = 0.98
#: Until one works, all are tried at these multiples of the typical amplitude, within their range.
_OPENINGS = (1.0, 1 / 4, 4.0, 16.0, math.inf)
#: A rough threshold is given up if the true one is not within this factor.
_LEEWAY = 2.0
#: A monodomain may stand for its bidomain if their thresholds differ by less than this share.
_AGREEMENT = 0.08
#: By goal, the share of the horizon at which durations are tried first.
_LIKELY_SHARES = {"energy": 1 / 8, "amplitude": 1 / 2, "duration": 1e-9}


def typical_amplitude(simulation: Simulation) -> float:
    """That at which an electrode gives resting cells about their threshold."""
    heart, loads = simulation.heart, np.abs(simulation.loads)
    # The rate of change of the potential that one unit of pulse typically gives.
    rate = np.max(np.sum(loads**2 / heart.volumes, axis=1) / loads.sum(axis=1))
    return float(heart.cell.measure(typical_parameters(heart)).threshold / rate)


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
    those that failed are tried again once the best has become much weaker. All this is done by
    rough trials, which give the `lead`. It becomes the `best` once true trials confirm it.
    """

    trials: Trials
    goal: Goal
    weakest: float
    strongest: Callable[[Candidate], float]
    stage: str
    best: Threshold | None = None
    _unconfirmed: list[Threshold] = field(default_factory=list)
    _judged: set[Candidate] = field(default_factory=set)
    _failed_at: dict[Candidate, float] = field(default_factory=dict)

    @property
    def lead(self) -> Threshold | None:
        return min(filter(None, [self.best, *self._unconfirmed]), key=self._rank, default=None)

    def _rank(self, found: Threshold) -> float:
        return self.goal.measure(found.values)

    def confirm(self) -> bool:
        """Find the lead's true threshold. False if the search is over."""
        if (lead := self.lead) is None:
            return self._distrust_monodomain()
        if lead is self.best:
            return False
        candidate, values = lead.candidate, lead.values
        self.trials.progress(self.stage, "finding the threshold at the true time step")
        self.trials.waveform = candidate.waveform
        most = min(_LEEWAY, self.strongest(candidate) / lead.amplitude)
        factor = settle(self.trials, lambda f: f * values, self.weakest / lead.amplitude, most)
        self._unconfirmed.remove(lead)
        self._judged.add(candidate)
        if factor is not None:
            found = Threshold(candidate, factor * lead.amplitude)
            self.best = min(self.best or found, found, key=self._rank)
        if abs((factor or 0) - 1) > _AGREEMENT:
            self._distrust_monodomain()
        return True

    def _distrust_monodomain(self) -> bool:
        if changed := self.trials.distrust_monodomain():
            self._unconfirmed, self._failed_at = [], {}
        return changed

    def run(self, options: Sequence[Candidate]) -> None:
        # A good one that comes early spares the others' thresholds.
        likely = _LIKELY_SHARES[self.goal.name] * self.trials.simulation.require_shock()
        options = sorted(options, key=lambda candidate: abs(math.log(candidate.duration / likely)))
        factors = sorted(_OPENINGS, reverse=True) if self.goal.name == "duration" else _OPENINGS
        openings = [factor * typical_amplitude(self.trials.simulation) for factor in factors]
        for round_ in range(1, 100):
            if self.lead is None and not openings:
                return
            opening = openings.pop(0) if self.lead is None else math.inf
            if waiting := [c for c in options if self._probe(c, opening)]:
                with self.trials.roughly():
                    self._try_each(waiting, opening, f"round {round_}")
            elif self.lead is not None:
                return

    def _probe(self, candidate: Candidate, opening: float) -> float:
        """The amplitude at which to try it now; 0 if there is no need."""
        amplitude, failed = self.strongest(candidate), self._failed_at.get(candidate)
        if (lead := self.lead) is None:
            amplitude = min(max(opening, self.weakest), amplitude)
        else:
            to_beat = _BETTER * self._rank(lead)
            amplitude = min(amplitude, self.goal.scale_for(candidate.shape, to_beat))
        known = failed is not None and amplitude / 1.05 <= failed < 1.25 * amplitude
        return 0.0 if known or amplitude < self.weakest or candidate in self._judged else amplitude

    def _try_each(self, options: Sequence[Candidate], opening: float, title: str) -> None:
        trials = self.trials
        for k, candidate in enumerate(options):
            if not (amplitude := self._probe(candidate, opening)):
                continue
            best = self.lead and f"; least {self.goal.name} {self._rank(self.lead):.4g}"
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
        plain = trials.weakest_cases
        if trials.failing(ceiling * shape, plain) is not None:
            return
        lowest = self._lowest(shape, ceiling, plain)
        if amplitude := _in_all_cases(trials, lambda a: a * shape, lowest, ceiling):
            self._unconfirmed = [t for t in self._unconfirmed if t.candidate is not candidate]
            self._unconfirmed.append(Threshold(candidate, amplitude))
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


def settle(
    trials: Trials, scaled: Callable[[float], Floats], least: float, most: float
) -> float | None:
    """The factor near 1 at which a pulse just works, or None if it fails up to `most`."""

    def works(factor: float) -> bool:
        return trials.failing(scaled(factor), trials.weakest_cases) is None

    good = bad = 1.0
    change = 2 * _ACCURACY
    while not works(good):
        if good >= most:
            return None
        bad, good, change = good, min(good * (1 + change), most), 2 * change
    while bad == good > least:
        bad, change = max(good / (1 + change), least), 2 * change
        good = bad if works(bad) else good
    while good > (1 + 1.01 * _ACCURACY) * bad:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if works(middle) else (good, middle)
    return _in_all_cases(trials, scaled, good, most)


def _in_all_cases(
    trials: Trials, scaled: Callable[[float], Floats], factor: float, most: float
) -> float | None:
    """Raise the factor until no case fails."""
    rise = 2 * _ACCURACY
    while trials.failing(scaled(factor)) is not None:
        if factor >= most:
            return None
        factor, rise = min(factor * (1 + rise), most), min(1.5 * rise, 0.25)
    return factor
