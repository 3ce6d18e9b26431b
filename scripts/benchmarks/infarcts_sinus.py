"""Score the clinical method on sinus beats with 120 leads, from another model. It resumes.

    python scripts/benchmarks/infarcts_sinus.py OUT [--mesh FILE --regions 30 31] [--seed N]

The heart is the generated one, or your own in mm. The published figures are for the default seed.
Tune on another, and draw a fresh one for new figures after each change of the method.
"""

import argparse
import json
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
from infarcts import Row, mean, print_table, read_rows, timed_solve
from infarcts_independent import BINS, calibration, dice_of
from scipy.spatial import KDTree
from sinus_beats import INTERVAL_MS, Patient

import defib
from defib.geometry.torso import VEST_NAMES
from defib.inference.scores import dice

SEED = 28841


def run_case(patient: Patient, heart: defib.Heart, number: int, seed: int, end: float) -> Row:
    """Five cases in eleven are healthy. A third of the scars conduct, and some spare a layer."""
    random = np.random.default_rng([seed, len(heart.volumes), number])
    size = random.uniform(0.05, 0.2) * (number % 11 % 2 == 0)
    conducts, transmural = number % 3 == 2, number % 8 not in (4, 7)
    severity = patient.scar(size, transmural, random) * (size > 0)
    signals = patient.record(severity, conducts, end, random)
    ecg = defib.EcgRecording(signals, rate_hz=1000 / INTERVAL_MS, names=VEST_NAMES)
    leads = defib.Leads(use=120, conductivities={"lungs": 0.05})
    estimate, row = timed_solve(defib.EstimateProblem(heart, leads, ecg, method="clinical"))
    truth = severity[KDTree(patient.muscle.points).query(heart.mesh.points)[1]] > 0.5
    stated = estimate.probability
    assert stated is not None
    return row | {
        **{"case": number, "size": size, "conducts": conducts, "transmural": transmural},
        "dice": dice(estimate.infarct, truth),
        "bins": [
            np.histogram(stated, BINS, weights=w)[0].tolist() for w in (None, stated, 1.0 * truth)
        ],
    }


def score_row(name: str, rows: list[Row]) -> Row:
    scarred, healthy = ([row for row in rows if bool(row["size"]) == has] for has in (True, False))
    false = [row for row in healthy if row["infarct_found"]]
    return {
        "Heart": name,
        "Dice (cases)": dice_of(scarred),
        "Trusted": dice_of([row for row in scarred if row["trusted"]]),
        "Not trusted": dice_of([row for row in scarred if not row["trusted"]]),
        "Insulating": dice_of([row for row in scarred if not row["conducts"]]),
        "Inexcitable": dice_of([row for row in scarred if row["conducts"]]),
        "Not transmural": dice_of([row for row in scarred if not row["transmural"]]),
        "None found": sum(not row["infarct_found"] for row in scarred),
        "of them trusted": sum(row["trusted"] and not row["infarct_found"] for row in scarred),
        "False infarcts": f"{len(false)} of {len(healthy)}",
        "trusted among them": sum(row["trusted"] for row in false),
        "CPU s": mean(rows, "cpu_seconds", 0),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("out", type=Path, help="folder for the log of finished cases")
    parser.add_argument("--mesh", type=Path)
    parser.add_argument("--regions", type=int, nargs="+", help="the ventricles' tags")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--cases", type=int, default=22)
    parser.add_argument("--end", type=float, default=180.0, help="ms; 450 includes the T wave")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    log = arguments.out / f"sinus-seed{arguments.seed}.jsonl"
    name = arguments.mesh.stem if arguments.mesh else "generated"
    done = {row["case"] for row in read_rows(log) if row["heart"] == name}
    warnings.simplefilter("ignore", defib.DefibWarning)
    if left := sorted(set(range(arguments.cases)) - done):
        mesh = defib.biventricle(3.5)
        if arguments.mesh:
            mesh = defib.read_mesh(arguments.mesh, "mm", arguments.regions).with_laplace_fibres()
        heart = defib.Heart(mesh, "aliev-panfilov", defib.Monodomain(0.8, 0.4, unit="m/s"))
        patient = Patient(mesh)
        for number in left:
            row = run_case(patient, heart, number, arguments.seed, arguments.end) | {"heart": name}
            with log.open("a") as stream:
                stream.write(json.dumps(row) + "\n")
            print(number, f"{row['size']:.0%}, Dice {row['dice']:.2f}:", row["verdict"], flush=True)
    rows = read_rows(log)
    hearts = {
        each["heart"]: [row for row in rows if row["heart"] == each["heart"]] for each in rows
    }
    print_table([score_row(*each) for each in (hearts | {"all": rows}).items()])
    labels = [f"{low:g} to {high:g}" for low, high in pairwise(BINS)]
    print_table(
        [
            {
                "Stated probability": "In scar (nodes)",
                **dict(zip(labels, calibration(rows), strict=True)),
            }
        ]
    )


if __name__ == "__main__":
    main()
