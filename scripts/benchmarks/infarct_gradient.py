"""The CPU time of the infarct misfit's derivatives, against that of one forward solve.

python scripts/benchmarks/infarct_gradient.py [--path petsc]
"""

import argparse
import time

import numpy as np
from infarct_cases import NOISE_DB, forward_problem, healthy_heart, scarred_cases

from defib.inference.adjoint.likelihood import Likelihood
from defib.inference.beat_solver import BeatSolver
from defib.inference.cost import Measurement
from defib.inference.synthetic import add_noise
from defib.inference.task import Task
from defib.simulation.discretisation import Discretisation


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--path", choices=("compiled", "petsc"), default="compiled")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    problem = forward_problem(healthy_heart())
    truth = scarred_cases(problem.heart.mesh)[17].truth(problem.heart)
    task = Task(problem, Measurement(add_noise(BeatSolver(problem).signals(truth), NOISE_DB, 0)))
    discretisation = Discretisation(
        problem.heart.mesh, path=arguments.path, lumped=True, tolerance=1e-4
    )
    likelihood = Likelihood(task, discretisation, 2.0, [])
    scar = np.where(truth > 0.3, 1.0, 0.0)
    likelihood.refit_errors(scar, 0.0)
    seconds = []
    for level in np.linspace(0.9, 0.95, arguments.repeats + 1):
        marks = [time.process_time()]
        likelihood.residual(level * scar)
        marks.append(time.process_time())
        gradient = likelihood.value_and_gradient((level + 0.001) * scar)[1]
        marks.append(time.process_time())
        likelihood.gauss_newton_action((level + 0.001) * scar, gradient)
        seconds.append(np.diff([*marks, time.process_time()]))
    forward, with_gradient, action = np.median(seconds[1:], axis=0)  # the first one compiles
    print(f"forward solve: {1000 * forward:.0f} ms")
    print(f"misfit and gradient: {with_gradient / forward:.2f} forward solves")
    print(f"Gauss–Newton action: {action / forward:.2f} forward solves")


if __name__ == "__main__":
    main()
