"""The 17 AHA segments of the left ventricle, and 9 of the right ventricle's free wall."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import InputError
from defib.geometry.measures import node_volumes, nodes_to_cells
from defib.geometry.mesh import Mesh
from defib.geometry.ventricles import Anatomy, Axes, find_anatomy

_WALLS = ("anterior", "anteroseptal", "inferoseptal", "inferior", "inferolateral", "anterolateral")

#: The name of segment k is SEGMENT_NAMES[k - 1].
SEGMENT_NAMES = (
    *(f"{level}_{wall}" for level in ("basal", "mid") for wall in _WALLS),
    *(f"apical_{wall}" for wall in ("anterior", "septal", "inferior", "lateral")),
    "apex",
    *(
        f"rv_{level}_{wall}"
        for level in ("basal", "mid", "apical")
        for wall in ("anterior", "lateral", "inferior")
    ),
)


@dataclass(frozen=True, eq=False)
class Segments:
    #: The segment, 1 to 26, of each node and of each cell.
    nodes: Integers
    cells: Integers
    #: Per node: 0 at the tip of the left cavity (negative in the apical cap), 1 at its opening.
    height: Floats
    #: Per node, in radians about the long axis: 0 mid-septum, pi/2 anterior, -pi/2 inferior.
    angle: Floats


def _in_right_wall(mesh: Mesh, anatomy: Anatomy) -> Booleans:
    """Nodes whose nearest endocardium is that of the right ventricle's free wall."""
    free_wall = np.setdiff1d(anatomy.right_endocardium, anatomy.right_septum)
    lining = np.concatenate([free_wall, anatomy.left_endocardium, anatomy.right_septum])
    nearest = KDTree(mesh.points[lining], compact_nodes=False).query(mesh.points, eps=0.1)[1]
    return np.asarray(nearest < len(free_wall))


def _left_segments(height: Floats, angle: Floats) -> Integers:
    from_anterior = np.pi / 2 - angle
    sixth = np.floor(from_anterior / (np.pi / 3) + 0.5).astype(np.int64) % 6
    quarter = np.floor(from_anterior / (np.pi / 2) + 0.5).astype(np.int64) % 4
    return np.select(
        [height >= 2 / 3, height >= 1 / 3, height >= 0], [1 + sixth, 7 + sixth, 13 + quarter], 17
    )


def _volume_quantiles(values: Floats, volumes: Floats, shares: list[float]) -> Floats:
    order = np.argsort(values)
    return np.interp(shares, np.cumsum(volumes[order]) / volumes.sum(), values[order])


class _RightWall:
    """Thirds of the wall's height, each cut by angle into three parts of equal volume."""

    def __init__(self, height: Floats, angle: Floats, volumes: Floats) -> None:
        low, high = _volume_quantiles(height, volumes, [0.01, 0.99])
        self.levels = np.linspace(high, low, 4)[1:3]
        level = np.digitize(height, self.levels)
        self.cuts = np.zeros((3, 2))
        for k in np.unique(level):
            self.cuts[k] = _volume_quantiles(angle[level == k], volumes[level == k], [1 / 3, 2 / 3])

    def segments(self, height: Floats, angle: Floats) -> Integers:
        level = np.digitize(height, self.levels)
        return np.asarray(18 + 3 * level + (angle[:, None] < self.cuts[level]).sum(axis=1))


def segments(mesh: Mesh, axes: Axes | Anatomy | None = None) -> Segments:
    """Divide ventricles into segments; the axes are found from the shape if none are given.

    The septum belongs to the left ventricle. A lone left ventricle needs `axes`, and has 17.
    """
    anatomy = axes if isinstance(axes, Anatomy) else find_anatomy(mesh, axes)
    if axes is None and not len(anatomy.right_endocardium):
        raise InputError(
            "this mesh has one cavity, so nothing shows where the septum is; "
            "give apex_to_base and left_to_right"
        )
    local = (mesh.points - anatomy.base_centre) @ anatomy.axes.frame().T
    depth = -local[anatomy.left_endocardium, 2].min()

    def cylindrical(places: Floats) -> tuple[Floats, Floats]:
        return 1 + places[:, 2] / depth, np.arctan2(places[:, 1], places[:, 0])

    at_nodes, at_cells = cylindrical(local), cylindrical(nodes_to_cells(mesh, local))
    by_node, by_cell = _left_segments(*at_nodes), _left_segments(*at_cells)
    right = _in_right_wall(mesh, anatomy)
    if right.any():
        wall = _RightWall(at_nodes[0][right], at_nodes[1][right], node_volumes(mesh)[right])
        by_node[right] = wall.segments(at_nodes[0][right], at_nodes[1][right])
        right = nodes_to_cells(mesh, right) > 0.5
        by_cell[right] = wall.segments(at_cells[0][right], at_cells[1][right])
    return Segments(by_node, by_cell, *at_nodes)
