"""Electrodes in the wrong unit, and recordings against another reference."""

from dataclasses import replace

import numpy as np
import pytest

import defib
from defib import DefibWarning, EcgRecording, EstimateProblem, Leads
from defib.geometry.torso import Torso
from defib.inference.placement import check_electrodes, check_sites
from defib.inference.ventricles import Landmarks

pytestmark = pytest.mark.filterwarnings("ignore:the mesh cannot resolve")
LIMBS, CHEST = ["RA", "LA", "LL"], [f"V{k}" for k in range(1, 7)]
VEST = [f"B{k}" for k in range(1, 121, 9)]


@pytest.fixture(scope="module")
def heart(coarse_problem):
    return coarse_problem.heart


@pytest.fixture(scope="module")
def places(heart):
    return Torso.around(heart.mesh, Landmarks(heart.mesh).anatomy.axes).electrodes()


@pytest.mark.parametrize("names", [LIMBS + CHEST, CHEST, VEST])
@pytest.mark.parametrize("origin", [0, 400])
@pytest.mark.parametrize("factor", [1e-3, 1 / 25.4, 0.1, 1, 10, 1e3])
def test_electrodes_in_another_unit_get_a_warning(heart, places, names, origin, factor, recwarn):
    mesh = replace(heart.mesh, points=heart.mesh.points + origin)
    check_electrodes(mesh, {name: factor * (places[name] + origin) for name in names})
    assert ["`x (cm)`" in str(each.message) for each in recwarn] == [True] * (factor != 1)


def test_one_stray_electrode_is_named_and_an_ankle_is_not(heart, places, recwarn):
    check_electrodes(heart.mesh, places | {"LL": 5 * places["LL"]})
    assert not recwarn.list
    for stray in (heart.mesh.points.mean(axis=0), 100 * places["V3"]):
        with pytest.warns(DefibWarning, match=": V3, and the heart spans"):
            check_electrodes(heart.mesh, places | {"V3": stray})


def test_sites_in_another_unit_get_a_warning(recwarn):
    sheet, sites = defib.slab([60, 40], [12, 8]), np.random.default_rng(0).uniform(0, 40, (20, 3))
    check_sites(sheet, dict(enumerate(sites * [1, 1, 0])))
    assert not recwarn.list
    with pytest.warns(DefibWarning, match="the 20 sites fall on only"):
        check_sites(sheet, dict(enumerate(sites * [0.1, 0.1, 0])))


@pytest.fixture(scope="module")
def potentials(heart, places):
    """Of every electrode, in a healthy beat."""
    renamed = {f"at {name}": place for name, place in places.items()}
    ecg = defib.simulate_ecg(heart, Leads(renamed), interval=8, step=1)
    return dict(zip(places, ecg.signals[0], strict=True))


@pytest.mark.parametrize(
    ("electrodes", "recorded", "against", "stated", "centred"),
    [
        (CHEST, CHEST, LIMBS, None, 6),
        (CHEST, CHEST[1:], LIMBS, None, 5),
        (LIMBS + CHEST, CHEST, LIMBS, None, 0),
        (LIMBS + CHEST, CHEST, CHEST, None, 6),
        (LIMBS + CHEST, CHEST, ["LL"], "mean", 6),
        (LIMBS + VEST, VEST, ["LL"], None, 14),
        (LIMBS + VEST, VEST, LIMBS, "wilson", 0),
        (LIMBS + CHEST + VEST, CHEST + VEST, LIMBS, None, 14),
        (VEST, VEST, ["RA"], None, 14),
    ],
)
def test_a_recording_and_the_model_share_their_reference(
    heart, places, potentials, electrodes, recorded, against, stated, centred, recwarn
):
    reference = np.mean([potentials[name] for name in against], axis=0)
    signals = [potentials[name] - reference for name in recorded]
    ecg = EcgRecording(signals, rate_hz=125, names=recorded, scale=1, reference=stated)
    leads = Leads({name: places[name] for name in electrodes}, use=recorded)
    quick = {"method": "adaptive", "options": {"evaluations": 1}, "interval": 8, "step": 1}
    estimate = EstimateProblem(heart, leads, ecg, **quick).solve()
    assert estimate.summary["recordings"][0].get("leads_against_mean", 0) == centred
    assert estimate.summary["unexplained"] < 1e-3
    assert any("no Wilson's terminal" in str(w.message) for w in recwarn) == (electrodes == CHEST)


def test_a_lone_lead_cannot_lose_its_reference_and_says_so(heart, places, potentials):
    ecg = EcgRecording([potentials["V2"]], rate_hz=125, names="V2")
    with pytest.warns(DefibWarning, match="'V2' is taken to have the model's reference"):
        EstimateProblem(heart, Leads({name: places[name] for name in CHEST}, use="V2"), ecg)
