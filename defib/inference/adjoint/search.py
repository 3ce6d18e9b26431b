"""The state of one estimate, and the stages that advance it."""

from typing import Any

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.inference.adjoint import posterior
from defib.inference.adjoint.border import Flips, ScarNodes, draw_patches
from defib.inference.adjoint.likelihood import Likelihood, excitability
from defib.inference.adjoint.nodal import MOST_SEVERE
from defib.inference.adjoint.prior import USUAL_WEIGHT, Prior
from defib.inference.adjoint.trials import TrialBeats
from defib.inference.forward import excitation_rate
from defib.inference.global_unknowns import GlobalUnknowns
from defib.inference.options import AdjointOptions
from defib.inference.task import Task
from defib.simulation.discretisation import Discretisation

#: First guesses: so many balls of each part of the heart's volume.
_BALLS = {0.012: 70, 0.04: 60, 0.11: 40, 0.25: 24, 0.5: 14}
#: Patches on the border when moving it and when sampling it, and patches elsewhere.
_NEAR, _NEAR_SAMPLED, _FAR = 96, 160, 48
#: The prior's weight until the scar has a shape to learn it from.
_FIRST_WEIGHT = 1.0
#: It is lowered while a healthy heart's misfit is under this: a few borders of a large scar.
_AMPLE_MISFIT = 300.0
#: The nugget below which the weight is learnt.
_DETAILED = 0.05
_LEVELS, _LEVEL_SPREAD = np.linspace(0.5, MOST_SEVERE, 16), 0.05
#: The sweeps' step times the cells' rate of excitation; 2 ms for Aliev–Panfilov's defaults.
_STEP_TIMES_RATE = 1.24
_TOLERANCE = 1e-4


class ScarSearch:
    def __init__(self, task: Task, options: AdjointOptions) -> None:
        self._task, self._options = task, options
        heart = task.problem.heart
        step = options.step_ms or float(f"{_STEP_TIMES_RATE / excitation_rate(heart):.2g}")
        discretisation = Discretisation(heart.mesh, lumped=True, tolerance=_TOLERANCE)
        fitted = set(options.fit) - ({"across"} if heart.mesh.fibres is None else set())
        self.likelihood = Likelihood(task, discretisation, step, sorted(fitted))
        self.prior = Prior(heart)
        self.trials = TrialBeats(task, self.likelihood, GlobalUnknowns())
        self.scar = ScarNodes(np.zeros(len(heart.volumes), dtype=bool))
        self.weight = options.prior_weight or _FIRST_WEIGHT
        #: The probability of scar at each node, from each round of sampling.
        self.samples: list[Floats] = []
        self.posteriors: list[posterior.FlipPosterior] = []

    def start(self, random: np.random.Generator, first_centre: int = 0) -> float:
        """Follow up the balls that fit best and lie apart, and keep the best outcome."""
        prior, likelihood = self.prior, self.likelihood
        likelihood.refit_errors(self.scar.severity, 1.0, rounds=8)
        for _ in range(0 if likelihood.modes.remote else 3):  # sites show the timing plainly
            self._refit(1.0)
        centres = prior.spread_nodes(max(_BALLS.values()), first_centre)
        balls = [prior.ball(node, share) for share, n in _BALLS.items() for node in centres[:n]]
        errors = self.trials.signals(
            lambda k: ScarNodes(balls[k]).severity, len(balls), self._plain_errors
        )
        starts: list[Booleans] = []
        for k in self._task.ranks.broadcast(np.argsort(errors)):
            if len(starts) < self._options.starts and not any(_alike(balls[k], s) for s in starts):
                starts.append(balls[k])
        likelihood.refit_errors(ScarNodes(starts[0]).severity, 1.0)
        self.scar = ScarNodes(starts[0])
        self._temper_prior()
        outcomes = []
        for nodes in starts:
            self.scar = ScarNodes(nodes)
            costs = [self._move(self._flips(_NEAR // 2, far, random), random) for far in (32, 16)]
            outcomes.append((costs[-1], self.scar.nodes))
        self.scar = ScarNodes(
            self._task.ranks.broadcast(min(outcomes, key=lambda pair: pair[0])[1])
        )
        return self._refit(1.0)

    def advance(self, nugget: float, refit_globals: bool, random: np.random.Generator) -> float:
        if refit_globals:
            self._refit(nugget)
        else:
            self.likelihood.refit_errors(self.scar.severity, nugget)
        if nugget >= _DETAILED:
            self._temper_prior()
        elif self.scar.nodes.any():
            self._fit_prior()
            self._drop_if_needless(nugget)
        else:
            self.weight = self._options.prior_weight or _FIRST_WEIGHT
        for move in range(self._options.moves):
            self._move(self._flips(_NEAR, 0 if move % 2 else _FAR, random), random)
        return self.likelihood.cost(self.scar.severity)

    def sample(self, random: np.random.Generator) -> float:
        self.likelihood.refit_errors(self.scar.severity, 0.0)
        flips = self._flips(_NEAR_SAMPLED, _FAR, random)
        self.posteriors.append(flips.posterior(self.weight))
        self.samples.append(self.posteriors[-1].probability(random))
        self._move(flips, random)
        return self.likelihood.cost(self.scar.severity)

    def sampler(self) -> posterior.ScarSampler:
        rounds, random = list(self.posteriors), np.random.default_rng(self._task.seed)
        while len(rounds) < len(self.samples):  # older checkpoints hold none
            rounds.append(self._flips(_NEAR_SAMPLED, _FAR, random).posterior(self.weight))
        density = float(excitability(np.array(self.scar.level)))
        return posterior.ScarSampler(self.prior, self.scar.nodes, density, rounds)

    def final_cost(self) -> float:
        """With the border at a fixed price, so that two searches can be compared."""
        weight = self._options.prior_weight or USUAL_WEIGHT
        cost = self.likelihood.refit_errors(self.scar.severity, 0.0, rounds=8)
        return cost + weight * self.prior.area(self.scar.nodes)

    def snapshot(self) -> dict[str, Any]:
        return self.likelihood.snapshot() | {
            "scar": self.scar.nodes,
            "level_and_weight": np.array([self.scar.level, self.weight]),
            "trial_globals": np.array(list(vars(self.trials.fitted).values())),
            "samples": np.array(self.samples),
            **posterior.pack(self.posteriors),
        }

    def restore(self, arrays: dict[str, Any]) -> None:
        self.likelihood.restore(arrays)
        level, self.weight = arrays["level_and_weight"].tolist()
        self.scar, self.samples = (
            ScarNodes(arrays["scar"].astype(bool), level),
            list(arrays["samples"]),
        )
        self.posteriors = posterior.unpack(arrays)
        self.trials = TrialBeats(
            self._task, self.likelihood, GlobalUnknowns(*arrays["trial_globals"].tolist())
        )

    def _refit(self, nugget: float) -> float:
        cost = self.likelihood.refit(self.scar.severity, nugget)
        if self.trials.is_stale():
            self.trials = TrialBeats(self._task, self.likelihood, self.likelihood.forward.fitted)
        return cost

    def _temper_prior(self) -> None:
        """A nugget can leave few leads so little to explain that no scar pays for its border."""
        severity = self.scar.severity
        (healthy,) = self.trials.misfits(severity, lambda _: 0 * severity, 1)
        tempered = _FIRST_WEIGHT * min(float(healthy) / _AMPLE_MISFIT, 1.0)
        self.weight = self._options.prior_weight or self._task.ranks.broadcast(tempered)

    def _fit_prior(self) -> None:
        nodes = self.scar.nodes
        self.weight = self._options.prior_weight or self.prior.likeliest_weight(nodes)
        costs = self.trials.misfits(self.scar.severity, lambda k: _LEVELS[k] * nodes, len(_LEVELS))
        costs += ((_LEVELS - 1) / _LEVEL_SPREAD) ** 2 / 2
        self.scar = ScarNodes(nodes, float(_LEVELS[costs.argmin()]))

    def _drop_if_needless(self, nugget: float) -> None:
        """A scar stays if it pays for its border, under its own errors or against refitted ones.

        The first test fails large scars when the lead fields are poor. The second fails small
        ones seen by few leads, which a larger error explains almost as well.
        """
        likelihood, scar = self.likelihood, self.scar
        healthy = ScarNodes(np.zeros_like(scar.nodes))
        cost = likelihood.cost(scar.severity) + self.weight * self.prior.area(scar.nodes)
        if likelihood.cost(healthy.severity) > cost:
            return
        before = likelihood.snapshot()
        if self._task.ranks.broadcast(likelihood.refit_errors(healthy.severity, nugget, 8) < cost):
            self.scar = healthy
        else:
            likelihood.restore(before)
            likelihood.refit_errors(scar.severity, nugget)

    def _plain_errors(self, signals: Floats) -> Floats:
        measured = self.likelihood.measured[:, : signals.shape[2]].ravel()
        rows = signals.reshape(len(signals), -1)
        if self._task.measurement.unknown_gain:
            lengths = np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
            rows = rows / lengths * np.linalg.norm(measured)
        return np.sum((rows - measured) ** 2, axis=1)

    def _flips(self, near: int, far: int, random: np.random.Generator) -> Flips:
        nodes = self.scar.nodes
        patches = draw_patches(
            self.prior, nodes, near, far if self.prior.border(nodes).any() else _FAR, random
        )
        residual = self.likelihood.residual(self.scar.severity)
        return Flips(self.trials, residual, self.prior, self.scar, patches)

    def _move(self, flips: Flips, random: np.random.Generator) -> float:
        # Ranks share the trials, so rounding must never let their scars differ.
        nodes, cost = self._task.ranks.broadcast(flips.best(self.weight, random))
        self.scar = ScarNodes(nodes, self.scar.level)
        return cost


def _alike(first: Booleans, second: Booleans) -> bool:
    return bool(2 * np.sum(first & second) > 0.4 * (first.sum() + second.sum()))
