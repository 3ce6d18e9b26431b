"""Conductivities in S/m and stimuli in µA."""

import numpy as np
import pytest

import defib
from defib import Heart, InputError, Monodomain, Patch, Stimulus
from defib.simulation.scenario import varied


@pytest.mark.parametrize(("unit", "per_cm"), [("cm", 1), ("mm", 10), ("um", 1e4)])
def test_siemens_become_diffusivities_in_any_length_unit(unit, per_cm):
    mesh = defib.slab((2, 1), (2, 1), unit=unit)
    conduction = Monodomain(0.12, 0.012, unit="S/m", chi=200, capacitance=2)
    heart = Heart(mesh, "rogers-mcculloch", conduction)
    assert heart.diffusivity.tensor(mesh) == pytest.approx(per_cm**2 * np.diag([3e-3, 3e-4]))
    assert varied(heart, {"along": 0.24}, {}).diffusivity.along == pytest.approx(6e-3 * per_cm**2)
    for own in (0.04, Monodomain(0.04, unit="S/m"), Monodomain(1e-3 * per_cm**2)):
        patched = heart.replace(patches=[Patch(defib.Box((0, 0), (1, 1)), conduction=own)])
        assert patched.diffusivity.along == pytest.approx(per_cm**2 * np.array([1e-3, 3e-3]))


def test_stimuli_in_microamperes_follow_the_membrane():
    mesh, area = defib.slab((2, 1), (2, 1)), defib.Box((0, 0), (1, 1))
    heart = Heart(mesh, "rogers-mcculloch", Monodomain(0.1, chi=1000, capacitance=2))
    assert Stimulus(area, 50_000, 2, unit="uA/cm3").rate(heart.on(mesh.refined())) == 25
    assert Stimulus(area, 50, 2, unit="µA/cm²").rate(heart) == 25
    with pytest.raises(InputError, match="needs a potential in mV"):
        Stimulus(area, 50, 2, unit="uA/cm2").rate(Heart(mesh, "mitchell-schaeffer", 0.1))
