"""Energy priced in joules."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from defib.base.arrays import Floats
from defib.control.cost import Costs, CostTerm
from defib.heart.pulse import Pulse
from defib.simulation.simulation import Simulation


@dataclass(frozen=True, eq=False)
class QuadraticTerm(CostTerm):
    """½ ∫ u·Hu dt."""

    matrix: Floats

    def value(self, pulse: Pulse) -> float:
        return float(pulse.edges[1] * np.sum(pulse.values * self.gradient(pulse)) / 2)

    def gradient(self, pulse: Pulse) -> Floats:
        return pulse.values @ self.matrix

    def hessian_action(self, pulse: Pulse, direction: Floats) -> Floats:
        return direction @ self.matrix


def costs_in_joules(
    simulation: Simulation, price: float, mu: float, terms: Sequence[CostTerm]
) -> Costs:
    """`price` is in ms per joule that the pulse would deliver into resting tissue."""
    hessian = 2 * price * simulation.extracellular(simulation.heart).power
    eigenvalues = np.linalg.eigvalsh(hessian)
    # Sources in parallel can trade current for free, which must not leave the search unscaled.
    alpha = float(max(eigenvalues[0], 1e-3 * np.diag(hessian).min()))
    rest = [QuadraticTerm(hessian - alpha * np.eye(len(hessian)))] if len(hessian) > 1 else []
    return Costs(alpha, mu, [*terms, *rest])
