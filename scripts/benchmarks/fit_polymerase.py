"""The polymerase fit beside the noise floor of its data: the cost at the true parameters."""

import time

import numpy as np

from defib.fitting.polymerase import VALUES
from defib.jobs.fit.objective import build_objective
from defib.jobs.fit.schema import FitProblem
from defib.jobs.problem_file import read_problem
from defib.jobs.shipped import PROBLEMS
from defib.optimize.cost import Budget


def main() -> None:
    section = read_problem(PROBLEMS / "polymerase.toml", FitProblem).fit
    objective, budget = build_objective(section), Budget(section.budget.evaluations)
    print(f"Noise floor: {np.square(objective.misfit.residuals(VALUES)).sum():.5f}")
    for seed in range(5):
        began = time.process_time()
        found = objective.minimize("cmaes", options=section.options, seed=seed, budget=budget)
        print(
            f"seed {seed}: cost {np.square(objective.residuals(found.point)).sum():.5f}, "
            f"{found.counts['intensifications']} intensifications, {found.counts['evaluations']} "
            f"evaluations, {time.process_time() - began:.0f} s of CPU, at {found.point.round(2)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
