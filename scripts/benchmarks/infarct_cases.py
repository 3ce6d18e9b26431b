"""The benchmarks' heart, and seeded infarcts in it that suit the estimator's own model."""

from dataclasses import dataclass

import numpy as np

import defib
from defib.base.arrays import Floats
from defib.inference.acquisition import Acquisition
from defib.inference.forward import ForwardProblem
from defib.inference.synthetic import Infarct, true_excitability
from defib.inference.ventricles import Landmarks

RESOLUTION_MM = 5.0
NOISE_DB = 20.0
#: Figures are reported on the cases of this seed; methods are tuned on other seeds only.
BENCHMARK_SEED = 2017

#: The cases take these walls in turn, and a random segment of each.
WALLS = {
    "anterior": ("basal_anterior", "mid_anterior", "apical_anterior"),
    "septal": ("basal_anteroseptal", "basal_inferoseptal", "mid_anteroseptal", "mid_inferoseptal"),
    "inferior": ("basal_inferior", "mid_inferior", "apical_inferior"),
    "lateral": (
        *("basal_inferolateral", "basal_anterolateral", "mid_inferolateral", "mid_anterolateral"),
    ),
    "right": ("rv_basal_lateral", "rv_mid_anterior", "rv_mid_lateral", "rv_mid_inferior"),
    "apical": ("apex", "apical_lateral", "apical_septal"),
}


@dataclass(frozen=True)
class Case:
    name: str
    wall: str
    infarcts: tuple[Infarct, ...]
    #: Of the scatter in the truth, the noise and the method.
    seed: int

    @property
    def size(self) -> float:
        return sum(infarct.size for infarct in self.infarcts)

    def truth(self, heart: defib.Heart) -> Floats:
        return true_excitability(heart.mesh.points, heart.volumes, self.infarcts, self.seed)


def healthy_heart(resolution_mm: float = RESOLUTION_MM) -> defib.Heart:
    """As in the shipped problem `infarct`."""
    speeds = defib.Monodomain(0.8, 0.4, unit="m/s")
    return defib.Heart(defib.biventricle(resolution_mm), "aliev-panfilov", speeds)


def forward_problem(heart: defib.Heart) -> ForwardProblem:
    """The sinus beat, seen by the vest in an unbounded conductor."""
    return Acquisition(heart, defib.Leads(use=120), (), (448.0, 4.0, 0.5), None).forward_problem()


def scarred_cases(mesh: defib.Mesh, seed: int = BENCHMARK_SEED, count: int = 35) -> list[Case]:
    """Transmural scars of 1 to 65 % of the volume, in equal ratios, of uneven shape."""
    landmarks, random, cases = Landmarks(mesh), np.random.default_rng(seed), []
    for number, size in enumerate(np.geomspace(0.01, 0.65, count)):
        wall = list(WALLS)[number % len(WALLS)]
        segment = WALLS[wall][random.integers(len(WALLS[wall]))]
        centre = landmarks.centre(segment) + random.uniform(-5, 5, 3)
        stretch = random.uniform(0.75, 1.33, 3)
        infarct = Infarct(tuple(centre.tolist()), float(size), 0.0, tuple(stretch.tolist()))
        cases.append(Case(f"{number + 1:02}", wall, (infarct,), 1000 * seed + number))
    return cases


def healthy_cases(seed: int = BENCHMARK_SEED, count: int = 10) -> list[Case]:
    return [Case(f"healthy{k + 1:02}", "none", (), 1000 * seed + 500 + k) for k in range(count)]
