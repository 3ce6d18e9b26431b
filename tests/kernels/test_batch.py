from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from defib.cells import ALIEV_PANFILOV, MITCHELL_SCHAEFFER
from defib.kernels.batch import BeatKernel, ExplicitBeat


def random_beat(nodes, rank, seed):
    """Diffusion on a random graph, whose rows differ in length and reach far."""
    random = np.random.default_rng(seed)
    links = sparse.csr_matrix(
        random.random((nodes, nodes)) * (random.random((nodes, nodes)) < 0.03)
    )
    links = 0.01 * (links + links.T)
    diffusion = sparse.diags(1 - np.asarray(links.sum(axis=1)).ravel()) + links
    charges = 0.2 * (random.random((2, nodes)) < 0.4)
    shares = np.zeros((3 * 19, 2))
    shares[:4, 0], shares[9:12, 1] = 1, 0.5
    basis = random.standard_normal((rank, nodes))
    return ExplicitBeat(diffusion, 0.25, 3, 20, charges, shares, basis, np.array([nodes - 1, 0]))


def in_double_precision(beat, cell, values):
    v, w = (np.full(beat.basis.shape[1], rest) for rest in cell.rest)
    p, readings = SimpleNamespace(**values), []
    for step, share in enumerate([*beat.shares, np.zeros(2)]):
        if step % beat.steps_per_sample == 0:
            readings.append(np.concatenate([beat.basis @ v, v[beat.picks]]))
        v, w = (
            beat.diffusion @ v - beat.step_ms * cell.current(v, w, p) + share @ beat.charges,
            w - beat.step_ms * cell.recovery(v, w, p),
        )
    return np.array(readings).T


def assert_both_kernels_match(beat, cell, values, varied):
    kernel = BeatKernel(beat, cell, values, varied)
    maps = values[varied] * np.random.default_rng(0).uniform(0.8, 2, (3, beat.basis.shape[1]))
    expected = [in_double_precision(beat, cell, {**values, varied: row}) for row in maps]
    assert np.abs(expected[0] - expected[1]).max() > 10 * 3e-4
    np.testing.assert_allclose(kernel.run(maps), expected, atol=3e-4)
    np.testing.assert_allclose(kernel.run(maps[2:], alone=True), expected[2:], atol=3e-4)
    return kernel


@pytest.mark.parametrize(("nodes", "rank"), [(5, 0), (16, 16), (33, 1), (151, 19)])
def test_kernels_match_numpy_for_any_sizes(nodes, rank):
    beat = random_beat(nodes, rank, nodes)
    assert_both_kernels_match(beat, ALIEV_PANFILOV, ALIEV_PANFILOV.values(), "a")


def test_another_cell_model_needs_no_new_kernel():
    cell = MITCHELL_SCHAEFFER
    assert_both_kernels_match(random_beat(70, 3, 1), cell, cell.values(), "tau_in")


def test_processors_with_short_vectors_get_the_same_numbers(most_vector_bytes):
    values = ALIEV_PANFILOV.values()
    kernel = assert_both_kernels_match(random_beat(70, 5, 2), ALIEV_PANFILOV, values, "a")
    assert 4 * kernel.lanes <= most_vector_bytes
