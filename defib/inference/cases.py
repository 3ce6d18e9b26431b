"""The benchmark's heart and its seeded infarcts."""

from dataclasses import dataclass, replace

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.geometry.biventricle import biventricle
from defib.geometry.segments import segments
from defib.geometry.torso import VEST_NAMES, Torso
from defib.geometry.ventricles import find_anatomy
from defib.inference import leads
from defib.inference.problem import ForwardProblem, Heart, Leads
from defib.inference.synthetic import Infarct, true_excitability
from defib.inference.ventricles import segment_centre, sinus_beat
from defib.signals.ecg_names import TWELVE_LEADS

RESOLUTION_MM = 5.0
NOISE_DB = 20.0
#: Figures are reported on the cases of this seed; methods are tuned on other seeds only.
BENCHMARK_SEED = 2017
LEAD_SETS = {120: VEST_NAMES, 12: TWELVE_LEADS}

#: The cases take these walls in turn, and a random segment of each.
_WALLS = {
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

    def truth(self, heart: Heart) -> Floats:
        return true_excitability(heart.mesh.points, heart.volumes, self.infarcts, self.seed)


@dataclass(frozen=True, eq=False)
class Bench:
    """The generated ventricles in sinus rhythm, with all leads of the generated torso."""

    problem: ForwardProblem
    segments: Integers

    @classmethod
    def build(cls, resolution_mm: float = RESOLUTION_MM) -> "Bench":
        """As the shipped problem `infarct`: the electrodes lie in an unbounded conductor."""
        mesh = biventricle(resolution_mm)
        heart, anatomy = Heart(mesh), find_anatomy(mesh)
        parts = segments(mesh, anatomy).nodes
        electrodes = Torso.around(mesh, anatomy.axes).electrodes()
        names, weights = leads.lead_weights(list(electrodes))
        places = np.array(list(electrodes.values()))
        fields = leads.unbounded_lead_fields(places, mesh.points, leads.BODY_CONDUCTIVITY)
        transfer = leads.ecg_transfer(heart, weights @ fields)
        beat = sinus_beat(mesh, anatomy, parts)
        return cls(ForwardProblem(heart, (beat,), Leads(names, transfer)), parts)

    def with_leads(self, count: int) -> ForwardProblem:
        return replace(self.problem, leads=self.problem.leads.select(LEAD_SETS[count]))

    def cases(self, seed: int = BENCHMARK_SEED, count: int = 35) -> list[Case]:
        """Transmural scars of 1 to 65 % of the volume, in equal ratios, of uneven shape."""
        mesh, random = self.problem.heart.mesh, np.random.default_rng(seed)
        cases = []
        for number, size in enumerate(np.geomspace(0.01, 0.65, count)):
            wall = list(_WALLS)[number % len(_WALLS)]
            segment = _WALLS[wall][random.integers(len(_WALLS[wall]))]
            middle = segment_centre(mesh, self.segments, segment, np.arange(len(mesh.points)))
            centre = np.asarray(middle) + random.uniform(-5, 5, 3)
            stretch = random.uniform(0.75, 1.33, 3)
            infarct = Infarct(tuple(centre.tolist()), float(size), 0.0, tuple(stretch.tolist()))
            cases.append(Case(f"{number + 1:02}", wall, (infarct,), 1000 * seed + number))
        return cases


def healthy_cases(seed: int = BENCHMARK_SEED, count: int = 10) -> list[Case]:
    return [Case(f"healthy{k + 1:02}", "none", (), 1000 * seed + 500 + k) for k in range(count)]
