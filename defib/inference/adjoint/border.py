"""Moving a scar's border, and sampling where else it could lie.

Tissue hardly responds to its threshold until that nears the scar's, so a derivative cannot tell
what turning a patch into scar would do. Each patch is therefore flipped outright in a trial
beat, and the effects of several flips are taken to add up.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from defib.base.arrays import Booleans, Floats
from defib.inference.adjoint.flips import sample_flips
from defib.inference.adjoint.posterior import FlipPosterior
from defib.inference.adjoint.prior import Prior
from defib.inference.adjoint.trials import TrialBeats

#: Each proposal mistrusts the adding up to another degree; with one more, they fill a batch.
_DAMPINGS = np.geomspace(0.02, 8, 15)
_ANNEALING_SWEEPS = 40
_SAMPLING_DAMPING = 0.1
#: The errors' covariance is itself a guess, so the likelihood is tempered when sampling.
_TEMPERATURE = 2.0


@dataclass(frozen=True, eq=False)
class ScarNodes:
    nodes: Booleans
    #: Their severity.
    level: float = 1.0

    @property
    def severity(self) -> Floats:
        return np.where(self.nodes, self.level, 0.0)


def draw_patches(
    prior: Prior, scar: Booleans, near: int, far: int, random: np.random.Generator
) -> Any:
    """Sparse (patches, nodes): `near` on the border and about `far` elsewhere, none across it."""
    border = prior.border(scar)
    inner = max(round(near * np.sum(border & scar) / max(int(border.sum()), 1)), 1)
    parts = [(border & scar, inner), (border & ~scar, near - inner)]
    parts += [(~border & ~scar, far - far // 4), (~border & scar, far // 4)]
    labels, total = np.full(len(scar), -1), 0
    for part, wanted in parts:
        nodes = np.flatnonzero(part)
        if count := min(wanted, len(nodes)):
            seeds = prior.points[random.choice(nodes, count, replace=False)]
            labels[nodes] = total + KDTree(seeds).query(prior.points[nodes])[1]
            total += count
    covered = np.flatnonzero(labels >= 0)
    return sparse.csr_matrix(
        (np.ones(len(covered)), (labels[covered], covered)), (total, len(scar))
    )


class Flips:
    """The misfit and the border's area, as quadratics in which of the patches are flipped."""

    def __init__(
        self, trials: TrialBeats, residual: Floats, prior: Prior, scar: ScarNodes, patches: Any
    ) -> None:
        self._trials, self._prior, self._scar, self._patches = trials, prior, scar, patches
        self._misfit = float(residual @ residual / 2)
        count, members = patches.shape[0], patches.toarray() > 0
        changes = trials.changes(
            scar.severity, lambda k: scar.level * (scar.nodes ^ members[k]), count
        )
        self._overlaps = (changes @ changes.T).astype(float)
        #: The squared length of each patch's effect, in deviations of the errors.
        self.effects = self._overlaps.diagonal().copy()
        self._misfit_rises = changes @ residual + self.effects / 2
        sides = 1 - 2.0 * scar.nodes
        signed = patches @ sparse.diags(sides)
        self._contacts = (signed @ prior.coupling @ signed.T).toarray()
        self._area_rises = signed @ (prior.coupling @ sides) - self._contacts.diagonal()
        np.fill_diagonal(self._overlaps, 0)
        np.fill_diagonal(self._contacts, 0)

    def best(self, weight: float, random: np.random.Generator) -> tuple[Booleans, float]:
        """The best of the scar and a batch of proposals, each judged by its own beat; its cost."""
        prior, scar = self._prior, self._scar
        linear = self._misfit_rises + weight * self._area_rises
        pairs = self._overlaps - 2 * weight * self._contacts
        mistrust = self.effects / 2 + 0.3 * weight * (self._patches @ prior.volumes)
        cooling = np.geomspace(
            np.median(self.effects) / 4 + weight, 0.1 * weight, _ANNEALING_SWEEPS
        )
        choices = [
            sample_flips(linear + damping * mistrust, pairs, cooling, int(random.integers(2**31)))[
                -1
            ]
            for damping in _DAMPINGS
        ]
        choices.append(1.0 * (np.arange(len(linear)) == linear.argmin()))
        maps = [scar.nodes ^ (self._patches.T @ choice > 0) for choice in choices]
        misfits = self._trials.misfits(scar.severity, lambda k: scar.level * maps[k], len(maps))
        maps.insert(0, scar.nodes)
        costs = np.append(self._misfit, misfits) + weight * np.array([prior.area(m) for m in maps])
        return maps[costs.argmin()], float(costs.min())

    def posterior(self, weight: float) -> FlipPosterior:
        misfit_rises = self._misfit_rises + _SAMPLING_DAMPING * self.effects / 2
        linear = misfit_rises / _TEMPERATURE + weight * self._area_rises
        pairs = self._overlaps / _TEMPERATURE - 2 * weight * self._contacts
        hot = np.median(self.effects) / (4 * _TEMPERATURE) + 1
        patch = (self._patches.T @ np.arange(1, len(linear) + 1)).astype(int) - 1
        cooling = np.geomspace(hot, 1, _ANNEALING_SWEEPS)
        return FlipPosterior(self._scar.nodes, patch, linear, pairs, cooling)
