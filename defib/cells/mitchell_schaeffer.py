"""Mitchell and Schaeffer (2003), with the gate's switch smoothed so that derivatives exist."""

from typing import Any

from defib.cells.functions import tanh
from defib.cells.model import CellModel, Parameter


def current(v: Any, w: Any, p: Any) -> Any:
    return v / p.tau_out - w * v**2 * (1 - v) / p.tau_in


def recovery(v: Any, w: Any, p: Any) -> Any:
    closing = (1 + tanh((v - p.v_gate) / p.gate_width)) / 2
    return closing * w / p.tau_close - (1 - closing) * (1 - w) / p.tau_open


MITCHELL_SCHAEFFER = CellModel(
    name="mitchell-schaeffer",
    current=current,
    recovery=recovery,
    parameters={
        "tau_in": Parameter(0.3, "ms", "time constant of the inward current"),
        "tau_out": Parameter(6.0, "ms", "time constant of the outward current"),
        "tau_open": Parameter(120.0, "ms", "time constant of the gate's opening"),
        "tau_close": Parameter(150.0, "ms", "time constant of the gate's closing"),
        "v_gate": Parameter(0.13, "", "potential at which the gate switches"),
        "gate_width": Parameter(0.02, "", "width of the smoothed switch"),
    },
    rest=(0.0, 1.0),
    peak=1.0,
)
