"""Compare every optimiser, SciPy's differential evolution and PINTS at equal budgets.

    python scripts/benchmarks/optimisers.py RESULTS.jsonl [--data DIR] [--cases ...] [--methods ...]

Each run is appended to RESULTS.jsonl and is not repeated, so the command resumes. It ends by
printing the tables of docs/explanation/optimiser-benchmarks.md.
PINTS is left out unless `pints` is installed,
and so are the fits whose files are not in DIR.

For a given case and seed, all methods get the same random start, bounds and scaling. One that
stops early is started again elsewhere, until it reaches the target or spends the budget.
"""

import argparse
import contextlib
import importlib.util
import json
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from optimisers_fits import FITS
from scipy.optimize import differential_evolution
from toy_problems import TOY_FUNCTIONS, toy_problem

from defib.base.arrays import Floats
from defib.optimize.cost import Budget, Cost
from defib.optimize.minimize import METHODS, minimize
from defib.optimize.outcome import Job, run_job
from defib.optimize.space import SearchSpace

TOY_SIZE, TOY_BUDGET, TOY_TARGET = 5, 2000, 1e-6
CASES = [*TOY_FUNCTIONS, *FITS]
#: Variants that are compared on the test functions alone, to save time.
TOY_ONLY = ("cmaes, negative", "dops, origin", "PINTS PSO")
#: Other libraries cannot rank infinities, and square the costs that they are given.
WORST_COST = 1e30


@dataclass(frozen=True)
class Case:
    cost: Cost
    space: SearchSpace
    budget: int
    target: float | None
    #: For a noisy cost: a precise one, by which the final answer is judged.
    judge: Callable[[Floats], float] | None = None

    def is_solved_by(self, cost: float) -> bool:
        return self.target is not None and cost <= self.target


@dataclass(frozen=True)
class Answer:
    point: Floats
    value: float
    evaluations: int


#: Called with the case, a start in unit coordinates, the evaluations left and a seed.
Runner = Callable[[Case, Floats, int, int], Answer]


def toy_case(name: str, seed: int) -> Case:
    toy = toy_problem(name, TOY_SIZE, seed)
    return Case(toy.cost, SearchSpace(toy.start, toy.bounds, False), TOY_BUDGET, TOY_TARGET)


def fit_case(name: str, data: Path) -> Case:
    fit = FITS[name]
    objective = fit.load(data)
    objective.minimize("least_squares", budget=Budget(1))  # compiles, off the clock

    def judge(point: Floats) -> float:
        return float(np.square(objective.residuals(point)).sum())

    space = SearchSpace(objective.start, (objective.lower, objective.upper), objective.log_scale)
    if not objective.cost.noisy:
        return Case(objective.cost, space, fit.budget, fit.target)
    # Always the lowest level of noise, so that an evaluation is the same work for every method.
    function = objective.cost.function
    cost = replace(objective.cost, function=lambda point, seed, _level: function(point, seed, 0))
    return Case(cost, space, fit.budget, fit.target, judge)


def run_defib(
    method: str, options: dict[str, Any], case: Case, start: Floats, budget: int, seed: int
) -> Answer:
    space = case.space
    result = minimize(
        case.cost,
        space.from_unit(start),
        (space.lower, space.upper),
        method=method,
        options=options,
        log_scale=space.logarithmic,
        budget=Budget(budget, target=case.target),
        seed=seed,
    )
    return Answer(result.point, result.value, result.counts["evaluations"])


class Finished(Exception):
    pass


class Tally:
    """The case's cost on the unit cube, for another library; raises `Finished` at the end."""

    def __init__(self, case: Case, start: Floats, budget: int, seed: int) -> None:
        self._case, self._budget, self._seed = case, budget, seed
        self.answer = Answer(case.space.from_unit(start), np.inf, 0)

    def __call__(self, unit: Floats) -> float:
        case, best = self._case, self.answer
        point = case.space.from_unit(np.asarray(unit))
        outcome = run_job(case.cost, Job(point[None], [self._seed + best.evaluations], 0, False))
        score = (outcome[0] if isinstance(outcome, list) else outcome).score
        if score < best.value:
            best = replace(best, point=point, value=score)
        self.answer = replace(best, evaluations=best.evaluations + 1)
        if self.answer.evaluations >= self._budget or case.is_solved_by(score):
            raise Finished
        return score if score < WORST_COST else WORST_COST * np.log(min(score, 1e300) * 1e-29)


def run_other(
    solve: Callable[[Tally, Floats, int], None], case: Case, start: Floats, budget: int, seed: int
) -> Answer:
    tally = Tally(case, start, budget, seed)
    with contextlib.suppress(Finished):
        solve(tally, start, seed)
    return tally.answer


def solve_by_evolution(tally: Tally, start: Floats, seed: int) -> None:
    differential_evolution(tally, [(0, 1)] * len(start), x0=start, seed=seed)


def solve_by_pints(name: str, tally: Tally, start: Floats, seed: int) -> None:
    import pints

    np.random.seed(seed)
    box = pints.RectangularBoundaries(np.zeros(len(start)), np.ones(len(start)))
    optimiser = getattr(pints, name)(start, boundaries=box)
    unchanged = 0
    while unchanged < 200 and not optimiser.stop():  # as PINTS's controller does by default
        before = tally.answer.value
        optimiser.tell([tally(unit) for unit in optimiser.ask()])
        unchanged = 0 if before - tally.answer.value > 1e-11 else unchanged + 1


def runners() -> dict[str, Runner]:
    found: dict[str, Runner] = {name: partial(run_defib, name, {}) for name in METHODS}
    found["cmaes, negative"] = partial(run_defib, "cmaes", {"negative_mean_weights": True})
    found["dops, origin"] = partial(run_defib, "dops", {"inertia_towards": "origin"})
    found["SciPy DE"] = partial(run_other, solve_by_evolution)
    if importlib.util.find_spec("pints"):
        for name in ("CMAES", "XNES", "PSO"):
            found[f"PINTS {name}"] = partial(run_other, partial(solve_by_pints, name))
    return found


def measure(case: Case, runner: Runner, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 0, 1])
    answers: list[Answer] = []
    began, spent = time.process_time(), 0
    while spent < case.budget:
        start, run_seed = rng.random(case.space.size), int(rng.integers(1, 2**30))
        answers.append(runner(case, start, case.budget - spent, run_seed))
        spent += max(answers[-1].evaluations, 1)
        if case.is_solved_by(answers[-1].value):
            break
    best = min(answers, key=lambda answer: answer.value)
    cost = case.judge(best.point) if case.judge else best.value
    return {
        "cost": cost,
        "solved": None if case.target is None else case.is_solved_by(cost),
        "evaluations": spent,
        "cpu_seconds": time.process_time() - began,
    }


def summary(runs: list[dict[str, Any]]) -> str:
    """Runs solved, then the median evaluations if most were, else the median cost."""
    if not runs:
        return ""
    median_cost = f"({np.median([run['cost'] for run in runs]):.3g})"
    if runs[0]["solved"] is None:
        return median_cost
    solved = sum(run["solved"] for run in runs)
    if 2 * solved > len(runs):
        needed = [run["evaluations"] if run["solved"] else np.inf for run in runs]
        return f"**{solved}** in {np.median(needed):.0f}"
    return f"{solved} {median_cost}"


def print_tables(runs: list[dict[str, Any]]) -> None:
    grouped = defaultdict(list)
    for run in runs:
        grouped[run["method"], run["case"]].append(run)
    for cases in (TOY_FUNCTIONS, FITS):
        print("\n| Method |", " | ".join(cases), "| CPU µs an evaluation |")
        print("|---" * (len(cases) + 2) + "|")
        for method in dict.fromkeys([*METHODS, *(run["method"] for run in runs)]):
            if mine := [run for case in cases for run in grouped[method, case]]:
                seconds = sum(run["cpu_seconds"] for run in mine)
                each = 1e6 * seconds / sum(run["evaluations"] for run in mine)
                cells = " | ".join(summary(grouped[method, case]) for case in cases)
                print(f"| {method} | {cells} | {each:.0f} |")
    seeds = sorted({len(group) for group in grouped.values() if group})
    minutes = sum(run["cpu_seconds"] for run in runs) / 60
    print(f"\nSeeds in a cell: {seeds}. {len(runs)} runs took {minutes:.1f} minutes of CPU.")


def main() -> None:
    methods = runners()
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("results", type=Path)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--cases", nargs="*", choices=CASES, default=CASES)
    parser.add_argument("--methods", nargs="+", choices=methods, default=list(methods))
    parser.add_argument("--seeds", type=int, default=25)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # other libraries' remarks on their own populations

    stored = arguments.results.read_text() if arguments.results.exists() else ""
    rows = [json.loads(line) for line in stored.splitlines() if line.endswith("}")]
    done = {(row["case"], row["method"], row["seed"]): row for row in rows}
    runs = list(done.values())
    fits = {}
    for name in filter(FITS.__contains__, arguments.cases):
        try:
            fits[name] = fit_case(name, arguments.data)
        except FileNotFoundError as error:
            print(f"{name} is left out: {error}")
    with arguments.results.open("a") as results:
        for seed in range(arguments.seeds):
            toys = {name: toy_case(name, seed) for name in arguments.cases if name not in FITS}
            for name, case in (toys | fits).items():
                for method in arguments.methods:
                    if (name, method, seed) in done or (name in fits and method in TOY_ONLY):
                        continue
                    runs.append({"case": name, "method": method, "seed": seed})
                    runs[-1].update(measure(case, methods[method], seed))
                    # The line break comes first, so that a line cut short stands alone.
                    print("\n" + json.dumps(runs[-1]), end="", file=results, flush=True)
    print_tables(runs)


if __name__ == "__main__":
    main()
