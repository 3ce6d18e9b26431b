from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from defib.base.errors import InputError
from defib.geometry.biventricle import bare_biventricle, biventricle
from defib.geometry.fibre_rule import laplace_fibres
from defib.geometry.measures import cell_centres, cell_volumes, jacobian_weights, unit_vectors
from defib.geometry.regions import region_mask, submesh
from defib.geometry.segments import SEGMENT_NAMES, segments
from defib.geometry.slab import slab
from defib.geometry.topology import FACES, area_vectors, boundary_faces
from defib.geometry.ventricles import Anatomy, Axes, find_anatomy


@pytest.mark.parametrize("spacing", [10, 8.3, 7, 5, 3.9, 3, 2.3])
def test_biventricle_is_watertight_and_has_no_slivers(spacing):
    mesh, anatomy = bare_biventricle(spacing)
    faces = boundary_faces(mesh)[0]
    surface = np.unique(faces)
    assert len(surface) - len(faces) / 2 == 2  # Euler's number of a sphere
    labelled = (anatomy.epicardium, anatomy.left_endocardium, anatomy.right_endocardium)
    assert np.array_equal(surface, np.unique(np.concatenate([*labelled, anatomy.base])))
    # Cells that overlapped would fill more than the boundary encloses.
    enclosed = (area_vectors(mesh.points, faces) * mesh.points[faces[:, 0]]).sum() / 3
    assert jacobian_weights(mesh.points, mesh.cells, "tetrahedron").min() > 0
    assert cell_volumes(mesh).sum() == pytest.approx(enclosed)

    normals = [
        unit_vectors(area_vectors(mesh.points, mesh.cells[:, f])) for f in FACES["tetrahedron"]
    ]
    cosines = [-(normals[i] * normals[j]).sum(axis=1) for i in range(4) for j in range(i)]
    dihedral = np.degrees(np.arccos(cosines))
    assert 12 < dihedral.min() < dihedral.max() < 158


def test_left_wall_converges_to_the_volume_of_its_ellipsoids():
    exact = 2 / 3 * np.pi * (34**2 * 75 - 24**2 * 66)
    errors = []
    for spacing in (6, 3):
        mesh, _ = bare_biventricle(spacing)
        inside = np.linalg.norm(mesh.points / [34, 34, 75], axis=1) < 1 + 1e-9
        errors.append(abs(cell_volumes(mesh)[inside[mesh.cells].all(axis=1)].sum() / exact - 1))
    assert errors[1] < 0.003
    assert errors[0] / errors[1] > 3


def test_biventricle_is_the_same_in_any_unit():
    mm, cm, half = biventricle(7), biventricle(0.7, "cm"), biventricle(3500, "µm", scale=0.5)
    assert np.array_equal(mm.cells, cm.cells) and np.array_equal(mm.tags, half.tags)
    assert cm.points * 10 == pytest.approx(mm.points)
    assert half.points / 500 == pytest.approx(mm.points)


@pytest.mark.parametrize(("arguments", "cause"), [((2, "cm"), "at most 1 cm"), ((0.01,), "limit")])
def test_impossible_resolutions_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        biventricle(*arguments)


def test_segments_lie_where_their_names_say():
    mesh = biventricle(5)
    centres = cell_centres(mesh)
    where = {name: centres[region_mask(mesh, [name])].mean(axis=0) for name in SEGMENT_NAMES}
    assert [mesh.tag_names[n] for n in ("basal_anterior", "mid_inferior", "apex")] == [1, 10, 17]
    for name, (x, y, z) in where.items():
        assert y < -5 or "anter" not in name
        assert y > 5 or "infer" not in name
        assert x < -5 or not ("septal" in name or name.startswith("rv"))
        assert x > 5 or "lateral" not in name or name.startswith("rv")
        low, high = {
            "basal": (-22, 0),
            "mid": (-44, -22),
            "apical": (-66, -38),
            "apex": (-75, -66),
        }[name.removeprefix("rv_").split("_")[0]]
        assert low < z < high, name


@pytest.mark.parametrize("seed", range(3))
def test_anatomy_is_found_in_any_pose_and_unit(seed):
    mesh, truth = bare_biventricle(5)
    turn = Rotation.from_rotvec(np.random.default_rng(seed).normal(size=3) * 2)
    moved = replace(mesh, points=(turn.apply(mesh.points) + 300) * 1000.0 ** (seed - 1))
    found = find_anatomy(moved)
    assert found.axes.frame() == pytest.approx(turn.apply(truth.axes.frame()), abs=0.02)
    for surface in ("epicardium", "left_endocardium", "right_endocardium", "base"):
        expected = getattr(truth, surface)
        assert len(np.setxor1d(getattr(found, surface), expected)) <= 0.03 * len(expected), surface
    assert np.mean(segments(moved).cells == segments(mesh, truth).cells) > 0.97


def test_anatomy_is_found_on_a_staircase_of_voxels():
    smooth, box = biventricle(2.5), slab((150,) * 3, (50,) * 3)
    places = cell_centres(box) - [90, 75, 111.3]
    distances, source = KDTree(cell_centres(smooth)).query(places, distance_upper_bound=1.5)
    inside = np.isfinite(distances)
    assert np.mean(segments(submesh(box, inside)).cells == smooth.tags[source[inside]]) > 0.85


def test_meshes_that_are_no_ventricles_are_refused():
    with pytest.raises(InputError, match="no cavity"):
        find_anatomy(slab((1, 1, 1), (3, 3, 3)))
    with pytest.raises(InputError, match="volume mesh"):
        find_anatomy(slab((1, 1), (3, 3)))


def test_wrong_axes_are_refused():
    mesh, _ = bare_biventricle(7)
    with pytest.raises(InputError, match="neither zero nor parallel"):
        segments(mesh, Axes((0, 0, 1), (0, 0, 2)))
    with pytest.raises(InputError, match="does not point toward"):
        segments(mesh, Axes((0, 0, -1), (-1, 0, 0)))


def test_a_lone_ventricle_has_17_segments_once_its_axes_are_given():
    mesh, truth = bare_biventricle(5)
    inside = np.linalg.norm(mesh.points / [34, 34, 75], axis=1) < 1 + 1e-9
    left = submesh(mesh, inside[mesh.cells].all(axis=1))
    with pytest.raises(InputError, match="one cavity"):
        segments(left)
    assert np.unique(segments(left, truth.axes).nodes).tolist() == list(range(1, 18))


@pytest.mark.parametrize("cell_type", ["hexahedron", "tetrahedron"])
def test_fibres_in_a_tube_follow_the_logarithmic_potential(cell_type):
    box = slab((1, 1, 1), (10, 16, 4), cell_type)
    radius, turn, height = (box.points + np.array([1, 0, 0])).T
    tube = replace(
        box, points=np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])
    )
    none = np.zeros(0, dtype=int)
    outer, inner = np.flatnonzero(radius == 2), np.flatnonzero(radius == 1)
    anatomy = Anatomy(Axes((0, 0, 1), (1, 0, 0)), outer, inner, none, none, none, np.zeros(3))
    fibres, sheets = laplace_fibres(tube, anatomy, 70, -40)

    outward = cell_centres(tube) * [1, 1, 0]
    helix = np.radians(70 - 110 * np.log2(np.linalg.norm(outward, axis=1)))[:, None]
    outward = unit_vectors(outward)
    exact = np.cos(helix) * np.cross([0, 0, 1], outward) + np.sin(helix) * [0, 0, 1]
    assert abs((fibres * exact).sum(axis=1)).min() > np.cos(np.radians(2))
    assert abs((sheets * outward).sum(axis=1)).min() > np.cos(np.radians(2))


def test_fibres_turn_the_same_way_in_both_free_walls():
    mesh = biventricle(3)
    centres = cell_centres(mesh)
    for wall, side in (("basal_anterolateral", 1), ("rv_basal_lateral", -1)):
        cells = np.flatnonzero(region_mask(mesh, [wall]) & (abs(centres[:, 1]) < 5))
        depth = side * centres[cells, 0] / np.sqrt(1 - (centres[cells, 2] / 70) ** 2)
        right_handed = side * mesh.fibres[cells, 1] * mesh.fibres[cells, 2]
        assert np.corrcoef(depth, right_handed)[0, 1] < -0.7
