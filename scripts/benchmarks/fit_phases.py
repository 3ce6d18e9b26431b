"""The cost of one evaluation of the phase durations, and the thesis's five test cases."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from defib.base.arrays import Floats
from defib.fitting.cost import FitCost
from defib.fitting.data import PhaseDurations
from defib.fitting.phases import PhaseMisfit, phase_durations
from defib.fitting.unknowns import Unknown
from defib.optimize.cost import Budget

NAMES = ("tau_in", "tau_out", "tau_open", "tau_close")
METHODS = ("compass", "golden_compass", "hybrid_compass", "front_track_compass")
# Pearce-Lance (2019): durations, start, target and budget; then its evaluations and costs.
CASES: dict[str, tuple[list[float], list[float], float, int]] = {
    "4.6": ([6.892, 251.283, 34.313, 270.427], [0.27, 5.8, 127, 140], 1e-6, 1000),
    "4.7": ([8.685, 251.840, 48.734, 205.919], [0.3, 6, 130, 150], 1e-8, 1500),
    "4.9": ([8, 250, 30, 260], [0.3, 6, 130, 140], 1e-6, 500),
    "4.10": ([8, 380, 65, 320], [0.35, 9, 155, 210], 1e-6, 500),
    "4.11": ([4, 100, 20, 250], [0.15, 5, 75, 120], 1e-5, 1000),
}
PUBLISHED = {
    "4.6": [(577, 5.747e-7), (493, 8.668e-7), (421, 4.043e-7), (148, 7.846e-7)],
    "4.7": [(1505, 1.472e-8), (1116, 9.381e-9), (831, 8.339e-9), (1505, 1.497e-8)],
    "4.9": [(481, 9.169e-7), (507, 4.198e-5), (405, 9.962e-7), (503, 8.108e-6)],
    "4.10": [(505, 5.787e-6), (501, 1.592e-5), (501, 5.213e-7), (232, 6.173e-7)],
    "4.11": [(593, 5.593e-6), (549, 9.281e-6), (340, 3.341e-6), (268, 9.049e-6)],
}


def scipy_durations(tau: list[float]) -> Floats:
    """The same durations by SciPy's DOP853 and its events, at the same tolerance."""
    tau_in, tau_out, tau_open, tau_close = tau
    pulse = 1.05 * (0.5 - np.sqrt(0.25 - tau_in / (0.7 * tau_out))) / 2

    def rates(t: float, y: Floats, current: float, closing: bool) -> list[float]:
        gate = -y[1] / tau_close if closing else (1 - y[1]) / tau_open
        return [y[1] * y[0] ** 2 * (1 - y[0]) / tau_in - y[0] / tau_out + current, gate]

    legs: list[tuple[Any, float, bool]] = [
        (lambda t, y, *_: t - 2, pulse, False),
        (lambda t, y, *_: y[0] - 0.13, 0, False),
        (lambda t, y, *own: rates(t, y, *own)[0], 0, True),
        (lambda t, y, *_: y[0] - 0.5, 0, True),
        (lambda t, y, *_: y[0] - 0.13, 0, True),
        (lambda t, y, *_: y[0] - 0.05, 0, False),
        (lambda t, y, *_: y[1] - 0.9, 0, False),
    ]
    times, state = [0.0], np.array([0.0, 1.0])
    for event, *own in legs:
        event.terminal = True
        span = times[-1], 5000.0
        leg = solve_ivp(
            rates, span, state, "DOP853", events=event, args=own, rtol=1e-10, atol=1e-11
        )
        times.append(leg.t[-1])
        state = leg.y[:, -1]
    return np.diff(np.array(times)[[2, 3, 4, 6, 7]])


def milliseconds(action: Callable[[], object], repeats: int) -> float:
    action()
    began = time.process_time()
    for _ in range(repeats):
        action()
    return 1000 * (time.process_time() - began) / repeats


def main() -> None:
    tau = [0.3, 6.0, 130.0, 150.0]
    values = dict(zip(NAMES, tau, strict=True))
    ours = milliseconds(lambda: phase_durations(values), 1000)
    theirs = milliseconds(lambda: scipy_durations(tau), 20)
    gap = np.abs(phase_durations(values) - scipy_durations(tau)).max()
    print(f"CPU time: defib {ours:.2f} ms, SciPy {theirs:.1f} ms, ratio {theirs / ours:.0f}")
    print(f"The durations differ by {gap:.1e} ms\n")
    print("| Table | Method | Evaluations | Thesis | Cost | Thesis | τ |\n" + "|---" * 7 + "|")
    for table, (durations, start, target, evaluations) in CASES.items():
        unknowns = {n: Unknown(x, 0.0, log=True) for n, x in zip(NAMES, start, strict=True)}
        objective = FitCost(PhaseMisfit(PhaseDurations(durations)), unknowns)
        published = [(str(count), f"{cost:.1e}") for count, cost in PUBLISHED[table]] + [("", "")]
        for method, (count, cost) in zip((*METHODS, "least_squares"), published, strict=True):
            found = objective.minimize(method, budget=Budget(evaluations, target=target))
            point = ", ".join(f"{x:.4g}" for x in found.point)
            cells = table, method, found.counts["evaluations"], count, f"{found.value:.1e}", cost
            print("|", " | ".join(map(str, (*cells, point))), "|")


if __name__ == "__main__":
    main()
