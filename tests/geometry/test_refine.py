from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from defib import InputError, Mesh, slab
from defib.base import memory
from defib.geometry.measures import cell_centres, cell_volumes, jacobian_weights
from defib.geometry.topology import boundary_faces
from defib.geometry.transfer import cell_transfer

TYPES = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def roundness(mesh):
    corners = mesh.points[mesh.cells]
    squares = sum(
        ((corners[:, a] - corners[:, b]) ** 2).sum(1) for a, b in combinations(range(4), 2)
    )
    return 12 * (3 * cell_volumes(mesh)) ** (2 / 3) / squares


@pytest.mark.parametrize("cell_type", TYPES)
def test_children_fill_their_parents_and_carry_everything(cell_type):
    d, random = TYPES[cell_type], np.random.default_rng(1)
    box = slab((3, 2, 2)[:d], (3, 2, 2)[:d], cell_type)
    order = random.permutation(len(box.points))
    points, count = (
        (box.points + random.uniform(-0.15, 0.15, box.points.shape))[order],
        len(box.cells),
    )
    coarse = Mesh(
        points,
        np.argsort(order)[box.cells],
        tags=np.arange(count),
        fibres=random.normal(size=(count, d)),
        sheets=random.normal(size=(count, d)),
        point_data={"x": points, "label": 10 * np.arange(len(points))},
    )
    fine = replace(coarse, overlaps={0: coarse.tags < 2}).refined(2)
    parents = cell_transfer(coarse, fine)
    assert np.array_equal(fine.tags, parents) and np.array_equal(fine.region(0), parents < 2)
    assert np.array_equal(fine.fibres, coarse.fibres[parents])
    assert np.array_equal(fine.sheets, coarse.sheets[parents])
    assert jacobian_weights(fine.points, fine.cells, cell_type).min() > 0
    assert np.bincount(parents, cell_volumes(fine)) == pytest.approx(cell_volumes(coarse))
    assert len(boundary_faces(fine)[0]) == 4 ** (d - 1) * len(boundary_faces(coarse)[0])
    assert len(fine.points) == np.prod([13, 9, 9][:d])
    assert np.array_equal(fine.points[: len(points)], points)
    assert fine.point_data["x"] == pytest.approx(fine.points)
    assert set(fine.point_data["label"]) == set(coarse.point_data["label"])


@pytest.mark.parametrize("d", [2, 3])
def test_a_refined_slab_is_the_finer_slab(d):
    coarse = slab((2, 1, 3)[:d], (3, 1, 2)[:d]).with_fibres(lambda x: x)
    fine, same = coarse.refined().refined(), slab((2, 1, 3)[:d], (12, 4, 8)[:d])
    assert fine.grid == same.grid and np.array_equal(fine.cells, same.cells)
    assert fine.points == pytest.approx(same.points)
    assert np.array_equal(fine.fibres, coarse.fibres[cell_transfer(coarse, fine)])
    assert fine.origin.nodes @ coarse.points == pytest.approx(fine.points)


@pytest.mark.parametrize("seed", range(5))
def test_tetrahedra_stop_losing_quality_after_one_level(seed):
    mesh = Mesh(np.random.default_rng(seed).uniform(0, 9, (4, 3)), [range(4)], "tetrahedron")
    worst = [roundness(mesh.refined(times)).min() for times in (0, 1, 4)]
    assert worst[1] > 0.7 * worst[0] and worst[2] > 0.99 * worst[1]


def test_a_slab_of_tetrahedra_keeps_their_shape():
    mesh = slab((1, 1, 1), (1, 1, 1), "tetrahedron")
    assert roundness(mesh.refined(3)) == pytest.approx(roundness(mesh)[0])


def test_fibres_without_a_sign_can_be_set_after_refining():
    box = slab((2, 1), (2, 1))
    mesh = Mesh(box.points, box.cells, point_data={"fibres": np.outer([1, -1] * 3, [0, 1])})
    part = mesh.refined().select(lambda x: x[0] > 0.5).with_fibres(array="fibres")
    assert (abs(part.fibres) == [0, 1]).all() and cell_centres(part)[:, 0].min() == 0.75


def test_sizes_that_do_not_fit(monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e9)
    mesh = slab((1, 1, 1), (2, 2, 2))
    for times, cause in ((7, "would need about .* GB, and"), (12, "limit"), (10**9, "too many")):
        with pytest.raises(InputError, match=cause):
            mesh.refined(times)
