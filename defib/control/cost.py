"""What a pulse is charged for."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from defib.base.arrays import Floats
from defib.heart.pulse import Pulse


class CostTerm(ABC):
    """A further cost of a pulse, in ms like the rest of J. Subclass it, and give it to a design.

    The pulse has equal time steps, but their number and length change during a design.
    Derivatives are taken in L², so for a term ∫ f(u) dt the gradient is f′(u). An objective's
    `taylor_test` checks them.

    >>> class Peak(defib.CostTerm):  # 1e-7 ∫ u⁴ dt
    ...     def value(self, pulse):
    ...         return 1e-7 * pulse.edges[1] * (pulse.values**4).sum()
    ...     def gradient(self, pulse):
    ...         return 4e-7 * pulse.values**3
    ...     def hessian_action(self, pulse, direction):
    ...         return 12e-7 * pulse.values**2 * direction
    """

    @abstractmethod
    def value(self, pulse: Pulse) -> float:
        """The cost."""

    @abstractmethod
    def gradient(self, pulse: Pulse) -> Floats:
        """Shaped like `pulse.values`: the partial derivatives, divided by the time step."""

    @abstractmethod
    def hessian_action(self, pulse: Pulse, direction: Floats) -> Floats:
        """The gradient's derivative along `direction`; both are shaped like `pulse.values`."""


@dataclass(frozen=True)
class Costs:
    """The prices of energy and of potential left at t_f, in ms of pulse, and any other terms."""

    alpha: float
    mu: float
    terms: Sequence[CostTerm] = ()

    def total(self, pulse: Pulse, squared_norm: float) -> float:
        own = pulse.duration + self.mu / 2 * squared_norm + self.alpha / 2 * pulse.energy
        return own + self.of_terms(pulse)

    def of_terms(self, pulse: Pulse) -> float:
        return sum(float(term.value(pulse)) for term in self.terms)
