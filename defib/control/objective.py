"""The cost of a pulse, j = T + μ/2 E‖v(t_f) - rest‖² + α/2 ‖u‖², and its derivatives."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.memory import reusing_freed_memory
from defib.control.rig import Rig, Scenario
from defib.control.shock import Shock
from defib.control.team import Team
from defib.optimize.feasible import FeasibleSet


@dataclass(frozen=True)
class Costs:
    """The prices of energy and of potential left at t_f, in ms of pulse."""

    alpha: float
    mu: float

    def total(self, duration: float, energy: float, squared_norm: float) -> float:
        return duration + self.mu / 2 * squared_norm + self.alpha / 2 * energy


@dataclass(eq=False)
class Objective:
    """A pulse's length fixes T. Derivatives are taken in L²(0, T)."""

    team: Team[Shock]
    weights: Sequence[float]
    costs: Costs
    #: The time step, which is the weight of the inner product.
    weight: float
    #: Whether Hessian actions may be inexact.
    rough: bool = False
    #: Called on all ranks before each sweep: the place to stop.
    pause: Callable[[], None] = lambda: None

    @property
    def alpha(self) -> float:
        return self.costs.alpha

    def _expected(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self.pause()
        answers = self.team.call(function, *arguments)
        total = sum(self.weights)
        return sum(w / total * answer for w, answer in zip(self.weights, answers, strict=True))

    def value(self, pulse: Floats) -> float:
        energy = self.weight * float(np.sum(pulse**2))
        squared_norm = 2 * self._expected(Shock.value, pulse)
        return self.costs.total(len(pulse) * self.weight, energy, squared_norm)

    def gradient(self, pulse: Floats) -> Floats:
        return self.alpha * pulse + self.costs.mu * self._expected(Shock.gradient, pulse)

    def hessian_action(self, pulse: Floats, direction: Floats) -> Floats:
        action = self._expected(Shock.hessian_action, pulse, direction, self.rough)
        return self.alpha * direction + self.costs.mu * action

    def slope(self, pulse: Floats, feasible: FeasibleSet, on_edge: bool = False) -> float:
        """G'(T) at a lower-level optimum: 1 + Σₖ min (α/2 u² + u B*p) at t = T."""
        # On an edge, its multiplier takes the adjoint's place and cancels the gradient.
        gradient = np.zeros_like(pulse) if on_edge else self.gradient(pulse)
        price = gradient + feasible.cone(pulse).shifts(-gradient) - self.alpha * pulse
        # B*p stands for the middle of its step, and can grow fast towards the end.
        at_end = 1.5 * price[-1] - 0.5 * price[max(len(price) - 2, 0)]
        best = np.clip(-at_end / self.alpha, feasible.lower[-1], feasible.upper[-1])
        return 1 + float(np.sum(self.alpha / 2 * best**2 + best * at_end))

    def transversality(self, pulse: Floats) -> float | None:
        """Equation (7) of Kunisch and Rund: the mean Hamiltonian before T, less that after it."""
        products = self.costs.mu * self._expected(Shock.hamiltonian, pulse)
        during, after = products[: len(pulse)], products[len(pulse) :]
        if not len(after):
            return None
        running = 1 + self.alpha / 2 * np.sum(pulse**2, axis=1)
        return float(np.mean(running + during) - np.mean(after))


@contextmanager
def open_objective(
    rig: Rig,
    scenarios: Sequence[Scenario],
    costs: Costs,
    rough: bool = False,
    pause: Callable[[], None] = lambda: None,
) -> Iterator[Objective]:
    """An objective whose workers and trajectories last for the block."""
    storage = rig.storage(len(scenarios))
    expected = storage.bytes(rig.electrodes.shape[1], rig.steps, len(scenarios))
    with reusing_freed_memory(expected), rig.team(scenarios, storage) as team:
        weights = [scenario.weight for scenario in scenarios]
        yield Objective(team, weights, costs, rig.step, rough, pause)
