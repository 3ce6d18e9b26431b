"""CPU time of one beat of an estimation problem, beside the same scheme in NumPy and SciPy.

python scripts/benchmarks/beats.py PROBLEM.toml ...
"""

import sys
import time
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from defib.base.arrays import Floats
from defib.inference.acquisition import Acquisition
from defib.inference.beat_solver import BeatSolver
from defib.inference.forward import HEALTHY, currents, shares, stiffness
from defib.jobs.estimate.problem import open_estimate


def in_numpy(simulator: BeatSolver, excitability: Floats) -> Floats:
    """The first beat in double precision, with the full transfer matrix."""
    problem, stepping = simulator.problem, simulator.stepping
    heart, step, sites = problem.heart, stepping.step_ms, problem.beats[0]
    steps = stepping.steps_per_sample * (len(problem.times) - 1) + 1
    diffusion = stepping.diffusion(stiffness(heart)).tocsr()
    pacing = currents(heart, sites)
    values = SimpleNamespace(**heart.values | {"a": excitability})
    v, w, samples = np.zeros(len(excitability)), np.zeros(len(excitability)), []
    for number, share in enumerate(shares(sites, step, steps)):
        if number % stepping.steps_per_sample == 0:
            samples.append(v)
        rate = (share @ pacing if share.any() else 0) - heart.cell.current(v, w, values)
        v, w = diffusion @ v + step * rate, w - step * heart.cell.recovery(v, w, values)
    return problem.leads.transfer @ np.array(samples).T


def least_ms(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return 1000 * min(times)


def measure(path: str) -> None:
    with open_estimate(path, None) as read:
        given, truth = read.shared_arguments(), read.truth()
    times = given["end"], given["interval"], given["step"]
    acquisition = Acquisition(read.heart, given["leads"], given["pacing"], times, given["axes"])
    simulator = BeatSolver(acquisition.forward_problem())
    a = np.full(len(read.heart.volumes), HEALTHY) if truth is None else truth
    exact, stepping, batch = in_numpy(simulator, a), simulator.stepping, simulator.batch
    error = np.linalg.norm(simulator.signals(a)[0] - exact) / np.linalg.norm(exact)
    batched = least_ms(lambda: simulator.map(lambda s: s[:, 0, 0, 0], lambda _: a, batch)) / batch
    print(
        f"| {path} | {len(a):,} | {stepping.step_ms:.2g} | {stepping.added_mass:.1%} "
        f"| {least_ms(lambda: in_numpy(simulator, a)):.0f} "
        f"| {least_ms(lambda: simulator.signals(a)):.1f} | {batched:.1f} | {error:.0e} |"
    )


if __name__ == "__main__":
    print("| Problem | Nodes | Step, ms | Added mass | NumPy | Alone | In a batch | Difference |")
    for argument in sys.argv[1:]:
        measure(argument)
