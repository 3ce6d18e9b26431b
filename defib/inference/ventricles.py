"""Places on a pair of ventricles: where a normal beat starts, and where probes or scars lie."""

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.geometry.measures import node_volumes
from defib.geometry.mesh import Mesh
from defib.geometry.segments import SEGMENT_NAMES
from defib.geometry.ventricles import Anatomy
from defib.inference.problem import Site

#: Where the Purkinje fibres first excite the endocardium, and how many ms after the onset.
_BREAKTHROUGHS = {
    "mid_anteroseptal": 0.0,
    "basal_anterior": 4.0,
    "basal_inferior": 4.0,
    "rv_mid_anterior": 4.0,
    "rv_basal_lateral": 8.0,
}
#: As a part of the cube root of the muscle's volume: 10 mm in an adult.
_SITE_RADIUS = 0.2


def segment_centre(mesh: Mesh, segments: Integers, name: str, among: Integers) -> Floats | None:
    """Of some nodes, the one nearest the middle of a segment; None if the heart lacks it."""
    inside = segments == SEGMENT_NAMES.index(name) + 1
    if not inside.any() or not len(among):
        return None
    middle = np.average(mesh.points[inside], axis=0, weights=node_volumes(mesh)[inside])
    return mesh.points[among[np.linalg.norm(mesh.points[among] - middle, axis=1).argmin()]]


def lining(anatomy: Anatomy, segment: str) -> Integers:
    """The endocardium of the ventricle that a segment belongs to."""
    return anatomy.right_endocardium if segment.startswith("rv") else anatomy.left_endocardium


def site_radius(mesh: Mesh) -> float:
    return _SITE_RADIUS * float(node_volumes(mesh).sum() ** (1 / mesh.dimension))


def sinus_beat(mesh: Mesh, anatomy: Anatomy, segments: Integers) -> tuple[Site, ...]:
    """Five endocardial sites that stand in for the conduction system."""
    sites = []
    for name, start_ms in _BREAKTHROUGHS.items():
        centre = segment_centre(mesh, segments, name, lining(anatomy, name))
        if centre is not None:
            sites.append(Site(tuple(centre.tolist()), site_radius(mesh), start_ms))
    return tuple(sites)


def epicardial_sites(mesh: Mesh, anatomy: Anatomy, count: int) -> dict[str, Floats]:
    """Evenly spread nodes of the epicardium: each is the farthest from those before it."""
    points = mesh.points[anatomy.epicardium]
    distances, sites = np.full(len(points), np.inf), {}
    for number in range(min(count, len(points))):
        sites[f"E{number + 1}"] = point = points[distances.argmax()]
        distances = np.minimum(distances, np.linalg.norm(points - point, axis=1))
    return sites
