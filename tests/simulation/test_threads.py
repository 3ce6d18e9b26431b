"""Threads change no bit of any sweep, on meshes large enough to be shared."""

import numpy as np
import pytest

from defib import Ball, Heart, Monodomain, slab
from defib.simulation.discretisation import Discretisation
from defib.simulation.shock import Shock
from defib.simulation.stepper import make_stepper


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_threads_change_no_bit_and_the_pieces_no_answer(cell_type):
    mesh = slab((13, 13.5), (130, 135), cell_type)
    heart, (x, y) = Heart(mesh, "aliev-panfilov", Monodomain(0.01, 0.004)), mesh.points.T
    initial = np.array([0.5 + 0.5 * np.sin(2 * x + y), 0.02 * y])
    pulse, direction = 0.02 * np.random.default_rng(0).normal(size=(2, 3, 1))

    def answers(**options):
        discretisation = Discretisation(mesh, tolerance=1e-12, **options)
        stepper = make_stepper(heart, discretisation, 0.5)
        shock = Shock(stepper, initial, discretisation.load([Ball((6, 6), 4)])[None], 3)
        yield stepper.operators.to_user(shock.state(pulse)[3])
        yield shock.gradient(pulse)
        yield shock.hessian_action(pulse, direction)

    one = list(answers())
    assert all(map(np.array_equal, one, answers(threads=3)))
    assert np.abs(one[0] - next(answers(path="petsc"))).max() < 1e-9
