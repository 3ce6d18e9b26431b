"""Score the default method on data from a model that it does not know. It resumes.

    python scripts/benchmarks/infarcts_independent.py OUT [--sets other-cells] [--tables]

Of defib, the data take only the shapes: meshes, fibres, electrodes and pacing sites. A case has the
same scar in every set. The published figures are for the default --seed. Tune on another, and draw
a fresh one for new figures after each change of the method.
"""

import argparse
import json
import warnings
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
from independent_beat import (
    ALIEV_PANFILOV,
    MITCHELL_SCHAEFFER,
    Cells,
    Conductor,
    Tetrahedra,
    beat,
    twelve_leads,
)
from infarct_cases import NOISE_DB, WALLS, healthy_heart
from infarcts import Row, mean, print_table, read_rows, timed_solve
from scipy.spatial import KDTree

import defib
from defib.base.arrays import Floats
from defib.geometry.torso import VEST_NAMES, Torso
from defib.inference.scores import dice
from defib.inference.ventricles import Landmarks

SEED = 57786
FINE_MM, SLIDE_MM, SITES = 2.5, 5.0, 300
BINS = np.array([0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1.0])
INTERVAL_MS, SAMPLES = 4.0, 113
KINDS = ("transmural", "subendocardial", "double", "transmural", "grey zone")


@dataclass(frozen=True)
class CaseSet:
    cells: Cells
    leads: int
    scarred: int
    healthy: int


SETS = {
    "other-cells": CaseSet(MITCHELL_SCHAEFFER, 120, 10, 3),
    "same-cells": CaseSet(ALIEV_PANFILOV, 120, 10, 0),
    "12-leads": CaseSet(ALIEV_PANFILOV, 12, 5, 0),
    "sites": CaseSet(MITCHELL_SCHAEFFER, SITES, 5, 0),
}
#: As parts of the muscle. Each five in a row span the range.
SIZES = np.geomspace(0.02, 0.25, 10)[[4, 8, 6, 0, 2, 9, 3, 5, 1, 7]]


@cache
def fine_ventricles(angle: float) -> Landmarks:
    return Landmarks(defib.biventricle(FINE_MM, endocardium_angle=angle, epicardium_angle=-angle))


def severity_of(landmarks: Landmarks, kind: str, size: float, random: Any) -> Floats:
    """1 in the core of a lobed scar, falling to 0 through its grey zone. `size` is at a half."""
    points, (anatomy, _) = landmarks.mesh.points, landmarks.require("a scar")
    walls = random.choice(list(WALLS), 2 if kind == "double" else 1, replace=False)
    centres = [landmarks.centre(str(random.choice(WALLS[wall]))) for wall in walls]
    offsets = [
        (points - c - random.uniform(-5, 5, 3)) / random.uniform(0.6, 1.6, 3) for c in centres
    ]
    waves = np.cos(points @ random.normal(size=(3, 24)) / 10 + random.uniform(0, 2 * np.pi, 24))
    reach = np.linalg.norm(offsets, axis=2).min(axis=0) * np.exp(0.3 * waves.sum(axis=1) / 12**0.5)
    if kind == "subendocardial":
        free_wall = np.setdiff1d(anatomy.right_endocardium, anatomy.right_septum)
        inner = np.concatenate([anatomy.left_endocardium, free_wall])
        outer = np.concatenate([anatomy.epicardium, anatomy.right_septum])
        inward, outward = (KDTree(points[side]).query(points)[0] for side in (inner, outer))
        reach[inward > outward] = 1e6
    volumes = Tetrahedra(points, landmarks.mesh.cells).mass
    order = np.argsort(reach)
    edge = reach[order][np.searchsorted(np.cumsum(volumes[order]), size * volumes.sum())]
    grey_mm = 15.0 if kind == "grey zone" else random.uniform(1, 6)
    return np.clip(0.5 + (edge - reach) / grey_mm, 0, 1)


def slid(electrodes: dict[str, Floats], random: Any) -> dict[str, Floats]:
    """Each along the skin, in a direction of its own."""
    places = np.array(list(electrodes.values()))
    patches = places[KDTree(places).query(places, 7)[1]]
    skin = np.linalg.svd(patches - patches.mean(axis=1, keepdims=True))[2]
    turns = random.uniform(0, 2 * np.pi, (len(places), 1))
    places += SLIDE_MM * (np.cos(turns) * skin[:, 0] + np.sin(turns) * skin[:, 1])
    return dict(zip(electrodes, places, strict=True))


@cache
def torsos(coarse: defib.Mesh) -> tuple[Torso, Conductor]:
    """The shape that the estimator is told of, and the finer conductor with lungs that records."""
    torso = Torso.around(coarse, Landmarks(coarse).require("a torso")[0].axes)
    mesh = torso.mesh(26)
    conductivities = np.where(mesh.tags == mesh.tag_names["lungs"], 0.05, 0.2)
    return torso, Conductor(Tetrahedra(mesh.points, mesh.cells), conductivities)


def true_beat(
    fine: Landmarks, cells: Cells, severity: Floats, density: float, random: Any
) -> tuple[Floats, Floats]:
    """The potential, and the current that leaves each node, both shaped (nodes, samples)."""
    mesh, (healthy, mildest, densest) = fine.mesh, cells.levels
    muscle = Tetrahedra(mesh.points, mesh.cells)
    slowing = random.uniform(0, 0.5) * severity[mesh.cells].mean(axis=1)
    across = (0.4 * random.uniform(0.9, 1.1) * (1 - slowing)) ** 2 / cells.speed_squared
    assert mesh.fibres is not None
    shape = np.eye(3) + 3 * np.einsum("ci,cj->cij", mesh.fibres, mesh.fibres)
    stiffness = muscle.stiffness(across[:, None, None] * shape)
    parameter = healthy + severity * (mildest + density * (densest - mildest) - healthy)
    stimuli = [
        (s.amplitude * s.area.resolved(mesh)[1], s.starts[0] + random.uniform(0, 4), s.duration)
        for s in fine.sinus_beat()
    ]
    v = beat(muscle.mass, stiffness, cells, parameter, stimuli, INTERVAL_MS, SAMPLES)
    return v, -stiffness @ v


def recorded(
    count: int, coarse: defib.Mesh, fine: Landmarks, v: Floats, currents: Floats, random: Any
) -> tuple[defib.Leads, defib.EcgRecording]:
    """The leads that the estimator is told of, and their noisy recording of unknown gain."""
    if count == SITES:
        sites = fine.epicardial_sites(SITES)
        leads = defib.Leads(sites, model="epicardium")
        nodes = KDTree(fine.mesh.points).query(np.array(list(sites.values())))[1]
        signals = dict(zip(sites, v[nodes], strict=True))
    else:
        torso, conductor = torsos(coarse)
        use: Any = VEST_NAMES if count == 120 else count
        leads = defib.Leads(torso.electrodes(), use=use, torso=torso.mesh(18))
        real = slid(torso.electrodes(), random)
        skin = conductor.potentials(fine.mesh.points, currents, np.array(list(real.values())))
        at = dict(zip(real, skin, strict=True))
        terminal = (at["RA"] + at["LA"] + at["LL"]) / 3
        signals = twelve_leads(at) if count == 12 else {n: at[n] - terminal for n in VEST_NAMES}
    clean = np.array(list(signals.values()))
    noisy = clean + random.normal(0, np.mean(clean**2) ** 0.5 / 10 ** (NOISE_DB / 20), clean.shape)
    timing: Row = {"rate_hz": 1000 / INTERVAL_MS, "onset_ms": 0.0, "remove_baseline": False}
    return leads, defib.EcgRecording(noisy, names=list(signals), **timing)


def run_case(heart: defib.Heart, name: str, number: int, seed: int) -> Row:
    group, random = SETS[name], np.random.default_rng([seed, number])
    fine = fine_ventricles(float(random.choice([45, 75])))
    kind, size, severity = "healthy", 0.0, np.zeros(len(fine.mesh.points))
    if number < group.scarred:
        kind, size = KINDS[number % len(KINDS)], float(SIZES[number])
        severity = severity_of(fine, kind, size, random)
    density = random.uniform()
    v, currents = true_beat(fine, group.cells, severity, density, random)
    assumed, ecg = recorded(group.leads, heart.mesh, fine, v, currents, random)

    problem = defib.EstimateProblem(heart, assumed, ecg, method="adjoint", threads=1)
    estimate, row = timed_solve(problem)
    truth = severity[KDTree(fine.mesh.points).query(heart.mesh.points)[1]] > 0.5
    stated = estimate.probability
    assert stated is not None
    drawn = [each.values["a"] > 0.2 for each in estimate.samples(8)]
    middles = [heart.mesh.points[m].mean(axis=0) for m in (truth, estimate.infarct) if m.any()]
    return row | {
        **{"set": name, "case": number, "kind": kind, "size": size, "density": density},
        "dice": dice(estimate.infarct, truth),
        "samples_dice": float(np.mean([dice(estimate.infarct, each) for each in drawn])),
        "gap_mm": float(np.linalg.norm(np.subtract(*middles))) if len(middles) == 2 else None,
        "bins": [
            np.histogram(stated, BINS, weights=w)[0].tolist() for w in (None, stated, 1.0 * truth)
        ],
    }


def dice_of(rows: list[Row]) -> str:
    return f"{mean(rows, 'dice', 2)} ({len(rows)})"


def score_row(name: str, rows: list[Row]) -> Row:
    scarred, healthy = ([row for row in rows if bool(row["size"]) == has] for has in (True, False))
    trusted, doubted = ([row for row in scarred if row["trusted"] == t] for t in (True, False))
    gaps = [row["gap_mm"] for row in scarred if row["gap_mm"] is not None]
    false = [row for row in healthy if row["infarct_found"]]
    return {
        "Set": name,
        "Dice (cases)": dice_of(scarred),
        "Deviation": f"{np.std([row['dice'] for row in scarred]):.2f}",
        "Trusted": dice_of(trusted),
        "Not trusted": dice_of(doubted),
        "Trusted, Dice under 0.3": sum(row["dice"] < 0.3 for row in trusted),
        "None found": len(scarred) - len(gaps),
        "Median gap of centres, mm": f"{np.median(gaps):.0f}" if gaps else "–",
        "False infarcts": f"{len(false)} of {len(healthy)}",
        "of them trusted": sum(row["trusted"] for row in false),
        "Dice of samples": mean(
            [row for row in scarred if row["infarct_found"]], "samples_dice", 2
        ),
        "CPU s": mean(rows, "cpu_seconds", 0),
    }


def kind_row(name: str, rows: list[Row]) -> Row:
    scarred = [row for row in rows if row["size"]]
    return {
        "Set": name,
        **{kind: dice_of([row for row in rows if row["kind"] == kind]) for kind in KINDS},
        "milder half": dice_of([row for row in scarred if row["density"] < 0.5]),
        "denser half": dice_of([row for row in scarred if row["density"] >= 0.5]),
        "under 5 %": dice_of([row for row in scarred if row["size"] < 0.05]),
        "from 5 %": dice_of([row for row in scarred if row["size"] >= 0.05]),
    }


def calibration(rows: list[Row]) -> list[str]:
    """For each bin of stated probability: the part of its nodes in scar, and their count."""
    bins = np.sum([row["bins"] for row in rows], axis=0).T
    return [f"{scar / n:.2f} ({n:,.0f})" if n else "–" for n, _, scar in bins]


def print_tables(rows: list[Row]) -> None:
    sets = {name: group for name in SETS if (group := [r for r in rows if r["set"] == name])}
    if sets:
        print_table([score_row(name, group) for name, group in sets.items()])
        print_table([kind_row(name, group) for name, group in sets.items()])
        columns = {name: calibration(group) for name, group in sets.items()}
        labels = [f"{low:g} to {high:g}" for low, high in pairwise(BINS)]
        print_table(
            [
                {"Stated": text, **{n: c[k] for n, c in columns.items()}}
                for k, text in enumerate(labels)
            ]
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("out", type=Path, help="folder for the log of finished cases")
    parser.add_argument("--sets", nargs="+", choices=list(SETS), default=list(SETS))
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--most", type=int, default=1000, help="cases of each set")
    parser.add_argument("--tables", action="store_true", help="only print what is finished")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    log, heart = arguments.out / f"independent-seed{arguments.seed}.jsonl", healthy_heart()
    done = {(row["set"], row["case"]) for row in read_rows(log)}
    warnings.filterwarnings("ignore", "the map is not to be trusted")
    # Case by case, so that a run that is cut short has some of every set.
    for number, name in product(range(0 if arguments.tables else arguments.most), arguments.sets):
        if number < SETS[name].scarred + SETS[name].healthy and (name, number) not in done:
            row = run_case(heart, name, number, arguments.seed)
            with log.open("a") as stream:
                stream.write(json.dumps(row) + "\n")
            print(name, number, row["kind"], f"Dice {row['dice']:.2f}", row["verdict"], flush=True)
    print_tables(read_rows(log))


if __name__ == "__main__":
    main()
