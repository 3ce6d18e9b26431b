"""How likely the measurement is, given a map, with the global unknowns and the errors fitted."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import SolverError
from defib.inference.adjoint.errors import ErrorModel
from defib.inference.adjoint.modes import Modes
from defib.inference.adjoint.sweeps import LeadSweeps
from defib.inference.forward import HEALTHY, SCAR
from defib.inference.global_unknowns import GlobalUnknowns
from defib.inference.task import Task
from defib.simulation.discretisation import Discretisation

#: The prior deviation of each global unknown, which also limits one step in it.
_SPREADS = {"onset_ms": 15.0, "velocity": 0.15, "across": 0.1, "duration": 0.1}
_TEMPLATE_NODES = 300


def excitability(severity: Floats) -> Floats:
    """Severity is 0 in healthy tissue and 1 in dense scar."""
    return HEALTHY + (SCAR - HEALTHY) * severity


class Likelihood:
    """The misfit ½ |whitened residual|², minimised over the linearised global unknowns."""

    def __init__(
        self, task: Task, discretisation: Discretisation, step: float, names: Sequence[str]
    ) -> None:
        self.modes = modes = Modes.of(task.problem.leads)
        self.problem = replace(task.problem, leads=modes.leads)
        self.counts: Counter[str] = Counter()
        self._discretisation, self._step, self._names = discretisation, step, names
        self._spreads = np.array([_SPREADS[name] for name in names])
        self._unknown_gain, self._noise = task.measurement.unknown_gain, task.measurement.noise
        self._rereferenced = task.measurement.rereferenced
        self.measured = modes.patterns.T @ task.measurement.signals
        self._driven = len(modes.leads.names)
        self.errors = ErrorModel(modes, self.measured)
        self.forward = self._forward(GlobalUnknowns())
        nodes = len(task.problem.heart.mesh.points)
        self._some_nodes = np.unique(np.linspace(0, nodes - 1, _TEMPLATE_NODES).astype(int))
        self._tangents = np.zeros((len(names), *self.problem.signal_shape))
        self._basis = self._triangle = np.empty(0)

    def signals(self, severity: Floats) -> Floats:
        return self.forward.signals(excitability(severity))

    def residual(self, severity: Floats) -> Floats:
        """A vector whose half square is the misfit."""
        return self._project(self._unprojected(severity))

    def whiten(self, changes: Floats) -> Floats:
        """What each of several changes of the signals adds to the residual."""
        white = self.errors.whiten(changes).reshape(len(changes), -1)
        return self._project(np.pad(white, ((0, 0), (0, len(self._names)))))

    def value_and_gradient(self, severity: Floats) -> tuple[float, Floats]:
        residual = self.residual(severity)
        return float(residual @ residual / 2), self._pull_back(residual)

    def gauss_newton_action(self, severity: Floats, direction: Floats) -> Floats:
        self.signals(severity)
        change = self.forward.tangent((SCAR - HEALTHY) * direction)
        return self._pull_back(self.whiten(change[None])[0])

    def cost(self, severity: Floats) -> float:
        """The negative log-likelihood, which can be compared between refits."""
        undriven = self.measured.copy()
        undriven[:, : self._driven] = 0
        squares = np.sum(self.residual(severity) ** 2) + np.sum(self.errors.whiten(undriven) ** 2)
        return float(squares / 2 + self.errors.volume)

    def refit_errors(self, severity: Floats, nugget: float, rounds: int = 4) -> float:
        """Refit the gain and the errors' covariance; returns the cost."""
        if self._unknown_gain:
            self._match_gain(severity)
        signals = self.signals(severity)
        self.errors.set_templates(signals, self.forward.potentials(self._some_nodes))
        residual = self.measured.copy()
        residual[:, : self._driven] -= signals
        self.errors.fit(residual, nugget, rounds)
        self._factor()
        return self.cost(severity)

    def refit(self, severity: Floats, nugget: float) -> float:
        """Also take a Gauss–Newton step in the globals; returns the cost."""
        self.signals(severity)
        self._tangents = self.forward.global_tangents(self._names)
        self.refit_errors(severity, nugget)
        start, before = self.forward, self._unprojected(severity)
        explained = before @ self._basis
        step = -np.linalg.solve(self._triangle, explained)
        step /= np.abs(step / self._spreads).max(initial=1)
        for length in (1.0, 0.3) if explained @ explained > 1 else ():
            moved = dict(zip(self._names, (self._values() + length * step).tolist(), strict=True))
            self.forward = self._forward(replace(start.fitted, **moved))
            with contextlib.suppress(SolverError):
                if np.sum(self._unprojected(severity) ** 2) < before @ before:
                    break
            self.forward = start
        return self.refit_errors(severity, nugget)

    def snapshot(self) -> dict[str, Any]:
        """Arrays from which `restore` and a refit carry on."""
        fitted = np.array(astuple(self.forward.fitted))
        errors = {"errors": self.errors.weights.copy(), "modes": self.modes.strengths}
        return {"globals": fitted, "tangents": self._tangents, **errors}

    def restore(self, arrays: dict[str, Any]) -> None:
        self.forward = self._forward(GlobalUnknowns(*arrays["globals"].tolist()))
        self.errors.weights, self._tangents = arrays["errors"].copy(), arrays["tangents"]
        if "modes" not in arrays and self._rereferenced:  # an older checkpoint, of other leads
            self.signals(arrays["severity"])
            self._tangents = self.forward.global_tangents(self._names)

    def _match_gain(self, severity: Floats) -> None:
        """By energy: under the whitened misfit, a silent model can beat a slightly wrong one."""
        noise = self._noise**2 * self.measured[:, : self._driven].size
        energy = np.sum(self.measured[:, : self._driven] ** 2)
        ratio = max(energy - noise, 0.01 * energy) / max(
            np.sum(self.signals(severity) ** 2), 1e-300
        )
        self.forward.amplify(float(np.log(ratio) / 2))

    def _forward(self, fitted: GlobalUnknowns) -> LeadSweeps:
        return LeadSweeps(self.problem, self._discretisation, self._step, fitted, self.counts)

    def _values(self) -> Floats:
        return np.array([getattr(self.forward.fitted, name) for name in self._names])

    def _unprojected(self, severity: Floats) -> Floats:
        white = self.errors.whiten(self.signals(severity) - self.measured[:, : self._driven])
        return np.append(white, self._values() / self._spreads)

    def _factor(self) -> None:
        size = self.measured[:, : self._driven].size
        white = self.errors.whiten(self._tangents).reshape(len(self._names), size)
        self._basis, self._triangle = np.linalg.qr(np.vstack([white.T, np.diag(1 / self._spreads)]))

    def _project(self, vectors: Floats) -> Floats:
        return vectors - vectors @ self._basis @ self._basis.T

    def _pull_back(self, residual: Floats) -> Floats:
        white = residual[: len(residual) - len(self._names)].reshape(self.problem.signal_shape)
        return (SCAR - HEALTHY) * self.forward.adjoint(self.errors.whiten(white, transpose=True))
