from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from defib.geometry.biventricle import biventricle
from defib.geometry.measures import jacobian_weights
from defib.geometry.torso import Torso
from defib.geometry.ventricles import Axes

AXES = Axes((0, 0, 1), (-1, 0, 0))


def test_the_torso_is_sound_and_its_chest_leads_are_where_they_belong():
    heart = biventricle(10)
    torso = Torso.around(heart, AXES)
    mesh, electrodes = torso.mesh(12), torso.electrodes()
    assert jacobian_weights(mesh.points, mesh.cells, "tetrahedron").min() > 0
    assert set(mesh.tags) == set(mesh.tag_names.values())
    assert len(electrodes) == 129

    def nearest_segment(name):
        node = np.linalg.norm(heart.points - electrodes[name], axis=1).argmin()
        return heart.point_data["segment"][node]

    assert nearest_segment("V1") >= 18  # the right ventricle
    assert 13 <= nearest_segment("V5") <= 17  # the apex of the left


def test_the_torso_follows_a_heart_that_is_turned_moved_and_scaled():
    heart, turn = biventricle(10), Rotation.from_rotvec([0.3, -1.1, 2.0]).as_matrix()
    moved = replace(heart, points=heart.points @ turn.T / 1000 + 5, unit="m")
    axes = Axes(turn @ AXES.apex_to_base, turn @ AXES.left_to_right)
    before = np.array(list(Torso.around(heart, AXES).electrodes().values()))
    after = np.array(list(Torso.around(moved, axes).electrodes().values()))
    np.testing.assert_allclose(after, before @ turn.T / 1000 + 5, atol=1e-12)
