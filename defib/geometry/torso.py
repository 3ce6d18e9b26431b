"""An idealised torso round any pair of ventricles, with its electrodes."""

from dataclasses import dataclass, replace

import numpy as np

from defib.base.arrays import Floats
from defib.geometry.measures import cell_centres
from defib.geometry.mesh import Mesh
from defib.geometry.slab import slab
from defib.geometry.ventricles import Axes

# In the body's frame, x points to the patient's left, y to the back and z to the head.
# Lengths are in mm, for ventricles that reach _HEART_RADIUS from their centre.
_HEART_RADIUS = 65.0
_HALF_SIZE = np.array([170.0, 115.0, 230.0])
_HEART_CENTRE = np.array([25.0, -25.0, 30.0])
_HEART_AXES = Axes(apex_to_base=(-0.6, 0.55, 0.58), left_to_right=(-0.6, -0.8, 0.1))
_LUNG_CENTRES = np.array([[-90.0, 15.0, 80.0], [100.0, 30.0, 90.0]])
_LUNG_RADII = np.array([55.0, 65.0, 115.0])
#: The cross-section is |x/a|ⁿ + |y/b|ⁿ ≤ 1 with this n.
_SQUARENESS = 2.6

#: Degrees from the breastbone towards the left arm, and height.
_STANDARD_ELECTRODES = {
    "RA": (-70, 205),
    "LA": (70, 205),
    "LL": (45, -215),
    "V1": (-9, 50),
    "V2": (9, 50),
    "V3": (21, 30),
    "V4": (34, 10),
    "V5": (58, 10),
    "V6": (88, 10),
}
#: A vest of 15 columns and 8 rows, closer together over the heart.
_VEST_ANGLES = (-150, -115, -80, -52, -30, -14, 0, 14, 28, 44, 62, 84, 112, 144, 177)
_VEST_HEIGHTS = (170, 125, 85, 50, 15, -20, -65, -120)
VEST_NAMES = tuple(f"B{n + 1}" for n in range(len(_VEST_ANGLES) * len(_VEST_HEIGHTS)))


@dataclass(frozen=True, eq=False)
class Torso:
    """Where the body lies, in the heart mesh's own coordinates: origin + body point @ frame."""

    origin: Floats
    frame: Floats
    unit: str

    @classmethod
    def around(cls, heart: Mesh, axes: Axes) -> "Torso":
        """Turned so that the apex points left, forward and down, and scaled to the heart."""
        own = axes.frame()
        local = heart.points @ own.T
        centre = (local.min(axis=0) + local.max(axis=0)) / 2 @ own
        scale = np.linalg.norm(heart.points - centre, axis=1).max() / _HEART_RADIUS
        frame = scale * _HEART_AXES.frame().T @ own
        return cls(centre - _HEART_CENTRE @ frame, frame, heart.unit)

    def electrodes(self) -> dict[str, Floats]:
        """RA, LA, LL, V1 to V6, and the vest's B1 to B120, down each column from the right back."""
        vest = ((angle, height) for angle in _VEST_ANGLES for height in _VEST_HEIGHTS)
        places = _STANDARD_ELECTRODES | dict(zip(VEST_NAMES, vest, strict=True))
        degrees, heights = np.array(list(places.values()), dtype=float).T
        around = np.column_stack([np.sin(np.radians(degrees)), -np.cos(np.radians(degrees))])
        around /= np.linalg.norm(around, _SQUARENESS, axis=1, keepdims=True)
        points = np.column_stack([around * _HALF_SIZE[:2], heights])
        return dict(zip(places, self.origin + points @ self.frame, strict=True))

    def mesh(self, cells_across: int = 22) -> Mesh:
        """Tetrahedra that are finest near the heart, tagged "body" and "lungs"."""
        counts = [cells_across, round(0.75 * cells_across), cells_across]
        box = slab([2, 2, 2], counts, "tetrahedron", self.unit)
        points = box.points - 1
        heights = 0.6 * points[:, 2] + 0.4 * points[:, 2] ** 3
        heights += (1 - heights**2) * _HEART_CENTRE[2] / _HALF_SIZE[2]
        # The square goes to the disc smoothly, and the disc to the rounded section.
        disc = points[:, :2] * np.sqrt(1 - points[:, 1::-1] ** 2 / 2)
        radii = np.linalg.norm(disc, axis=1, keepdims=True)
        rounded = np.linalg.norm(disc, _SQUARENESS, axis=1, keepdims=True)
        section = disc * radii / np.where(rounded, rounded, 1)
        body = replace(box, points=np.column_stack([section, heights]) * _HALF_SIZE)
        centres = cell_centres(body)
        lungs = np.linalg.norm((centres[:, None] - _LUNG_CENTRES) / _LUNG_RADII, axis=2).min(axis=1)
        clear = np.linalg.norm(centres - _HEART_CENTRE, axis=1) > _HEART_RADIUS
        return Mesh(
            self.origin + body.points @ self.frame,
            box.cells,
            "tetrahedron",
            self.unit,
            tags=np.where((lungs < 1) & clear, 2, 1),
            tag_names={"body": 1, "lungs": 2},
            is_sound=True,
        )
