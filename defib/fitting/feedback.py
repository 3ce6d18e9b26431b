"""Delayed negative feedback in the cell cycle: equations (4.1) to (4.3) of Holck (2018)."""

from typing import Any

from defib.fitting.ode import Ode
from defib.fitting.unknowns import Unknown

#: Table 4.1, in nM and minutes.
VALUES = {
    **{"k1": 1.0, "k2": 1.0, "k3": 1.0, "k4": 1.0, "k5": 0.01},
    **{"K_mk": 1.0, "K_mp": 1.0, "K_d": 50.0},
    **{"S": 30.0, "Q": 100.0, "E_T": 100.0, "C_T": 1.0},
}
#: The search space of Table 4.2, entered at its middle.
UNKNOWNS = {
    **dict.fromkeys(("k3", "k4", "K_mk", "K_mp"), Unknown(2.5, 0.0, 5.0)),
    "S": Unknown(50.0, 0.0, 100.0),
    "C_T": Unknown(2.5, 0.0, 5.0),
    "E_T": Unknown(100.0, 50.0, 150.0),
}


def rates(t: Any, y: Any, p: Any) -> list[Any]:
    response, active, bound = y
    inactive = p.E_T - active
    binding = p.k5 * (active * (p.C_T - bound) - p.K_d * bound)
    activation = p.k3 * response * inactive / (p.K_mk + inactive)
    inactivation = p.k4 * p.Q * active / (p.K_mp + active)
    return [p.k1 * p.S - p.k2 * bound * response, activation - inactivation - binding, binding]


FEEDBACK = Ode(rates, ("R", "E_P", "X"), initial=lambda p: (0.0, 0.0, 0.0), name="feedback")
