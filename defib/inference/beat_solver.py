"""The forward solve: from candidate excitabilities to their signals."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from defib.base.arrays import Floats, Integers
from defib.base.errors import SolverError
from defib.base.parallel import Ranks
from defib.inference.forward import HEALTHY, ForwardProblem, LeadMatrix, currents, shares, stiffness
from defib.inference.stepping import choose_stepping
from defib.kernels.batch import BeatKernel, ExplicitBeat

#: Patterns of the transfer matrix that are weaker than this, against the strongest, are dropped.
RANK_TOLERANCE = 1e-3
#: Up to this many candidates are quicker one by one than in a batch of mostly idle lanes.
_MOST_ALONE = 2


class BeatSolver:
    """Shares batches of candidates among threads and ranks; the numbers do not depend on either.

    With several `ranks`, all must join each `map` of more than one batch.
    """

    def __init__(
        self, problem: ForwardProblem, *, threads: int = 1, ranks: Ranks | None = None
    ) -> None:
        self.problem = problem
        self.stepping = stepping = choose_stepping(problem)
        self._threads, self._ranks = threads, ranks or Ranks()
        self._mixing, basis, picks = _factor(problem.leads)
        heart, step, samples = problem.heart, stepping.step_ms, len(problem.times)
        steps = stepping.steps_per_sample * (samples - 1)
        diffusion = stepping.diffusion(stiffness(heart))
        self._kernels = []
        for stimuli in problem.beats:
            pacing = step * currents(heart, stimuli), shares(stimuli, step, steps)
            beat = ExplicitBeat(
                diffusion, step, stepping.steps_per_sample, samples, *pacing, basis, picks
            )
            self._kernels.append(BeatKernel(beat, heart.cell, heart.values | {"a": HEALTHY}, "a"))
        #: How many candidates cost little more than one.
        self.batch = self._kernels[0].lanes

    def signals(self, excitability: Floats) -> Floats:
        """(beats, leads, samples) for one value per node."""
        signals = self._run(excitability[None], alone=True)[0]
        if not np.isfinite(signals).all():
            raise SolverError("the beat diverged; shorten `step_ms` or weaken the stimulus")
        return signals

    def map(
        self, reduce: Callable[[Floats], Floats], candidate: Callable[[int], Floats], count: int
    ) -> Floats:
        """`reduce` of the signals of candidate(0), candidate(1), …, a batch at a time.

        Neither the candidates nor their signals are ever all in memory.
        """

        def run(first: int) -> Floats:
            numbers = range(first, min(first + self.batch, count))
            return reduce(self._run(np.array([candidate(k) for k in numbers]), alone=False))

        if count <= _MOST_ALONE:
            singles = [self._run(candidate(k)[None], alone=True) for k in range(count)]
            return np.concatenate([reduce(signals) for signals in singles])
        if count <= self.batch:
            return run(0)
        ranks, firsts = self._ranks, range(0, count, self.batch)
        with ThreadPoolExecutor(self._threads) as pool:
            parts = ranks.gather_all(list(pool.map(run, firsts[ranks.rank :: ranks.size])))
        return np.concatenate([parts[k % ranks.size][k // ranks.size] for k in range(len(firsts))])

    def _run(self, candidates: Floats, alone: bool) -> Floats:
        readings = np.stack([kernel.run(candidates, alone=alone) for kernel in self._kernels], 1)
        with np.errstate(invalid="ignore", over="ignore"):
            return (readings if self._mixing is None else self._mixing @ readings).astype(float)


def _factor(leads: LeadMatrix) -> tuple[np.ndarray | None, Floats, Integers]:
    """Write transfer @ v as mixing @ (basis @ v, v[picks]), with few rows in the basis."""
    transfer = leads.transfer
    if sparse.issparse(transfer):
        if (transfer.getnnz(axis=1) == 1).all() and (transfer.data == 1).all():
            return None, np.zeros((0, transfer.shape[1])), transfer.indices
        transfer = transfer.toarray()
    # Scaled rows keep the error small in weak leads too, whose correlation counts in full.
    norms = np.linalg.norm(transfer, axis=1, keepdims=True)
    left, strengths, right = np.linalg.svd(transfer / np.where(norms, norms, 1), False)
    rank = int((strengths >= RANK_TOLERANCE * strengths[0]).sum())
    mixing = norms * left[:, :rank] * strengths[:rank]
    return mixing.astype(np.float32), right[:rank], np.zeros(0, dtype=np.int64)
