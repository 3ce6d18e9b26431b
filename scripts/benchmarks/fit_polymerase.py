"""The polymerase fit beside the noise floor of its data: the cost at the true parameters."""

import time

import numpy as np

from defib.fitting.polymerase import VALUES
from defib.jobs.fit.reading import read_fit
from defib.jobs.shipped import PROBLEMS


def main() -> None:
    _, problem = read_fit(PROBLEMS / "polymerase.toml")
    objective, budget = problem.cost, problem.budget
    print(f"Noise floor: {np.square(objective.misfit.residuals(VALUES)).sum():.5f}")
    for seed in range(5):
        began = time.process_time()
        found = objective.minimize("cmaes", options=problem.options, seed=seed, budget=budget)
        print(
            f"seed {seed}: cost {np.square(objective.residuals(found.point)).sum():.5f}, "
            f"{found.counts['intensifications']} intensifications, {found.counts['evaluations']} "
            f"evaluations, {time.process_time() - began:.0f} s of CPU, at {found.point.round(2)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
