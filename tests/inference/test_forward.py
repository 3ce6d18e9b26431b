from dataclasses import replace

import numpy as np
import pytest

from defib import Heart, Monodomain
from defib.base.errors import DefibWarning, InputError
from defib.geometry.slab import slab
from defib.heart.resolution import warn_if_unresolved
from defib.inference import lead_fields as leads
from defib.inference.beat_solver import BeatSolver
from defib.inference.forward import ForwardProblem, LeadMatrix, stiffness
from defib.inference.sensitivity import cell_sensitivity
from defib.inference.stepping import choose_stepping
from defib.inference.ventricles import pacing_site


def heart_on(mesh, along=0.8, across=0.4):
    return Heart(mesh, "aliev-panfilov", Monodomain(along, across, unit="m/s"))


def strip(spacing, unit="mm", scale=1.0, along_fibres=True):
    size = np.array([100, 2 * spacing]) * scale
    mesh = slab(size, [round(100 / spacing), 2], "triangle", unit)
    heart = heart_on(mesh if along_fibres else replace(mesh, fibres=mesh.fibres[:, ::-1]))
    sites = {name: scale * np.array([x, spacing, 0]) for name, x in (("near", 40), ("far", 80))}
    beat = (pacing_site(mesh, (0, 0), 12 * scale),)
    return ForwardProblem(heart, (beat,), leads.site_leads(heart, sites), 250, 0.5)


def healthy_signals(problem):
    return BeatSolver(problem).signals(np.full(len(problem.heart.volumes), 0.15))


def speed(problem):
    near, far = (problem.times[np.argmax(v > 0.5)] for v in healthy_signals(problem)[0])
    return 40 / (far - near)


def test_waves_have_the_stated_velocities_in_any_unit():
    assert speed(strip(1)) == pytest.approx(0.8, rel=0.03)
    assert speed(strip(1, "cm", 0.1)) == pytest.approx(0.8, rel=0.03)
    assert speed(strip(1, along_fibres=False)) == pytest.approx(0.4, rel=0.03)


@pytest.mark.parametrize("spacing", [2.5, 5, 100 / 16, 100 / 14, 10])
def test_a_mesh_gets_a_warning_if_it_slows_the_front_by_a_fifth(spacing, recwarn):
    problem = replace(strip(spacing, along_fibres=False), duration_ms=600, step_ms=0.05)
    points = problem.heart.mesh.points
    sites = {str(k): np.append(points[np.abs(points[:, 0] - k).argmin()], 0) for k in (40, 80)}
    near, far = healthy_signals(replace(problem, leads=leads.site_leads(problem.heart, sites)))[0]
    delay = 0.5 * (np.argmax(far > 0.5) - np.argmax(near > 0.5))
    warn_if_unresolved(problem.heart.front, problem.heart.mesh, {})
    assert bool(recwarn.list) == ((sites["80"] - sites["40"])[0] / delay < 0.8 * 0.4)


def test_scar_stops_the_wave():
    problem = strip(1)
    scar = np.where(np.abs(problem.heart.mesh.points[:, 0] - 65) < 15, 0.5, 0.15)
    near, far = BeatSolver(problem).signals(scar)[0].max(axis=1)
    assert near > 0.9 > 0.5 > far


def test_a_sliver_costs_a_little_mass_and_no_steps():
    whole = strip(2.5)
    points = whole.heart.mesh.points.copy()
    points[41 + 22, 0] += 2.48
    problem = replace(whole, heart=heart_on(replace(whole.heart.mesh, points=points, grid=None)))
    stepping, matrix = choose_stepping(problem), stiffness(problem.heart)
    unscaled = np.linalg.eigvals(matrix.toarray() / problem.heart.volumes[:, None]).real.max()
    assert stepping.step_ms > 2 / unscaled
    assert 0 < stepping.added_mass <= 0.01
    assert np.abs(np.linalg.eigvals(stepping.diffusion(matrix).toarray())).max() < 1 + 1e-9
    assert speed(problem) == pytest.approx(speed(whole), rel=0.03)


def test_wilson_and_goldberger_terminals():
    names, weights = leads.lead_weights(["V1", "ll", "RA", "LA"])
    v1, leg, right, left = potentials = np.array([3.0, 5.0, -7.0, 11.0])
    assert dict(zip(names, weights @ potentials, strict=True)) == pytest.approx(
        {
            "I": left - right,
            "II": leg - right,
            "III": leg - left,
            "aVR": right - (left + leg) / 2,
            "aVL": left - (right + leg) / 2,
            "aVF": leg - (left + right) / 2,
            "V1": v1 - (left + right + leg) / 3,
        }
    )
    with pytest.raises(InputError, match=r"unknown lead 'V2'.*need RA, LA, LL and V1 to V6"):
        leads.choose_leads(names, ["V2"])


def test_a_far_electrode_sees_a_dipole_and_nothing_of_a_uniform_potential():
    heart = heart_on(slab([4, 4, 4], [3, 3, 3], "tetrahedron"))
    field = leads.unbounded_lead_fields(np.array([[202.0, 2, 2]]), heart.mesh.points, 0.2)
    transfer = leads.ecg_transfer(heart, field)
    approaching = 1 - heart.mesh.points[:, 0] / 4
    moment = 0.24 * 100 / 4 * 4**3
    assert transfer @ approaching == pytest.approx(moment / (4 * np.pi * 0.2 * 200**2), rel=1e-3)
    assert abs(transfer.sum()) < 1e-12 * np.abs(transfer).sum()


def test_low_rank_leads_match_the_full_matrix_for_each_beat_and_any_threads():
    base = strip(2.5)
    points, nodes = base.heart.mesh.points, len(base.heart.volumes)
    places = np.column_stack([np.linspace(0, 100, 40), np.full(40, 60), np.zeros(40)])
    transfer = leads.ecg_transfer(base.heart, leads.unbounded_lead_fields(places, points, 0.2))
    beats = (base.beats[0], (pacing_site(base.heart.mesh, (100, 0), 12, 10.2),))
    ecg = replace(base, beats=beats, sample_ms=5, leads=LeadMatrix(("",) * 40, transfer))
    everywhere = {str(k): np.append(point, 0) for k, point in enumerate(points)}
    potentials = healthy_signals(replace(ecg, leads=leads.site_leads(base.heart, everywhere)))
    exact = transfer @ potentials
    assert np.linalg.norm(healthy_signals(ecg) - exact) < 2e-3 * np.linalg.norm(exact)

    def energies(threads):
        return BeatSolver(ecg, threads=threads).map(
            lambda signals: (signals**2).sum(axis=(1, 2, 3)),
            lambda k: np.full(nodes, 0.15 + k / 200),
            37,
        )

    np.testing.assert_array_equal(energies(1), energies(3))
    assert energies(1)[0] == pytest.approx((exact**2).sum(), rel=2e-3)


def test_a_pacing_site_off_the_mesh_is_refused():
    with pytest.raises(InputError, match="holds no node; the nearest is 20"):
        pacing_site(strip(5).heart.mesh, (-20, 0), 5)


def test_the_action_potential_is_most_sensitive_to_a():
    averages = {name: spread.mean() for name, (_, spread) in cell_sensitivity({})[1].items()}
    assert max(averages, key=averages.get) == "a"
    assert min(averages.values()) > 0


def test_a_missing_limb_changes_the_reference_and_says_so():
    with pytest.warns(DefibWarning, match="no electrode is named LA,"):
        names, weights = leads.lead_weights(["V1", "LL", "RA"])
    assert names == ("V1", "LL", "RA")
    np.testing.assert_allclose(weights, np.eye(3) - 1 / 3)
