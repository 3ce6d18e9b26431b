"""Aliev and Panfilov (1996), with its dimensionless time scaled to ms."""

from typing import Any

from defib.cells.model import CellModel, Parameter


def current(v: Any, w: Any, p: Any) -> Any:
    return (p.k * v * (v - p.a) * (v - 1) + v * w) / p.time_scale


def recovery(v: Any, w: Any, p: Any) -> Any:
    rate = p.eps0 + p.mu1 * w / (v + p.mu2)
    return rate * (w + p.k * v * (v - p.a - 1)) / p.time_scale


ALIEV_PANFILOV = CellModel(
    name="aliev-panfilov",
    current=current,
    recovery=recovery,
    parameters={
        "a": Parameter(0.15, "", "threshold; tissue near 0.5 is not excitable", positive=False),
        "k": Parameter(8.0, "", "rate of excitation"),
        "eps0": Parameter(0.002, "", "slowest rate of the gate", positive=False),
        "mu1": Parameter(0.2, "", "restitution: gain", positive=False),
        "mu2": Parameter(0.3, "", "restitution: offset; the gate is singular at v = -mu2"),
        "time_scale": Parameter(12.9, "ms", "length of one unit of model time"),
    },
    rest=(0.0, 0.0),
    peak=1.0,
)
