"""Score the clinical method on PTB-XL by cross-validation, and learn its prior.

    python scripts/learn_clinical.py FOLDER [--write]

FOLDER holds WFDB records and labels.csv, with the columns `record` and `label` (normal, anterior or
inferior). Each record is judged by a prior and by weights from the other parts of the records.
--write then learns defib/inference/clinical/learnt.json from all of them.
"""

import argparse
import csv
import json
import warnings
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.inference.acquisition import Acquisition
from defib.inference.clinical import twelve_leads as twelve
from defib.inference.clinical.evidence import conduction_shares
from defib.inference.clinical.findings import findings, fitted_leads
from defib.inference.clinical.generic import generic_heart, generic_leads
from defib.inference.clinical.learning import learn_normal, learn_weights
from defib.inference.clinical.measured import MeasuredBeat
from defib.inference.clinical.method import ClinicalMethod
from defib.inference.clinical.muscle import Muscle
from defib.inference.clinical.walls import TERRITORIES
from defib.inference.recording import EcgRecording, MatchedRecording
from defib.signals.ecg_names import TWELVE_LEADS

LABELS = ("normal", "anterior", "inferior")
CREDIT = (
    "Learnt by scripts/learn_clinical.py from {count} records of PTB-XL (CC BY 4.0), labelled by "
    "its cardiologists: Wagner et al., Scientific Data 7, 154 (2020), on PhysioNet."
)
MIXING = twelve.lead_mixing(TWELVE_LEADS)


class Records:
    def __init__(self, folder: Path) -> None:
        with (folder / "labels.csv").open(newline="") as stream:
            rows = list(csv.DictReader(stream))
        self.labels = np.array([LABELS.index(row["label"]) for row in rows])
        heart = generic_heart()
        given = Acquisition(heart, generic_leads(), (), (448.0, 4.0, 0.5), None)
        files = [EcgRecording(folder / f"{row['record']}.hea") for row in rows]
        matched = [MatchedRecording(file, given.leads, True) for file in files]
        self.prepared = [ClinicalMethod(given, each).prepared for each in matched]
        self.beats = [
            MeasuredBeat(each.beat.times, np.linalg.pinv(MIXING) @ each.beat.signals)
            for each in self.prepared
        ]
        muscle = Muscle(heart.mesh, given.landmarks.require("learning")[0], twelve.SPACING_MM)
        self.fields = given.leads.fields(twelve.INDEPENDENT_LEADS)
        self.model = twelve.twelve_lead_model(muscle, self.fields)

    def learn_normal(self, among: Integers) -> twelve.Learnt:
        normal = [self.beats[k] for k in among if self.labels[k] == 0]
        return twelve.Learnt(*learn_normal(self.model, normal), np.empty(0))

    def explain(self, number: int, learnt: twelve.Learnt) -> twelve.Weighed:
        shares = conduction_shares(self.beats[number].qrs_end, self.prepared[number].paced)
        return twelve.explain_twelve(self.model, learnt, self.beats[number], MIXING, shares)


def write_learnt(records: Records, weights: Floats) -> None:
    every = np.arange(len(records.labels))
    learnt = records.learn_normal(every)
    content = {
        "credit": CREDIT.format(count=len(every)),
        "prior": {name: np.round(pair, 3).tolist() for name, pair in learnt.prior.items()},
        "errors": learnt.errors.round(5).tolist(),
        "weights": weights.round(3).tolist(),
    }
    lines = ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in content.items())
    twelve.LEARNT_FILE.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def q_wave_rule(beat: MeasuredBeat) -> int:
    """The mean of the first 40 ms is negative in V2 and V3, or else in aVF."""
    early = beat.signals[:, beat.times <= 40].mean(axis=1)
    v2, v3, avf = twelve.lead_mixing(["V2", "V3", "aVF"]) @ early
    return 1 if max(v2, v3) < 0 else 2 * int(avf < 0)


def cross_validate(records: Records, folds: int, seed: int) -> Floats:
    """Prints the scores. Returns the weights that all the records give."""
    labels, weighed, rows = records.labels, dict[int, twelve.Weighed](), {}
    order = np.lexsort([np.random.default_rng(seed).random(len(labels)), labels])
    parts = [order[fold::folds] for fold in range(folds)]
    for number, tested in enumerate(parts, 1):
        learnt = records.learn_normal(np.setdiff1d(order, tested))
        weighed |= {k: records.explain(k, learnt) for k in tested}
        print(f"part {number} of {folds}", flush=True)
    features = np.array([weighed[k].features[:2] for k in range(len(labels))])
    for tested in parts:
        taught = np.setdiff1d(order, tested)
        weights = learn_weights(features[taught], labels[taught])
        for k in tested:
            reading = twelve.read_twelve(weighed[k], records.fields, weights)
            prepared = records.prepared[k]
            rows[k] = findings(reading, prepared, fitted_leads(reading, prepared.beat.times), None)
    print_scores([rows[k] for k in range(len(labels))], records)
    return learn_weights(features, labels)


def print_scores(rows: list[dict], records: Records) -> None:
    labels, trusted = records.labels, np.array([row["trusted"] for row in rows])
    alone = [list(row["probabilities_without_labels"].values()) for row in rows]
    found = np.array([TERRITORIES.index(row["territory"]) for row in rows])
    ways = {
        "with the labels' evidence": found,
        "the model alone": np.argmax(alone, axis=1),
        "the Q-wave rule": np.array([q_wave_rule(beat) for beat in records.beats]),
    }
    for name, answers in ways.items():
        recalls = [np.mean(answers[labels == k] == k) for k in range(len(LABELS))]
        print(f"{name}: balanced accuracy {np.mean(recalls):.2f}; by label {np.round(recalls, 2)}")
    for name, own in (("trusted", trusted), ("not trusted", ~trusted)):
        stated = np.mean([row["territory_probability"] for row in rows], where=own)
        print(f"{name}: {np.sum((found == labels)[own])} of {own.sum()} right; stated {stated:.2f}")
    for key in ("qrs_correlation", "correlation", "heart_turned_degrees"):
        values = [row[key] for row in rows]
        print(f"{key}: least, median and most {np.percentile(values, [0, 50, 100]).round(3)}")
    for key in ("conduction", "territory", "recording_faults"):
        names, counts = np.unique([str(row[key]) for row in rows], return_counts=True)
        print(f"{key}: {dict(zip(names.tolist(), counts.tolist(), strict=True))}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--folds", type=int, default=5, help="the number of parts")
    parser.add_argument("--write", action="store_true", help="replace the shipped learnt.json")
    parser.add_argument("--seed", type=int, default=0, help="of the parts")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    records = Records(arguments.folder)
    weights = cross_validate(records, arguments.folds, arguments.seed)
    if arguments.write:
        write_learnt(records, weights)


if __name__ == "__main__":
    main()
