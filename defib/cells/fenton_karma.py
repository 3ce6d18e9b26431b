"""Fenton and Karma (1998), with their fit to Beeler and Reuter's cell, in mV.

The switches are smoothed, since all that the gates feel of the potential passes through them.
"""

from typing import Any

from defib.cells.functions import tanh
from defib.cells.model import CellModel, Parameter, PulseTrain

_REST, _HEIGHT = -85.0, 100.0


def rates(y: Any, p: Any) -> dict[str, Any]:
    u = (y.V - _REST) / _HEIGHT
    excited, raised = ((1 + tanh((u - level) / p.switch_width)) / 2 for level in (p.u_c, p.u_v))
    fast_inward = -y.v * excited * (1 - u) * (u - p.u_c) / p.tau_d
    slow_outward = u * (1 - excited) / p.tau_0 + excited / p.tau_r
    slow_inward = -y.w * (1 + tanh(p.k * (u - p.u_csi))) / (2 * p.tau_si)
    tau_v_minus = raised * p.tau_v1_minus + (1 - raised) * p.tau_v2_minus
    return {
        "V": -_HEIGHT * (fast_inward + slow_outward + slow_inward),
        "v": (1 - excited) * (1 - y.v) / tau_v_minus - excited * y.v / p.tau_v_plus,
        "w": (1 - excited) * (1 - y.w) / p.tau_w_minus - excited * y.w / p.tau_w_plus,
    }


def model() -> CellModel:
    parameters = {
        "tau_d": Parameter(0.25, "ms", "time constant of the fast inward current"),
        "tau_r": Parameter(33.33, "ms", "time constant of the outward current when excited"),
        "tau_0": Parameter(12.5, "ms", "time constant of the outward current near rest"),
        "tau_si": Parameter(29.0, "ms", "time constant of the slow inward current"),
        "tau_v_plus": Parameter(3.33, "ms", "closing of the fast gate"),
        "tau_v1_minus": Parameter(1250.0, "ms", "opening of the fast gate above u_v"),
        "tau_v2_minus": Parameter(19.6, "ms", "opening of the fast gate below u_v"),
        "tau_w_plus": Parameter(870.0, "ms", "closing of the slow gate"),
        "tau_w_minus": Parameter(41.0, "ms", "opening of the slow gate"),
        "u_c": Parameter(0.13, "", "threshold, as a share of 100 mV above rest"),
        "u_v": Parameter(0.04, "", "level below which the fast gate opens quickly"),
        "u_csi": Parameter(0.85, "", "threshold of the slow inward current"),
        "k": Parameter(10.0, "", "steepness of the slow inward current"),
        "switch_width": Parameter(0.005, "", "width of the smoothed switches"),
    }
    states, pacing = {"V": _REST, "v": 1.0, "w": 1.0}, PulseTrain(20.0, 1.0, 10.0)
    return CellModel.from_rates("fenton-karma", rates, states, parameters, peak=15.0, pacing=pacing)
