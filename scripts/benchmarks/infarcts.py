"""Score the methods on data from their own model. Run it again to go on where it stopped.

    python scripts/benchmarks/infarcts.py OUT [--methods adaptive-gp segments] [--tables]

A method is one of VARIANTS, or any method's name with options: adaptive:rule=paper,patience=2.
Tune with another --seed than the default, whose cases the published figures are for.
"""

import argparse
import json
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from infarct_cases import (
    BENCHMARK_SEED,
    NOISE_DB,
    Case,
    healthy_cases,
    healthy_heart,
    scarred_cases,
)
from scipy.stats import ttest_rel

import defib

VARIANTS = {
    "adjoint": "adjoint",
    "adaptive-gp": "adaptive:optimiser=gp",
    "adaptive-bobyqa": "adaptive:optimiser=bobyqa",
    "segments": "segments",
    "paper-patient": "adaptive:rule=paper",
    "paper-literal": "adaptive:rule=paper,patience=0",
}
BASELINE = "segments"
SMALL = 0.03

Row = dict[str, Any]


def parse_method(variant: str) -> tuple[Any, dict[str, Any]]:
    name, _, listed = VARIANTS.get(variant, variant).partition(":")
    options = {}
    for key, _, text in (item.partition("=") for item in listed.split(",") if item):
        try:
            options[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            options[key] = text
    return name, options


def run_case(heart: defib.Heart, leads: Any, case: Case, variant: str) -> Row:
    name, options = parse_method(variant)
    data: Row = {"truth": case.truth(heart), "noise_db": NOISE_DB, "seed": case.seed}
    problem = defib.EstimateProblem(
        heart, defib.Leads(use=leads), method=name, options=options, threads=1, **data
    )
    labels = {"method": variant, "case": case.name, "wall": case.wall, "size": case.size}
    return timed_solve(problem)[1] | labels


def timed_solve(problem: defib.EstimateProblem) -> tuple[defib.Estimate, Row]:
    problem.set_up()
    started = time.process_time()
    estimate = problem.solve()
    return estimate, estimate.summary | {"cpu_seconds": time.process_time() - started}


def run(arguments: argparse.Namespace, log: Path) -> None:
    heart = healthy_heart()
    cases = scarred_cases(heart.mesh, arguments.seed, arguments.count)
    # Staggered, as every third case would meet only two of the six walls.
    third = [case for k, case in enumerate(cases) if k % 3 == k // 6 % 3]
    healthy = healthy_cases(arguments.seed, arguments.healthy)
    done = {(row["method"], row["leads"], row["case"]) for row in read_rows(log)}
    for leads in arguments.leads:
        for case in cases + healthy if leads == 120 else third:
            for variant in arguments.methods:
                if (variant, leads, case.name) not in done:
                    row = run_case(heart, leads, case, variant)
                    with log.open("a") as stream:
                        stream.write(json.dumps(row) + "\n")
                    shown = ("method", "leads", "case", "wall", "unknowns", "evaluations")
                    print(*(row[key] for key in shown), f"Dice {row['dice']:.2f}", flush=True)


def read_rows(log: Path) -> list[Row]:
    return [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []


def mean(rows: list[Row], key: str, digits: int) -> str:
    return f"{np.mean([row[key] for row in rows]):,.{digits}f}" if rows else "–"


def paired_p(rows: list[Row], baseline: list[Row], key: str) -> str:
    other = {row["case"]: row[key] for row in baseline}
    pairs = np.array([(row[key], other[row["case"]]) for row in rows if row["case"] in other])
    if len(pairs) < 3 or rows == baseline:
        return "–"
    return f"{ttest_rel(*pairs.T).pvalue:.1g}"


def print_table(rows: list[dict[str, Any]]) -> None:
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print("\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))


def print_tables(rows: list[Row]) -> None:
    groups: dict[tuple[int, str], list[Row]] = {}
    for row in rows:
        if row["size"]:
            groups.setdefault((row["leads"], row["method"]), []).append(row)
    overall, by_wall = [], []
    for (leads, method), group in sorted(groups.items(), key=lambda item: -item[0][0]):
        baseline = groups.get((leads, BASELINE), [])
        healthy = [r for r in rows if (r["leads"], r["method"], r["size"]) == (leads, method, 0)]
        overall.append(
            {
                "Method": method,
                "Leads": leads,
                "Cases": len(group),
                "Dice": f"{mean(group, 'dice', 2)} ± {np.std([r['dice'] for r in group]):.2f}",
                "under 3 %": mean([row for row in group if row["size"] < SMALL], "dice", 2),
                "from 3 %": mean([row for row in group if row["size"] >= SMALL], "dice", 2),
                "RMSE": mean(group, "rmse", 3),
                "Unknowns": mean(group, "unknowns", 0),
                "Evaluations": mean(group, "evaluations", 0),
                "CPU s": mean(group, "cpu_seconds", 1),
                "p Dice": paired_p(group, baseline, "dice"),
                "p RMSE": paired_p(group, baseline, "rmse"),
            }
        )
        walls = sorted({row["wall"] for row in rows} - {"none"})
        false_alarms = sum(row["infarct_found"] for row in healthy)
        by_wall.append(
            {
                "Method": method,
                "Leads": leads,
                **{w: mean([row for row in group if row["wall"] == w], "dice", 2) for w in walls},
                "Not trusted": sum(not row["trusted"] for row in group),
                "False infarcts": f"{false_alarms} of {len(healthy)}" if healthy else "–",
            }
        )
    if overall:
        print_table(overall)
        print_table(by_wall)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("out", type=Path, help="folder for the log of finished cases")
    parser.add_argument("--methods", nargs="+", default=list(VARIANTS))
    parser.add_argument("--leads", nargs="+", type=int, choices=(120, 12), default=[120, 12])
    parser.add_argument("--seed", type=int, default=BENCHMARK_SEED)
    parser.add_argument("--count", type=int, default=35, help="infarcts")
    parser.add_argument("--healthy", type=int, default=10, help="hearts without an infarct")
    parser.add_argument("--tables", action="store_true", help="only print what is finished")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    log = arguments.out / f"seed{arguments.seed}-count{arguments.count}.jsonl"
    if not arguments.tables:
        run(arguments, log)
    print_tables(read_rows(log))


if __name__ == "__main__":
    main()
