"""What a pulse should have least of."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from defib.base.arrays import Floats
from defib.simulation.simulation import Simulation

GoalName = Literal["energy", "duration", "amplitude"]


@dataclass(frozen=True, eq=False)
class Goal:
    """Pulses lie on steps of `step` ms. Their energy is ∫ u·Qu dt, with Q = `power`."""

    name: GoalName
    step: float
    power: Floats
    #: Whether that is what real electrodes deliver into resting tissue, in joules.
    in_joules: bool = False

    @classmethod
    def of(cls, name: GoalName, simulation: Simulation) -> "Goal":
        if all(electrode.unit for electrode in simulation.electrodes):
            simulation.set_up()
            power = simulation.extracellular(simulation.heart).power
            return cls(name, simulation.step, power, in_joules=True)
        return cls(name, simulation.step, np.eye(len(simulation.electrodes)))

    def energy(self, pulse: Floats) -> float:
        return float(self.step * np.sum(pulse @ self.power * pulse))

    def measure(self, pulse: Floats) -> float:
        if self.name == "duration":
            return self.step * len(trimmed(pulse))
        return self.energy(pulse) if self.name == "energy" else float(np.abs(pulse).max())

    def scale_for(self, pulse: Floats, measure: float) -> float:
        """The largest factor on the pulse that keeps it within `measure`."""
        ratio = measure / self.measure(pulse)
        if self.name == "duration":
            return np.inf if ratio >= 1 else 0.0
        return float(np.sqrt(ratio)) if self.name == "energy" else ratio


def trimmed(pulse: Floats) -> Floats:
    """Without the steps after its last current."""
    return pulse[: np.flatnonzero(pulse.any(axis=1)).max(initial=0) + 1]
