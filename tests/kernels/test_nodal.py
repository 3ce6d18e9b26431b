"""Compiled nodal maps against NumPy, and derivatives of recorded arithmetic against differences."""

import numpy as np
import pytest

from defib import CellModel
from defib.cells.derivatives import adjoints, tangents
from defib.cells.functions import where
from defib.cells.rush_larsen import STEP, rush_larsen
from defib.cells.switches import blend_jumps
from defib.cells.term import FUNCTIONS, apply, as_term, evaluate, parameter, state
from defib.kernels import nodal
from defib.kernels.nodal_code import NodalMap
from defib.simulation.split_scheme import nodal_map

x, y, n = state("x"), state("y"), parameter("n")
TERMS = (
    *(apply(name, x * y / 2) for name in FUNCTIONS),
    (x - 2) ** n,
    x**y,
    y**-3 / n + x / y + (1 - x) / y,
    where((x < 0.5) & ~(y <= 0.3) | (n == 7), -x * y, y * y),
    # Where they are not taken, these branches are NaN.
    where(x > 0.5, apply("sqrt", x - 0.5) * y + where(y < x, apply("log", x - y), x), y),
    where(n > 2, x, y),
)


def both(nodal_map, numbers, *arrays):
    results = np.empty((2, len(nodal_map.outputs), nodes := arrays[0].shape[1]))
    nodal.compiled(nodal_map, numbers, nodes)(*arrays, results[0])
    nodal.interpreted(nodal_map, numbers)(*arrays, results[1])
    return results


@pytest.mark.parametrize(("nodes", "exponent"), [(3, 3.0), (8, 3.0), (101, 3.0), (101, -2.0)])
def test_every_operation_matches_numpy(nodes, exponent):
    values = np.random.default_rng(0).uniform(0.05, 1.3, (2, nodes))
    np.testing.assert_allclose(
        *both(NodalMap(((x, y),), TERMS), {n: exponent}, values), 1e-13, 1e-15
    )


def test_exp_and_log_hold_over_their_whole_range():
    wide = np.linspace(-690, 690, 4001)
    values = np.array([wide, np.exp(wide)])
    values[:, :3] = [np.nan, 0, 1], [np.nan, 0, -1]
    own, numpy = both(NodalMap(((x, y),), (apply("exp", x), apply("log", y))), {}, values)
    assert np.nanmax(abs(own[0] / numpy[0] - 1) / (4 + abs(values[0]))) < 3e-16
    np.testing.assert_allclose(own[1], numpy[1], rtol=1e-15)
    assert np.isnan(own[0, 0])


def test_tangents_and_adjoints_match_differences_even_beside_nan():
    random = np.random.default_rng(1)
    at = dict(zip((x, y), random.uniform(0.05, 1.3, (2, 50)), strict=True)) | {n: 3.0}
    weights = random.normal(size=len(TERMS))
    backward = evaluate(adjoints(TERMS, list(map(as_term, weights)), (x, y)), at)
    for leaf, total in zip((x, y), backward, strict=True):
        ahead, behind = (
            np.array(evaluate(TERMS, at | {leaf: at[leaf] + h})) for h in (1e-6, -1e-6)
        )
        forward = np.broadcast_arrays(*evaluate(tangents(TERMS, {leaf: as_term(1)}), at))
        np.testing.assert_allclose(forward, (ahead - behind) / 2e-6, 1e-6, 1e-6)
        np.testing.assert_allclose(total, weights @ forward, 1e-12)


@pytest.mark.parametrize("which", [(), (True,), (True, ())])
def test_tables_agree_with_the_formulas_at_switches_and_beyond_their_ends(which):
    cell = CellModel.named("luo-rudy-1991").with_shock_currents()
    numbers = {parameter(key): value for key, value in cell.values().items()} | {STEP: 0.05}
    random, step = np.random.default_rng(3), nodal_map(cell, (), *which)
    potentials = [*random.uniform(-160, 130, 4000), *np.arange(-150, 120, 0.5), -900, 900, np.nan]
    arrays = [random.uniform(0.1, 1, (len(rows), len(potentials))) for rows in step.inputs]
    arrays[1][0] = potentials
    own, numpy = both(step, numbers, *arrays)
    np.testing.assert_allclose(own[:, :-1], numpy[:, :-1], 1e-9, 1e-11)
    assert np.isnan(own[0, -1])
    # A node's result must not depend on which others share its vector.
    shifted, _ = both(step, numbers, *(array[:, 1:] for array in arrays))
    np.testing.assert_array_equal(shifted, own[:, 1:])


def test_only_jumps_whose_branches_hold_are_blended():
    cell, V = CellModel.named("luo-rudy-1991"), state("V")
    jump = where(V >= -30, 3.0, where(V < -30, 1.0, np.nan))
    kept = [
        where(V < -30, -30, V),
        where(V > -30, apply("sqrt", where(V > -30, V + 30, 1)), 5.0),
        where(V < -30, 1 / (V + 28.999), 5.0),
        where(state("m") < 0.5, 1.0, 2.0),
    ]
    blended, *others = blend_jumps(cell, [jump, *kept])
    assert all(new is old for new, old in zip(others, kept, strict=True))
    (values,) = evaluate([blended], {V: np.array([-32.001, -31.99, -30, -28.01, -27.999])})
    assert values == pytest.approx([1, 1, 2, 3, 3], abs=1e-6) and values[1] > 1 == values[0]


def test_pores_grow_though_they_hardly_decay():
    cell = CellModel.named("luo-rudy-1991").with_shock_currents()
    states = [700.0, *cell.rest[1:]]
    (pores,) = evaluate(rush_larsen(cell)[-1:], cell.leaves(states) | {STEP: 0.01})
    assert pores - states[-1] == pytest.approx(0.01 * cell.rates(states)[-1], rel=1e-9)


@pytest.mark.parametrize("name", ["mahajan_2008", "ohara_rudy_2011_endo"])
def test_the_transposed_step_of_an_imported_model_matches_numpy(shared_data, name):
    cell = CellModel.from_cellml(shared_data / "cellml" / f"{name}.cellml")
    numbers = {parameter(key): value for key, value in cell.values().items()} | {STEP: 0.02}
    states = np.array([*cell.pace(400.0, 1).states.values()])[:, ::20]
    weights = np.random.default_rng(2).normal(size=states.shape) / abs(states).max(axis=1)[:, None]
    own, numpy = both(nodal_map(cell, (), True), numbers, states[:0], states, weights[:1], weights)
    assert np.all(abs(own - numpy).max(axis=1) <= 1e-9 * abs(numpy).max(axis=1))
