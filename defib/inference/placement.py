"""Whether electrodes lie where electrodes can. Most that do not are in another unit."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from defib.base.arrays import Booleans, Floats
from defib.base.errors import InputError, place, warn
from defib.geometry.mesh import Mesh
from defib.signals.ecg_names import LIMBS, canonical, is_standard, listing

#: In diagonals of the heart's box. A chest lead is within 1 of the heart, and an ankle within 8.
_FARTHEST_NEAREST, _FARTHEST = 2.5, 15.0
#: Four or more electrodes on a body span more than this part of that diagonal.
_LEAST_SPAN = 0.4
#: A site on the heart is refused beyond the first, and doubted beyond the second.
_SITE_GAPS = 0.15, 0.03


def in_space(points: Floats) -> Floats:
    """A flat sheet lies in z = 0."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def check_electrodes(mesh: Mesh, electrodes: Mapping[str, Floats]) -> None:
    """Warn of electrodes that cannot be on a body round this heart."""
    names, places = np.array(list(electrodes)), np.array(list(electrodes.values()))
    size, gaps = _diagonal(mesh.points), KDTree(in_space(mesh.points)).query(places)[0]
    inside, far = _within(mesh, places), gaps > _FARTHEST * size
    on_body = any(canonical(name) in LIMBS or is_standard(name) for name in names)
    span, unit = _diagonal(places), mesh.unit
    if inside.any():
        fault = f"these lie within the heart's extent: {listing(names[inside].tolist())}"
    elif gaps.min() > _FARTHEST_NEAREST * size and (mesh.dimension == 3 or on_body or far.any()):
        fault = f"even the nearest lies {gaps.min():.3g} {unit} from the heart"
    elif far.any():
        fault = f"these lie over {gaps[far].min():.3g} {unit} away: {listing(names[far].tolist())}"
    elif len(names) > 3 and span < _LEAST_SPAN * size and (on_body or span < gaps.min()):
        fault = f"they all lie within {span:.3g} {unit} of each other"
    else:
        return
    _doubt(mesh, fault)


def check_sites(mesh: Mesh, sites: Mapping[str, Floats]) -> None:
    """Refuse or doubt sites that are not on the muscle, where action potentials are measured."""
    places, size, unit = np.array(list(sites.values())), _diagonal(mesh.points), mesh.unit
    gaps, nodes = KDTree(in_space(mesh.points)).query(places)
    if gaps.max() > _SITE_GAPS[0] * size:
        raise InputError(
            f"site '{list(sites)[gaps.argmax()]}' is {gaps.max():.3g} {unit} from the heart; "
            "action potentials are measured on it"
        )
    edge = np.linalg.norm(np.subtract(*mesh.points[mesh.cells[:, :2].T]), axis=1).mean()
    if (off := gaps > max(_SITE_GAPS[1] * size, 1.5 * edge)).any():
        names = listing(np.array(list(sites))[off].tolist())
        _doubt(mesh, f"these lie up to {gaps.max():.3g} {unit} off the muscle: {names}")
    elif len(sites) > 3 and _diagonal(places) < 0.15 * size and 2 * len(set(nodes)) <= len(sites):
        _doubt(mesh, f"the {len(sites)} sites fall on only {len(set(nodes))} nodes")


def _doubt(mesh: Mesh, fault: str) -> None:
    other, extent = "mm" if mesh.unit == "cm" else "cm", np.ptp(mesh.points, axis=0).max()
    warn(
        f"{place('electrodes')}: {fault}, and the heart spans {extent:.3g} "
        f"{mesh.unit}. Positions are in the mesh's coordinates, and in {mesh.unit} unless a "
        f"heading such as `x ({other})` gives their unit"
    )


def _diagonal(points: Floats) -> float:
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def _within(mesh: Mesh, places: Floats) -> Booleans:
    """Strictly inside the convex hull, so in the muscle or a cavity. Nothing is inside a sheet."""
    try:
        faces = ConvexHull(in_space(mesh.points)).equations
    except QhullError:
        return np.zeros(len(places), dtype=bool)
    heights = np.array([(faces[:, :3] @ point + faces[:, 3]).max() for point in places])
    return heights < -1e-6 * _diagonal(mesh.points)
