import numpy as np
import pytest

from defib.figures.surface import SurfaceView
from defib.geometry.slab import slab


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_linear_field_on_a_sheet_is_exact_at_every_pixel(cell_type):
    mesh = slab((2.0, 1.0), (7, 30), cell_type)
    image = SurfaceView(mesh, pixels=40).image(mesh.points @ [1, 3])
    x, y = np.meshgrid((np.arange(40) + 0.5) / 20, (np.arange(20) + 0.5) / 20)
    np.testing.assert_allclose(image, x + 3 * y)


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize(("azimuth", "elevation"), [(30, 20), (200, -40), (0, 90)])
def test_a_cube_shows_its_near_faces_with_the_right_area(cell_type, azimuth, elevation):
    mesh = slab((1.0, 1.0, 1.0), (2, 3, 2), cell_type)
    view = SurfaceView(mesh, azimuth, elevation, pixels=100)
    turn, tilt = np.radians([azimuth, elevation])
    toward = np.array([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)])
    seen = np.stack([view.image(coordinate) for coordinate in mesh.points.T], axis=-1)
    covered = np.isfinite(seen[..., 0])
    on_a_near_face = np.isclose(seen[covered], toward > 0).any(axis=1)
    assert on_a_near_face.all()
    left, right, low, high = view.extent
    area = covered.mean() * (right - left) * (high - low)
    assert area == pytest.approx(np.abs(toward).sum(), rel=0.02)
    columns = left + (np.nonzero(covered)[1] + 0.5) * (right - left) / covered.shape[1]
    np.testing.assert_allclose(view.project(seen[covered])[:, 0], columns, atol=1e-9)
