"""Score the adjoint method, and its probabilities. Run it again to go on where it stopped.

    python scripts/benchmarks/infarcts_adjoint.py OUT [--sets 120-leads blind] [--tables]

Its cases from the estimator's own model are those of infarcts.py. Tune with --seed, which
replaces the seeds that the published figures are for.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from infarcts import SMALL, Row, mean, paired_p, print_table, read_rows

from defib.base.arrays import Floats
from defib.inference.adjoint.blind import BLIND_SEED, BlindBench
from defib.inference.adjoint.method import estimate_by_adjoint
from defib.inference.adjoint.options import AdjointOptions
from defib.inference.cases import BENCHMARK_SEED, NOISE_DB, Bench, Case, healthy_cases
from defib.inference.cost import Measurement
from defib.inference.problem import ForwardProblem
from defib.inference.scores import infarct_nodes, score
from defib.inference.simulator import Simulator
from defib.inference.synthetic import add_noise
from defib.inference.task import Task
from defib.inference.verdict import judge

SETS = ("120-leads", "blind", "healthy", "healthy-blind", "12-leads", "sites", "blind-unbounded")
BINS = np.array([0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1.0])


@dataclass(frozen=True)
class Run:
    case: Case
    kind: str
    problem: ForwardProblem
    truth: Floats
    measure: Callable[[], Measurement]


def own_runs(bench: Bench, name: str, seed: int) -> Iterator[Run]:
    problem = bench.with_leads(12 if name == "12-leads" else 120)
    cases = healthy_cases(seed, 5) if name == "healthy" else bench.cases(seed)
    if name == "12-leads":
        cases = [case for k, case in enumerate(cases) if k % 3 == k // 6 % 3]

    def measure(case: Case) -> Measurement:
        signals = Simulator(problem).signals(case.truth(problem.heart))
        return Measurement(add_noise(signals, NOISE_DB, case.seed))

    for case in cases:
        yield Run(case, case.wall, problem, case.truth(problem.heart), partial(measure, case))


def blind_runs(bench: Bench, name: str, seed: int) -> Iterator[Run]:
    blind = BlindBench(bench)
    cases = blind.healthy(seed) if name == "healthy-blind" else blind.cases(seed)
    if name == "sites":
        problem, signals = blind.with_sites(), blind.action_potentials
    elif name == "blind-unbounded":
        problem, signals = bench.with_leads(120), blind.ecg
    else:
        problem, signals = blind.with_plain_torso(), blind.ecg
    for each in cases:
        measure = partial(lambda each: Measurement(signals(each), unknown_gain=True), each)
        yield Run(each.case, each.kind, problem, blind.truth(each), measure)


def run_case(name: str, run: Run) -> Row:
    task = Task(run.problem, run.measure(), seed=run.case.seed)
    started = time.process_time()
    estimate = estimate_by_adjoint(task, AdjointOptions())
    seconds = time.process_time() - started
    stated, scar = estimate.fields["probability"], infarct_nodes(run.truth)
    return {
        "set": name,
        "case": run.case.name,
        "kind": run.kind,
        "size": run.case.size,
        **score(estimate.excitability, run.truth),
        "evaluations": estimate.evaluations,
        "cpu_seconds": seconds,
        **judge(task, estimate),
        **estimate.values,
        "bins": [
            np.histogram(stated, BINS, weights=w)[0].tolist() for w in (None, stated, 1.0 * scar)
        ],
    }


def run_sets(names: list[str], seed: int | None, log: Path) -> None:
    bench = cache(Bench.build)
    done = {(row["set"], row["case"]) for row in read_rows(log)}
    for name in names:
        if name in ("120-leads", "12-leads", "healthy"):
            runs = own_runs(bench(), name, seed or BENCHMARK_SEED)
        else:
            runs = blind_runs(bench(), name, seed or BLIND_SEED)
        for run in runs:
            if (name, run.case.name) not in done:
                row = run_case(name, run)
                with log.open("a") as stream:
                    stream.write(json.dumps(row) + "\n")
                print(name, run.case.name, run.kind, f"Dice {row['dice']:.2f}", flush=True)


def score_row(name: str, rows: list[Row]) -> Row:
    return {
        "Set": name,
        "Cases": len(rows),
        "Dice": f"{mean(rows, 'dice', 2)} ± {np.std([row['dice'] for row in rows]):.2f}",
        "under 3 %": mean([row for row in rows if row["size"] < SMALL], "dice", 2),
        "from 3 %": mean([row for row in rows if row["size"] >= SMALL], "dice", 2),
        "Worst": f"{min(row['dice'] for row in rows):.2f}",
        "RMSE": mean(rows, "rmse", 3),
        "Found": sum(row["infarct_found"] for row in rows),
        "Trusted": sum(row["trusted"] for row in rows),
        "Unseen": mean(rows, "unseen_share", 2),
        "CPU s": mean(rows, "cpu_seconds", 0),
        "at most": f"{max(row['cpu_seconds'] for row in rows):.0f}",
    }


def calibration(rows: list[Row]) -> list[str]:
    """For each bin: the mean stated probability, the part of its nodes in scar, and their count."""
    bins = np.sum([row["bins"] for row in rows], axis=0).T
    return [f"{p / n:.3f} → {k / n:.3f} ({n:,.0f})" if n else "–" for n, p, k in bins]


def print_tables(rows: list[Row], others: list[Row]) -> None:
    sets = {name: group for name in SETS if (group := [r for r in rows if r["set"] == name])}
    if not sets:
        return
    print_table([score_row(name, group) for name, group in sets.items()])
    scarred = {name: group for name, group in sets.items() if "healthy" not in name}
    for name, group in scarred.items():
        kinds = sorted({row["kind"] for row in group})
        print(name, {k: mean([row for row in group if row["kind"] == k], "dice", 2) for k in kinds})
    columns = {name: calibration(group) for name, group in scarred.items()}
    print_table(
        [
            {"Stated": f"{BINS[k]:g} to {BINS[k + 1]:g}", **{n: c[k] for n, c in columns.items()}}
            for k in range(len(BINS) - 1)
        ]
    )
    for leads, method in sorted({(row["leads"], row["method"]) for row in others}):
        theirs = [r for r in others if (r["leads"], r["method"]) == (leads, method) and r["size"]]
        p = paired_p(sets.get(f"{leads}-leads", []), theirs, "dice")
        print(
            f"{method}, {leads} leads, {len(theirs)} cases: Dice {mean(theirs, 'dice', 2)}, p {p}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("out", type=Path, help="folder for the log of finished cases")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--seed", type=int)
    parser.add_argument("--against", type=Path, help="a log of infarcts.py, for paired tests")
    parser.add_argument("--tables", action="store_true", help="only print what is finished")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    log = arguments.out / f"adjoint-seed{arguments.seed or ''}.jsonl"
    if not arguments.tables:
        run_sets(arguments.sets, arguments.seed, log)
    print_tables(read_rows(log), read_rows(arguments.against) if arguments.against else [])


if __name__ == "__main__":
    main()
