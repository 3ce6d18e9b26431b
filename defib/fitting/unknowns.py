"""The parameters to be fitted, and their ranges."""

import math
from dataclasses import dataclass

from defib.cells import CellModel


@dataclass(frozen=True)
class Unknown:
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    log: bool = False


# Each set leaves out the constants that only rescale the unseen gate or repeat another's effect.
_CELL_RANGES = {
    "mitchell-schaeffer": {
        "tau_in": (0.02, 5.0),
        "tau_out": (1.0, 100.0),
        "tau_open": (5.0, 2000.0),
        "tau_close": (5.0, 2000.0),
    },
    "aliev-panfilov": {"k": (1.0, 200.0), "eps0": (1e-4, 1.0), "mu1": (1e-3, 10.0)},
    "rogers-mcculloch": {"eta0": (0.05, 10.0), "eta2": (1e-4, 0.3), "eta3": (0.03, 30.0)},
}


def cell_unknowns(model: CellModel) -> dict[str, Unknown]:
    """What is fitted unless the user says otherwise; for a new model, all that is positive."""
    positive = {name: p.default for name, p in model.parameters.items() if p.default > 0}
    ranges = _CELL_RANGES.get(model.name) or {n: (x / 10, x * 10) for n, x in positive.items()}
    return {name: Unknown(positive[name], *bounds, log=True) for name, bounds in ranges.items()}
