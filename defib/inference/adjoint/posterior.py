"""Where else a scar's border could lie: probabilities by node, and whole plausible scars."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.special import ndtr

from defib.base.arrays import Booleans, Floats, Integers
from defib.inference.adjoint.flips import sample_flips
from defib.inference.adjoint.prior import Prior

_CHAINS, _CHAIN_SWEEPS = 12, 30
_BLURS = 2
#: The length over which a drawn border moves as one, in the prior's unit: 15 mm in an adult.
_COHERENCE = 3.0
_WAVES = 32


@dataclass(frozen=True, eq=False)
class FlipPosterior:
    """Which patches of a scar are flipped, under the energy of `sample_flips`."""

    scar: Booleans
    #: Each node's patch, or -1.
    patch: Integers
    linear: Floats
    pairs: Floats
    #: The temperatures by which a chain cools to 1.
    cooling: Floats

    def probability(self, random: np.random.Generator) -> Floats:
        """How often each node is scar."""
        return self._scar(np.mean([self._chain(random) for _ in range(_CHAINS)], axis=(0, 1)))

    def draw(self, random: np.random.Generator) -> Floats:
        return self._scar(self._chain(random)[-1])

    def _chain(self, random: np.random.Generator) -> Floats:
        schedule = np.append(self.cooling, np.ones(_CHAIN_SWEEPS))
        states = sample_flips(self.linear, self.pairs, schedule, int(random.integers(2**31)))
        return states[len(self.cooling) :]

    def _scar(self, flipped: Floats) -> Floats:
        return np.abs(self.scar - np.append(flipped, 0)[self.patch])


def pack(rounds: Sequence[FlipPosterior]) -> dict[str, Any]:
    return {
        f"{key}_{k}": array for k, each in enumerate(rounds) for key, array in vars(each).items()
    }


def unpack(arrays: Mapping[str, Any]) -> list[FlipPosterior]:
    keys, count = [f.name for f in fields(FlipPosterior)], sum("patch_" in key for key in arrays)
    return [FlipPosterior(*(arrays[f"{key}_{k}"] for key in keys)) for k in range(count)]


def blurred(prior: Prior, values: Floats) -> Floats:
    """By about an edge. Samples stay near the best map, so alone they are too sure of it."""
    totals = prior.coupling @ np.ones(len(values))
    for _ in range(_BLURS):
        values = (values + prior.coupling @ values / totals) / 2
    return values.clip(0, 1)


@dataclass(frozen=True, eq=False)
class ScarSampler:
    """Draws scars whose mean is the map of probability: the blurred mean of `best` and `rounds`."""

    prior: Prior
    best: Booleans
    #: The value of `a` in scar.
    density: float
    rounds: Sequence[FlipPosterior]

    def draw(self, random: np.random.Generator) -> Booleans:
        choice = int(random.integers(len(self.rounds) + 1))
        scar = self.rounds[choice - 1].draw(random) if choice else self.best.astype(float)
        # A smooth threshold that is uniform at each node turns the blur into a moved border.
        phases = self.prior.points @ random.normal(size=(self.prior.points.shape[1], _WAVES))
        waves = np.exp(1j * phases / _COHERENCE) @ (random.normal(size=(_WAVES, 2)) @ [1, 1j])
        return blurred(self.prior, scar) > ndtr(waves.real / np.sqrt(_WAVES))
