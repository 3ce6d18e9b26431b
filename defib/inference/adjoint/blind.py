"""Benchmark cases whose data come from a model that the estimator does not know."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from defib.base.arrays import Booleans, Floats
from defib.cells import MITCHELL_SCHAEFFER
from defib.fem.lead_field import torso_lead_fields
from defib.geometry.biventricle import biventricle
from defib.geometry.torso import VEST_NAMES, Torso
from defib.geometry.ventricles import find_anatomy
from defib.inference import leads
from defib.inference.cases import NOISE_DB, Bench, Case
from defib.inference.problem import HEALTHY, SCAR, ForwardProblem, Heart, Leads
from defib.inference.simulator import Simulator
from defib.inference.synthetic import Infarct, add_noise
from defib.inference.ventricles import epicardial_sites

#: Figures are reported on the cases of this seed; the method is tuned on other seeds only.
BLIND_SEED = 7001
FINE_MM = 2.5
VELOCITY_ERROR = 0.1
ELECTRODE_ERROR_MM = 5.0
LUNG_CONDUCTIVITY = 0.05
SITES = 300
#: In scar, the Mitchell–Schaeffer inward current is too weak to excite: τ_in > τ_out / 4.
SCAR_TAU_IN = 2.0
_KINDS = ("transmural", "subendocardial", "double", "transmural", "subepicardial", "double")


@dataclass(frozen=True)
class BlindCase:
    case: Case
    kind: str
    #: The true conduction velocity over the one that the estimator is told.
    speed: float


class BlindBench:
    """The benchmark's ventricles on a mesh twice as fine, in a torso with lungs."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._coarse = bench.problem.heart.mesh
        self._torso = Torso.around(self._coarse, find_anatomy(self._coarse).axes)
        self._fine = Heart(biventricle(FINE_MM))
        self._anatomy = find_anatomy(self._fine.mesh)

    def cases(self, seed: int = BLIND_SEED, count: int = 12) -> list[BlindCase]:
        """Scars of 2 to 25 % of the volume; those in half of the wall are half as large."""
        places = self._bench.cases(seed, 2 * count)
        random, cases = np.random.default_rng([seed, 2]), []
        for number, size in enumerate(np.geomspace(0.02, 0.25, count)):
            kind, place = _KINDS[number % len(_KINDS)], places[(number + number // 6) % count]
            first = place.infarcts[0]
            infarcts: tuple[Infarct, ...] = (replace(first, size=size),)
            if kind == "double":
                others = [case.infarcts[0] for case in places[count:]]
                gaps = [np.linalg.norm(np.subtract(o.centre, first.centre)) for o in others]
                second = others[random.choice(np.argsort(gaps)[len(gaps) // 2 :])]
                infarcts = replace(first, size=0.6 * size), replace(second, size=0.4 * size)
            case = Case(f"{number + 1:02}", place.wall, infarcts, 1000 * seed + number)
            cases.append(BlindCase(case, kind, 1 + VELOCITY_ERROR * random.choice([-1, 1])))
        return cases

    def healthy(self, seed: int = BLIND_SEED, count: int = 5) -> list[BlindCase]:
        return [
            BlindCase(
                Case(f"healthy{k + 1:02}", "none", (), 1000 * seed + 500 + k),
                "healthy",
                1 + VELOCITY_ERROR * (-1) ** k,
            )
            for k in range(count)
        ]

    def truth(self, blind: BlindCase) -> Floats:
        """On the estimator's mesh: scar where the nearest fine node is."""
        nearest = KDTree(self._fine.mesh.points).query(self._coarse.points)[1]
        return np.where(self._scar(blind)[nearest], SCAR, HEALTHY)

    def ecg(self, blind: BlindCase) -> Floats:
        """The vest's leads, each electrode slid along the skin in a direction of its own."""
        random = np.random.default_rng([blind.case.seed, 3])
        electrodes = self._torso.electrodes()
        places = np.array(list(electrodes.values()))
        patches = places[KDTree(places).query(places, 7)[1]]
        skin = np.linalg.svd(patches - patches.mean(axis=1, keepdims=True))[2]
        turns = random.uniform(0, 2 * np.pi, (len(places), 1))
        places += ELECTRODE_ERROR_MM * (np.cos(turns) * skin[:, 0] + np.sin(turns) * skin[:, 1])
        heart = self._heart(blind)
        moved = dict(zip(electrodes, places, strict=True))
        vest = self._torso_leads(heart, moved, 26, LUNG_CONDUCTIVITY)
        scatter = random.uniform(-1, 1, len(heart.mesh.points))
        excitability = np.where(self._scar(blind), SCAR + 0.051 * scatter, HEALTHY)
        return self._measure(blind, heart, vest, excitability)

    def action_potentials(self, blind: BlindCase) -> Floats:
        """Of Mitchell–Schaeffer cells, at the epicardial sites."""
        heart = replace(self._heart(blind), cell=MITCHELL_SCHAEFFER, estimated="tau_in")
        tau_in = np.where(self._scar(blind), SCAR_TAU_IN, heart.cell.values()["tau_in"])
        return self._measure(blind, heart, leads.site_leads(heart, self._sites), tau_in)

    def with_plain_torso(self) -> ForwardProblem:
        """For the estimator: a coarser torso without lungs, and the electrodes where planned."""
        heart, electrodes = self._bench.problem.heart, self._torso.electrodes()
        vest = self._torso_leads(heart, electrodes, 18, leads.BODY_CONDUCTIVITY)
        return replace(self._bench.problem, leads=vest)

    def with_sites(self) -> ForwardProblem:
        """For the estimator: Aliev–Panfilov cells, read at the nodes nearest the sites."""
        problem = self._bench.problem
        return replace(problem, leads=leads.site_leads(problem.heart, self._sites))

    @cached_property
    def _sites(self) -> dict[str, Floats]:
        return epicardial_sites(self._fine.mesh, self._anatomy, SITES)

    def _heart(self, blind: BlindCase) -> Heart:
        along, across = self._fine.velocity
        return replace(self._fine, velocity=(blind.speed * along, blind.speed * across))

    def _scar(self, blind: BlindCase) -> Booleans:
        points, anatomy = self._fine.mesh.points, self._anatomy
        scar = np.zeros(len(points), dtype=bool)
        for infarct in blind.case.infarcts:
            scar |= infarct.severity(points, self._fine.volumes) > 0
        # The septum counts as the left ventricle's wall, with its right side outermost.
        free_wall = np.setdiff1d(anatomy.right_endocardium, anatomy.right_septum)
        inward, outward = (
            KDTree(points[np.concatenate(surfaces)]).query(points)[0]
            for surfaces in (
                (anatomy.left_endocardium, free_wall),
                (anatomy.epicardium, anatomy.right_septum),
            )
        )
        layers = {"subendocardial": inward <= outward, "subepicardial": outward <= inward}
        return scar & layers.get(blind.kind, True)

    def _torso_leads(
        self, heart: Heart, electrodes: dict[str, Floats], cells_across: int, lungs: float
    ) -> Leads:
        torso = self._torso.mesh(cells_across)
        names, weights = leads.lead_weights(list(electrodes), VEST_NAMES)
        in_lungs = torso.tags == torso.tag_names["lungs"]
        conductivity = np.where(in_lungs, lungs, leads.BODY_CONDUCTIVITY)
        fields = torso_lead_fields(torso, conductivity, electrodes, weights, heart.mesh.points)
        return Leads(names, leads.ecg_transfer(heart, fields))

    def _measure(self, blind: BlindCase, heart: Heart, read: Leads, values: Floats) -> Floats:
        problem = replace(self._bench.problem, heart=heart, leads=read, step_ms=0.1)
        return add_noise(Simulator(problem).signals(values), NOISE_DB, blind.case.seed)
