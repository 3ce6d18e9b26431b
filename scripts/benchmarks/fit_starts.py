"""How often, and how fast, a problem is solved from random starts within its bounds.

python scripts/benchmarks/fit_starts.py PROBLEM.toml SOLVED [--starts N] [--methods NAME...]

"default" is least squares after scouts; "file" is the problem file's method and options.
"""

import argparse
import time

import numpy as np

from defib.fitting.scouting import USUAL_SCOUTS, scatter, search
from defib.jobs.fit.reading import read_fit
from defib.optimize.cost import Budget


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem")
    parser.add_argument("solved", type=float, help="the cost that counts as solved")
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--methods", nargs="+", default=["file"])
    parser.add_argument("--evaluations", type=int, help="default: the problem file's budget")
    arguments = parser.parse_args()
    _, problem = read_fit(arguments.problem)
    objective = problem.cost
    objective.minimize("least_squares", budget=Budget(20))  # compiles and imports
    budget = Budget(arguments.evaluations or problem.budget.evaluations, target=arguments.solved)
    for name in arguments.methods:
        method, scouts, options = {
            "default": ("least_squares", USUAL_SCOUTS, {}),
            "file": (str(problem.method), 0, dict(problem.options)),
        }.get(name, (name, 0, {}))
        runs = []
        for seed in range(arguments.starts):
            # A stream of its own, so that the scouts do not draw the same points.
            objective.start = scatter(objective, np.random.default_rng([seed, 1]), 1)[0]
            began = time.process_time()
            found = search(objective, method, scouts, options=options, budget=budget, seed=seed)
            runs.append((found.value, found.counts["evaluations"], time.process_time() - began))
        costs, evaluations, seconds = np.array(runs).T
        print(
            f"{name}: {(costs <= arguments.solved).sum()} of {len(runs)} solved; median "
            f"{np.median(evaluations):.0f} evaluations and {np.median(seconds):.2f} s of CPU, "
            f"slowest {seconds.max():.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
