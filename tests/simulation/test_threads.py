"""Threads change no bit of any sweep, on meshes large enough to be shared."""

import numpy as np
import pytest

from defib import Ball, Heart, Monodomain, slab
from defib.fem.space import Space
from defib.kernels.box import BoxSolver
from defib.kernels.cholesky import Cholesky, dissect
from defib.kernels.sparse import SparseRows
from defib.kernels.threads import Threads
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


@pytest.mark.parametrize("cells", [(150, 120), (45, 19, 18)])
def test_the_direct_solvers_in_pieces(cells):
    space = Space(slab(np.multiply(cells, 1.0), cells))
    mass, stiffness = map(space.in_user_order, (space.mass, space.stiffness(np.eye(len(cells)))))
    matrix, x = (mass + stiffness).sorted_indices(), np.sin(np.arange(mass.shape[0]))
    dissection = dissect(matrix, space.mesh.points, np.arange(0))
    order, ones = dissection.order, np.ones(len(cells))

    def solutions(threads):
        box = BoxSolver(cells, ones, ones, False, threads)
        box.solve(solution := box.apply_mass(box.to_local(x)))
        yield box.to_user(solution)
        if len(cells) == 2:
            solve = Cholesky(matrix[order][:, order], dissection, threads)
            yield solve((SparseRows(mass, threads) @ x)[order])[np.argsort(order)]

    for one, three in zip(solutions(Threads()), solutions(Threads(3)), strict=True):
        assert np.array_equal(one, three)
        assert np.abs(matrix @ one - mass @ x).max() < 1e-12
