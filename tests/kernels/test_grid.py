"""The grid's own quadrature and loops against the general mesh's 3 × 3 Gauss points."""

from dataclasses import replace

import numpy as np
import pytest
import sympy

from defib.base.forms import Equation, Form, Integral
from defib.geometry.slab import slab
from defib.kernels.grid import GridOperators
from defib.kernels.grid_rules import GAUSS, LOBATTO, SIMPSON, Splitter
from defib.simulation.discretisation import Discretisation

x, y, z, a, first, second = sympy.symbols("x y z a first second")
CONDUCTIVITY = np.array([[0.02, 0.004], [0.004, 0.01]])
# One block and many; rows shorter than a vector, longer than a block, and ending with one.
CELLS = [(1, 1), (2, 300), (15, 63), (40, 37), (90, 85), (1100, 1)]
INTEGRANDS = {
    "merged sums": (x**2 * (y + z) + a * x * (y + z) + y - 2 * z + x * y, a * y * (x + z) + 1),
    "highest exact degree": (x**2 * y * z - a * z**3, sympy.S.Zero),
    "beyond it": (x**5 + y, a + 0 * x),
    "functions": (sympy.exp(-a * x) * sympy.log(y) + sympy.tanh(z) / x, y**a + sympy.sqrt(z)),
}


def both_operators(cells):
    mesh = slab((0.1 * cells[0], 0.13 * cells[1]), cells)
    grid, general = (
        Discretisation(each).operators(CONDUCTIVITY, 0.3, {"a": 1.7})
        for each in (mesh, replace(mesh, grid=None))
    )
    assert isinstance(grid, GridOperators) and not isinstance(general, GridOperators)
    values = np.random.default_rng(0).uniform(0.5, 2, (3, len(mesh.points)))
    return [
        (each, dict(zip("xyz", each.to_local(values), strict=True))) for each in (grid, general)
    ]


@pytest.mark.parametrize(
    ("name", "cells"),
    [("merged sums", cells) for cells in CELLS] + [(name, (40, 37)) for name in INTEGRANDS],
)
def test_forms_agree(name, cells):
    one, other = INTEGRANDS[name]
    integrals = Integral(first, one, a * (y + z) - x), Integral(second, other)
    form = Form((first + x * second, second / y), integrals)
    on_grid, on_mesh = (
        [operators.to_user(result) for result in operators.compile(form)(fields)]
        for operators, fields in both_operators(cells)
    )
    np.testing.assert_allclose(on_grid, on_mesh, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize("single", [frozenset(), frozenset("x")])
def test_linear_solves_agree(cells, single):
    weight, answers = y**2 + a * z, []
    form = Form((first,), (Integral(first, (1 + weight) * x - y, 0.3 * x),))
    for operators, fields in both_operators(cells):
        start = np.zeros(operators.size, operators.single_type if single else float)
        solver = operators.solver(Equation(form, "x", weight), start, 1e-5, single)
        (solution,) = solver.add(fields, None)
        assert solver.finish() == 0
        answers.append(operators.to_user(solution))
    # One solve is trusted with this tolerance unchecked, so a wrong matrix would show.
    np.testing.assert_allclose(*answers, rtol=2e-4)


def test_processors_with_short_vectors_get_the_same_numbers(most_vector_bytes):
    test_forms_agree("merged sums", (40, 37))
    for single in (frozenset(), frozenset("x")):
        test_linear_solves_agree((40, 37), single)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_sparse_products_match_dense_ones(dtype):
    operators, _ = both_operators((40, 37))[0]
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(3, operators.size)) * (rng.random((3, operators.size)) < 0.1)
    vectors = rng.normal(size=(5, operators.size)).astype(dtype)
    np.testing.assert_allclose(operators.sparse_dot(rows)(list(vectors)), vectors @ rows.T)


def test_terms_take_the_cheapest_exact_rule():
    splitter = Splitter("xyz")
    pieces = splitter.split(x**2 * (y + z) + a * x + y * z, tests=1)
    ((total, parts),) = splitter.sums.items()
    assert parts == y + z
    assert pieces == {LOBATTO: x**2 * total + a * x, SIMPSON: y * z}
    assert splitter.split(x**4, tests=2) == {GAUSS: x**4}
