"""Rogers and McCulloch (1994), with the constants of Kunisch and Rund (2014)."""

from typing import Any

from defib.cells.model import CellModel, Parameter


def current(v: Any, w: Any, p: Any) -> Any:
    return p.eta0 * v * (1 - v / p.v_th) * (1 - v / p.v_pk) + p.eta1 * v * w


def recovery(v: Any, w: Any, p: Any) -> Any:
    return p.eta2 * (p.eta3 * w - v / p.v_pk)


ROGERS_MCCULLOCH = CellModel(
    name="rogers-mcculloch",
    current=current,
    recovery=recovery,
    parameters={
        "eta0": Parameter(1.5, "1/ms", "rate of excitation"),
        "eta1": Parameter(4.4, "1/ms", "strength of the repolarising current", positive=False),
        "eta2": Parameter(0.012, "1/ms", "rate of the gate", positive=False),
        "eta3": Parameter(1.0, "", "decay of the gate", positive=False),
        "v_th": Parameter(13.0, "mV", "threshold above rest"),
        "v_pk": Parameter(100.0, "mV", "peak above rest"),
    },
    rest=(0.0, 0.0),
    peak=100.0,
    potential_unit="mV",
)
