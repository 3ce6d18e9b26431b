"""The polymerase fit beside the noise floor of its data: the cost at the true parameters."""

import time

import numpy as np

from defib.fit.polymerase import VALUES
from defib.optimize.cost import Budget
from defib.runs.fit.objective import load_objective
from defib.runs.shipped import PROBLEMS


def main() -> None:
    objective = load_objective(PROBLEMS / "polymerase.toml")
    print(f"Noise floor: {np.square(objective.misfit.residuals(VALUES)).sum():.5f}")
    for seed in range(5):
        began = time.process_time()
        found = objective.minimize("cmaes", seed=seed, budget=Budget(20_000))
        print(
            f"seed {seed}: cost {np.square(objective.residuals(found.point)).sum():.5f}, "
            f"{found.counts['intensifications']} intensifications, {found.counts['evaluations']} "
            f"evaluations, {time.process_time() - began:.0f} s of CPU, at {found.point.round(2)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
