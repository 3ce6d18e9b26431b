"""The eikonal beat and its conductor, against finite differences and known solutions."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import defib
from defib.geometry.biventricle import bare_biventricle
from defib.geometry.measures import node_volumes
from defib.inference.clinical.beat import BeatModel, EikonalBeat
from defib.inference.clinical.conductor import LeadFields, scattered_field
from defib.inference.clinical.muscle import Muscle
from defib.inference.clinical.prior import repolarisation_prior, scar_prior, textbook_prior
from defib.inference.lead_fields import ecg_transfer, fields_behind
from defib.kernels.eikonal import arrive


@pytest.fixture(scope="module")
def muscle():
    return Muscle(*bare_biventricle(9.0), 6.0)


def test_arrival_is_the_shortest_path():
    graph = sparse.random(200, 200, 0.05, "csr", random_state=1)
    onsets = np.where(np.arange(200) < 3, [0.0, 0.2, 0.1] + [0] * 197, np.inf)
    expected = (onsets[:3, None] + dijkstra(graph, indices=range(3))).min(axis=0)
    assert np.allclose(arrive(graph, graph.data, np.ones(200), onsets).times, expected)


@pytest.mark.parametrize("rests", [False, True])
def test_slopes_match_finite_differences(muscle, rests):
    random = np.random.default_rng(0)
    fields = LeadFields(muscle.points.T / 50, random.normal(size=(7, 3, len(muscle.points))) / 100)
    model = BeatModel(muscle, fields, np.ones((3, 1)), rests)
    scar = scar_prior(muscle.points[muscle.middle("mid_anterior")])
    prior = textbook_prior() | repolarisation_prior(280) | scar
    unknowns = {k: m + 0.3 * sd * random.normal(size=len(m)) for k, (m, sd) in prior.items()}
    times = np.arange(0.0, 360.0, 8.0)
    slopes = EikonalBeat(model, unknowns, times).slopes
    for name, (_, sd) in prior.items():
        step = 1e-6 * sd * random.normal(size=len(sd))
        ahead, behind = (
            EikonalBeat(model, unknowns | {name: unknowns[name] + s}, times).signals
            for s in (step, -step)
        )
        miss = np.linalg.norm((ahead - behind) / 2 - slopes[name] @ step)
        # The scar's leave out the nodes far from its border.
        assert miss < (0.02 if name == "scar" else 1e-4) * np.linalg.norm(slopes[name] @ step), name


def test_a_ball_of_blood_weakens_the_field_within_it_as_maxwell_found():
    places = np.indices((47, 47, 47)) - 23.0
    ball = np.clip(8.5 - np.linalg.norm(places, axis=0), 0, 1)
    total = places[0] + scattered_field(1 + 2.25 * ball, places[0])
    assert (total[25, 23, 23] - total[21, 23, 23]) / 4 == pytest.approx(3 / (2 + 3.25), rel=0.06)


def test_a_coarsened_muscle_keeps_its_volume_and_its_dipole():
    mesh, anatomy = bare_biventricle(3.5)
    coarse = Muscle(mesh, anatomy, 6.0)
    assert len(coarse.points) < len(mesh.points) / 3
    assert coarse.volumes.sum() == pytest.approx(node_volumes(mesh).sum())
    wave = np.tanh((coarse.mesh_points @ [0.6, 0, 0.8] - 5) / 15)
    slope = node_volumes(mesh) @ (1 - wave**2) / 15 * np.array([0.6, 0, 0.8])
    dipole = (coarse.gradient @ coarse.points).T @ (coarse.gradient @ wave[coarse.nodes])
    assert np.linalg.norm(dipole - slope) < 0.03 * np.linalg.norm(slope)


def test_a_transfer_matrix_gives_back_its_lead_fields(muscle):
    heart = defib.Heart(muscle.mesh, "aliev-panfilov", defib.Monodomain(2.0, 0.5))
    fields = np.cos(muscle.points.T / 40)
    found = fields_behind(heart, ecg_transfer(heart, fields))
    assert np.allclose(found, 100 * 0.24 / 2.0 * (fields - fields[:, :1]))
