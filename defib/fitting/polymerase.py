"""A stand-in for the stochastic RNA polymerase model of Holck (2018), chapter 5.

The equation of motion is the thesis's. It does not give the sequence terms f₁, f₂ and f₃, so
those below are this project's invention, and are not meant as biophysics.
"""

from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.fitting.data import BASES, Yields
from defib.fitting.misfit import Curves, DataMisfit, Tables, Values
from defib.fitting.unknowns import Unknown
from defib.optimize.cost import Penalty

#: The values behind the shipped synthetic yields.
VALUES = {"k_tl_amplitude": 1.0, "k_tl_frequency": 0.6, "k_dna": 1.2, "k_c": 2.0, "k_s": 0.9}
UNKNOWNS = dict.fromkeys(VALUES, Unknown(1.5, 0.0, 3.0))

_CATALYSIS = np.array([9.0, 4.0, 7.0, 2.0])  # f₁, by the base added last
_HYDROGEN_BONDS = np.array([2.0, 3.0, 3.0, 2.0])  # 3 f₂, by the base pair ahead
_HYBRID = np.array([0.7, 1.0, 1.2, 0.4])  # f₃ is the mean of these over the last nine bases
_TIMES = np.arange(1, 1501) * 0.1  # when the position is looked at; the last is the time limit
_ANALYSIS_RUNS = 20_000


def _sequence_terms(sequence: str) -> Floats:
    """f₁, f₂ and f₃ for the step onto each base after the first."""
    bases = np.array([BASES.index(base) for base in sequence])
    hybrid = [_HYBRID[bases[max(0, i - 9) : i]].mean() for i in range(1, len(bases))]
    return np.array([_CATALYSIS[bases[:-1]], _HYDROGEN_BONDS[bases[1:]] / 3, hybrid])


class YieldMisfit(DataMisfit):
    """Σ (simulated - measured productive yield)², with `runs` + level × `more_runs` transcripts."""

    kind = "polymerase"
    noisy = True
    difference_step = 0.02  # wide enough to change the fate of many transcripts

    def __init__(self, given: Yields) -> None:
        self._sequences, self.data = given.sequences, given.yields
        self._terms = [_sequence_terms(sequence) for sequence in given.sequences]
        self._runs, self._more_runs = given.runs, given.more_runs

    def simulate(self, values: Values, runs: int, seed: int) -> Floats:
        """The share of complete transcripts of each sequence."""
        from defib.fitting.translocation import count_complete

        frequency, angle = values["k_tl_frequency"], values["k_tl_frequency"] * _TIMES
        # The exact distance that each force has moved the enzyme, with the loop's phase split off.
        sine_part = _TIMES**2 / 2 * np.sinc(angle / (2 * np.pi)) ** 2
        cosine_part = (angle - np.sin(angle)) / max(frequency, 1e-100) ** 2
        loop = values["k_tl_amplitude"] * np.array([sine_part, cosine_part])
        kick = (_TIMES + np.expm1(-20 * _TIMES) / 20) / 20
        paths = np.column_stack([*loop, kick, _TIMES**2 / 2])
        generator, yields = np.random.default_rng(seed), []
        for catalysis, opening, hybrid in self._terms:
            pull = values["k_s"] * hybrid - values["k_dna"] * opening
            phases = generator.normal(np.pi / 2, 1.0, (runs, len(pull)))
            yields.append(count_complete(paths, values["k_c"] * catalysis, pull, phases) / runs)
        return np.array(yields)

    def for_search(self, values: Values, *noise: int) -> Any:
        seed, level = noise
        yields = self.simulate(values, self._runs + level * self._more_runs, seed)
        # The thesis's two plateaus, on which a search would drift for ever.
        if (yields == 1).all():
            return Penalty(2.0)
        return yields - self.data if yields.any() else Penalty(1.0)

    def residuals(self, values: Values) -> Floats:
        return self.simulate(values, _ANALYSIS_RUNS, seed=0) - self.data

    def tables(self, values: Values) -> Tables:
        model = self.simulate(values, _ANALYSIS_RUNS, seed=0)
        return {"fit": {"sequence": self._sequences, "data": self.data, "model": model}}

    def curves(self, tables: Tables) -> Curves:
        return [{"yield": tables["fit"]["model"]}]

    def findings(self, values: Values) -> dict[str, Any]:
        return {"runs_behind_cost": _ANALYSIS_RUNS}
