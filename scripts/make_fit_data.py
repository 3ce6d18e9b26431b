"""Write the synthetic data of the shipped fits into problems/.

The ODE data come from SciPy's integrators, so that they are independent of the ones that fit them.
"""

import runpy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from defib.base.arrays import Floats
from defib.fitting import feedback, polymerase
from defib.fitting.data import Yields
from defib.fitting.tracing import Constants, Rates

PROBLEMS = Path(__file__).resolve().parents[1] / "problems"
ACCURATE: dict[str, Any] = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13}


def write(name: str, heading: str, *columns: Sequence[Any] | Floats) -> None:
    def cell(value: Any) -> str:
        return value if isinstance(value, str) else "" if np.isnan(value) else f"{value:.9g}"

    rows = [",".join(map(cell, row)) for row in zip(*columns, strict=True)]
    (PROBLEMS / name).write_text("\n".join([heading, *rows, ""]), encoding="utf-8")


def solve(rates: Rates, values: dict[str, float], initial: list[float], times: Floats) -> Floats:
    span = 0.0, times[-1]
    return solve_ivp(rates, span, initial, t_eval=times, args=(Constants(values),), **ACCURATE).y


def paced_cell(cycle_length: int) -> None:
    """Beats six to eight by equations (2.1), (2.2) and (2.9) of Pearce-Lance (2019)."""
    tau_in, tau_out, tau_open, tau_close, v_gate = 0.3, 6.0, 130.0, 150.0, 0.13

    def rates(t: float, y: Floats, current: float) -> list[float]:
        v, w = y
        gate = (1 - w) / tau_open if v < v_gate else -w / tau_close
        return [w * v**2 * (1 - v) / tau_in - v / tau_out + current, gate]

    times = np.arange(5 * cycle_length - 30.0, 8 * cycle_length - 30.0)
    state, potential = np.array([0.0, 1.0]), np.zeros_like(times)
    for start in cycle_length * np.arange(8):
        current = (0.5 - np.sqrt(0.25 - tau_in / (tau_out * state[1]))) * 1.25 / 2
        for span, pulse in (((start, start + 2), current), ((start + 2, start + cycle_length), 0)):
            piece = solve_ivp(rates, span, state, args=(pulse,), dense_output=True, **ACCURATE)
            state, inside = piece.y[:, -1], (times >= span[0]) & (times < span[1])
            if inside.any():
                potential[inside] = piece.sol(times[inside])[0]
    write(f"paced-{cycle_length}ms.csv", "time (ms),v", times - times[0], potential.round(7) + 0)


def enzyme() -> None:
    rates = runpy.run_path(str(PROBLEMS / "enzyme.py"))["rates"]
    values, generator = {"v_max": 1.2, "k_m": 2.0, "k_i": 3.0}, np.random.default_rng(0)
    times = np.arange(1.0, 15.0)
    low = solve(rates, values, [4.0, 0.0], times) + generator.normal(0, 0.05, (2, len(times)))
    low[0, 3] = low[1, 8] = np.nan
    write("enzyme-low.csv", "time,substrate,product", times, *low.round(3))
    product = solve(rates, values, [20.0, 0.0], 4 * times)[1]
    error = 0.05 + 0.01 * product
    measured = generator.normal(product, error).round(3)
    write("enzyme-high.csv", "time,product,weight", 4 * times, measured, (error**-2).round(1))


def yields() -> None:
    """500 transcripts of each of 30 sequences, whose share of G and C runs from 20 to 80 %."""
    generator = np.random.default_rng(0)
    chances = [[1 - gc, gc, gc, 1 - gc] for gc in np.linspace(0.2, 0.8, 30)]
    sequences = ["".join(generator.choice(list("ACGT"), 10, p=np.divide(p, 2))) for p in chances]
    model = polymerase.YieldMisfit(Yields(sequences, np.zeros(30)))
    shares = model.simulate(polymerase.VALUES, 500, 1)
    write("polymerase.csv", "sequence,yield", sequences, shares)


if __name__ == "__main__":
    samples = np.linspace(0.0, 39.0, 14)
    states = solve(feedback.rates, feedback.VALUES, [0.0, 0.0, 0.0], samples)
    write("feedback.csv", "time,R,E_P,X", samples, *states)
    paced_cell(600)
    paced_cell(900)
    enzyme()
    yields()
