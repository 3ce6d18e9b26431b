"""Places on a pair of ventricles: where a normal beat starts, and where probes or scars lie."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError
from defib.geometry.measures import node_volumes
from defib.geometry.mesh import Mesh
from defib.geometry.names import choices, find_name
from defib.geometry.segments import SEGMENT_NAMES, segments
from defib.geometry.ventricles import Anatomy, Axes, find_anatomy
from defib.heart.pacing import Stimulus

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
#: Of a stimulus: in heights of the action potential per ms, and in ms.
STRENGTH, DURATION = 0.25, 4.0

_IN_USE: WeakValueDictionary[object, "Landmarks"] = WeakValueDictionary()


def pacing_site(
    mesh: Mesh,
    centre: Sequence[float] | Floats,
    radius: float | None = None,
    start: float = 0.0,
    duration: float = DURATION,
    amplitude: float = STRENGTH,
) -> Stimulus:
    """A stimulated ball. Its edge is a ramp, so that it depends little on the mesh."""
    reach = radius or _SITE_RADIUS * float(node_volumes(mesh).sum() ** (1 / mesh.dimension))
    middle = np.asarray(centre, float)
    if (gap := np.linalg.norm(mesh.points - middle, axis=1).min()) > reach:
        raise InputError(
            f"the pacing site at {middle.tolist()} with radius {reach:g} holds no node; the "
            f"nearest is {gap:.3g} away"
        )

    def ramp(x: Floats) -> Floats:
        return np.clip(2.5 - 2 * np.linalg.norm(x.T - middle, axis=1) / reach, 0, 1)

    return Stimulus(ramp, amplitude, duration, start)


class Landmarks:
    """The surfaces and segments of a mesh, found when first needed. Not every mesh has them."""

    def __init__(self, mesh: Mesh, axes: Axes | None = None) -> None:
        self.mesh, self.axes = mesh, axes

    @classmethod
    def of(cls, mesh: Mesh, axes: Axes | None = None) -> "Landmarks":
        """Those already found for this mesh, while anything still holds them."""
        key = id(mesh), axes and (*axes.apex_to_base, *axes.left_to_right)
        return _IN_USE.setdefault(key, cls(mesh, axes))

    @cached_property
    def _found(self) -> tuple[Anatomy, Integers] | InputError:
        """Or why the mesh has none. Wrong axes are an error at once."""
        try:
            anatomy = find_anatomy(self.mesh, self.axes)
            known = anatomy if self.axes or len(anatomy.right_endocardium) else None
            return anatomy, segments(self.mesh, known).nodes
        except InputError as error:
            if self.axes:
                raise
            return error

    def require(self, purpose: str) -> tuple[Anatomy, Integers]:
        if isinstance(self._found, InputError):
            raise InputError(f"{purpose} needs ventricles, but: {self._found}")
        return self._found

    @property
    def anatomy(self) -> Anatomy | None:
        return None if isinstance(self._found, InputError) else self._found[0]

    @property
    def segments(self) -> Integers | None:
        """Of each node, from 1."""
        return None if isinstance(self._found, InputError) else self._found[1]

    def centre(self, segment: int | str, *, on_lining: bool = False) -> Floats:
        """The node nearest the middle of a segment, or the nearest of its endocardium."""
        self.require("a segment")
        if isinstance(segment, int):
            name = SEGMENT_NAMES[segment - 1]
        elif not (name := find_name(segment, SEGMENT_NAMES) or ""):
            raise InputError(f"there is no '{segment}'; {choices(segment, SEGMENT_NAMES)}")
        if (centre := self._centre(name, on_lining)) is None:
            raise InputError(f"this heart has no {name}")
        return centre

    def sinus_beat(self, amplitude: float = STRENGTH) -> tuple[Stimulus, ...]:
        """Five endocardial sites that stand in for the conduction system."""
        self.require("without it, the sinus beat")
        return tuple(
            pacing_site(self.mesh, centre, start=start, amplitude=amplitude)
            for name, start in _BREAKTHROUGHS.items()
            if (centre := self._centre(name, on_lining=True)) is not None
        )

    def epicardial_sites(self, count: int) -> dict[str, Floats]:
        """Evenly spread nodes of the epicardium: each is the farthest from those before it."""
        points = self.mesh.points[self.require("spreading epicardial sites")[0].epicardium]
        distances, sites = np.full(len(points), np.inf), {}
        for number in range(min(count, len(points))):
            sites[f"E{number + 1}"] = point = points[distances.argmax()]
            distances = np.minimum(distances, np.linalg.norm(points - point, axis=1))
        return sites

    def _centre(self, name: str, on_lining: bool) -> Floats | None:
        (anatomy, parts), points = self.require("a segment"), self.mesh.points
        lining = anatomy.right_endocardium if name.startswith("rv") else anatomy.left_endocardium
        inside, among = parts == SEGMENT_NAMES.index(name) + 1, points[lining if on_lining else ...]
        if not inside.any() or not len(among):
            return None
        middle = np.average(points[inside], axis=0, weights=node_volumes(self.mesh)[inside])
        return among[np.linalg.norm(among - middle, axis=1).argmin()]
