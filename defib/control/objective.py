"""The cost of a pulse, j = T + μ/2 E‖v(t_f) - rest‖² + α/2 ‖u‖², and its derivatives."""

import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import DefibError, InputError
from defib.base.memory import reusing_freed_memory
from defib.control.cost import Costs
from defib.heart.pulse import Pulse
from defib.optimize.feasible import FeasibleSet
from defib.optimize.objective import Objective
from defib.simulation.scenario import Onset
from defib.simulation.shock import Shock
from defib.simulation.simulation import Simulation
from defib.simulation.sizes import storage_for


class PulseObjective(Objective):
    """The cost of the pulse x, which has a row per time step and a column per electrode.

    x may also be flat. Its length fixes the duration. Derivatives are taken in L²(0, T), so
    `weight` is the time step. It holds the last pulse's trajectories until it is closed or
    dropped; a `with` block closes it.
    """

    def __init__(
        self,
        simulation: Simulation,
        onsets: Sequence[Onset],
        costs: Costs,
        single: bool = False,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        """With `single`, Hessian actions are inexact. `pause` is called before each sweep."""
        self.weight, self.alpha = simulation.step, costs.alpha
        self._costs, self._single, self._pause = costs, single, pause
        self._shape = simulation.steps, len(simulation.electrodes)
        self._weights = [onset.weight for onset in onsets]
        storage, size = storage_for(simulation, len(onsets))
        with ExitStack() as held:
            held.enter_context(reusing_freed_memory(size))
            self._pool = held.enter_context(simulation.shocks(onsets, storage))
            self.close = weakref.finalize(self, held.pop_all().close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def value(self, x: Floats, /) -> float:
        pulse = self._pulse(x)
        return self._costs.total(pulse, 2 * self._expected(Shock.value, pulse.values))

    def gradient(self, x: Floats, /) -> Floats:
        pulse = self._pulse(x)
        of_state = self._costs.mu * self._expected(Shock.gradient, pulse.values)
        total = self.alpha * pulse.values + of_state + self._of_terms("gradient", pulse)
        return total.reshape(np.shape(x))

    def hessian_action(self, x: Floats, direction: Floats, /) -> Floats:
        if np.shape(direction) != np.shape(x):
            raise InputError(f"direction: has the shape {np.shape(direction)}, and x {np.shape(x)}")
        pulse, change = self._pulse(x), self._pulse(direction, "direction").values
        action = self._expected(Shock.hessian_action, pulse.values, change, self._single)
        total = self.alpha * change + self._costs.mu * action
        return (total + self._of_terms("hessian_action", pulse, change)).reshape(np.shape(x))

    def slope(self, values: Floats, feasible: FeasibleSet, on_edge: bool = False) -> float:
        """G'(T) at a lower-level optimum: 1 + Σₖ min (α/2 u² + u B*p) at t = T, and the terms'."""
        # On an edge, its multiplier takes the adjoint's place and cancels the gradient.
        gradient = np.zeros_like(values) if on_edge else self.gradient(values)
        price = gradient + feasible.cone(values).shifts(-gradient) - self.alpha * values
        best = np.clip(-_at_end(price) / self.alpha, feasible.lower[-1], feasible.upper[-1])
        of_terms = 0.0
        if self._costs.terms:  # what they would charge for one more step like the last
            pulse, best = self._pulse(values), values[-1]
            price = price - self._of_terms("gradient", pulse)
            longer = Pulse.on_steps(np.vstack([values, best]), self.weight)
            of_terms = (self._costs.of_terms(longer) - self._costs.of_terms(pulse)) / self.weight
        return 1 + float(np.sum(self.alpha / 2 * best**2 + best * _at_end(price))) + of_terms

    def transversality(self, values: Floats) -> float | None:
        """Equation (7) of Kunisch and Rund: the mean Hamiltonian before T, less that after it."""
        if self._costs.terms or len(values) == self._shape[0]:
            return None
        products = self._costs.mu * self._expected(Shock.hamiltonian, values)
        during, after = products[: len(values)], products[len(values) :]
        running = 1 + self.alpha / 2 * np.sum(values**2, axis=1)
        return float(np.mean(running + during) - np.mean(after))

    def _pulse(self, x: Floats, argument: str = "x") -> Pulse:
        values, (steps, electrodes) = np.asarray(x, float), self._shape
        if values.ndim == 1 and values.size % electrodes == 0:
            values = values.reshape(-1, electrodes)
        if values.shape[1:] != (electrodes,) or not 0 < len(values) <= steps:
            raise InputError(
                f"{argument}: has the shape {np.shape(x)}, but needs 1 to {steps} rows of "
                f"{electrodes} electrodes"
            )
        return Pulse.on_steps(values, self.weight)

    def _of_terms(self, method: str, pulse: Pulse, *direction: Floats) -> Any:
        parts = [getattr(term, method)(pulse, *direction) for term in self._costs.terms]
        for k, part in enumerate(parts):
            if np.shape(part) != pulse.values.shape:
                raise InputError(
                    f"terms.{k}: its {method} has the shape {np.shape(part)}, and the pulse's "
                    f"values have {pulse.values.shape}"
                )
        return sum(parts)

    def _expected(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self.close.alive:
            raise DefibError("this objective is closed")
        self._pause()
        answers, total = self._pool.call(function, *arguments), sum(self._weights)
        return sum(w / total * answer for w, answer in zip(self._weights, answers, strict=True))


def _at_end(price: Floats) -> Floats:
    """B*p stands for the middle of its step, and can grow fast towards the end."""
    return 1.5 * price[-1] - 0.5 * price[max(len(price) - 2, 0)]
