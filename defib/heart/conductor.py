"""The space that a shock's current flows through: between the heart's cells, and in the body."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.errors import InputError, blame
from defib.geometry.measures import cell_centres, cell_volumes
from defib.geometry.mesh import MM_PER_UNIT, Mesh
from defib.geometry.node_list import read_node_list
from defib.geometry.topology import FACES, boundary_faces, connected_pieces, node_set_keys
from defib.heart.area import Area
from defib.heart.body import Body

#: Nodes coincide within this share of the heart's size, which forgives single precision.
_COINCIDENT = 2e-6


@dataclass(frozen=True, eq=False)
class Conductor:
    """One mesh of the heart's cells, then the body's. A cut in the heart is closed in it."""

    mesh: Mesh
    #: The body's cells' conductivities, in S/m.
    passive: Floats
    #: For the heart's mesh and then the body's: where its nodes and its cells are here, or -1.
    parts: list[tuple[Mesh, Integers, Integers]]

    @property
    def heart_nodes(self) -> Integers:
        return self.parts[0][1]

    @property
    def heart_cells(self) -> int:
        return len(self.parts[0][2])

    def area(self, area: Area) -> Area:
        """With its arrays and lists of nodes, which are the heart's or the body's, carried here."""
        return Area([*area.shapes, *area.regions, *map(self._carried, area.marks)])

    def _carried(self, mark: Any) -> Any:
        if isinstance(mark, Path):
            return self._listed(mark)
        for mesh, nodes, cells in self.parts if isinstance(mark, np.ndarray) else ():
            places = (nodes, len(self.mesh.points)), (cells, len(self.mesh.cells))
            for where, count in places[:: -1 if mark.dtype == bool else 1]:
                if mark.shape == where.shape and mesh is not self.mesh:
                    carried = np.zeros(count, mark.dtype)
                    carried[where[where >= 0]] = mark[where >= 0]
                    return carried
        return mark

    def _listed(self, path: Path) -> Floats:
        """A list counts the nodes of the body's file, which may be the heart's too."""
        mesh, nodes, _ = self.parts[-1]
        weights = np.zeros(len(self.mesh.points))
        weights[nodes[nodes >= 0]] = read_node_list(path, mesh)[nodes >= 0]
        return weights

    def outer_nodes(self) -> Booleans:
        """Those of the body's free surface, or of the heart's if there is no body."""
        faces, owners = boundary_faces(self.mesh)
        nodes = np.zeros(len(self.mesh.points), bool)
        if len(self.passive):  # a face with the heart's nodes alone lies against it, not outside
            against = (faces <= self.heart_nodes.max()).all(axis=1)
            faces = faces[(owners >= self.heart_cells) & ~against]
        nodes[faces] = True
        return nodes


def join(heart: Mesh, body: Body | None) -> Conductor:
    from scipy.spatial import KDTree

    reach = _COINCIDENT * np.ptp(heart.points, axis=0).max()
    tree = KDTree(heart.points)
    pieces = connected_pieces(tree.query_pairs(reach, output_type="ndarray"), len(heart.points))
    _, first, nodes = np.unique(pieces, return_index=True, return_inverse=True)
    mesh = Mesh(heart.points[first], nodes[heart.cells], heart.cell_type, heart.unit, is_sound=True)
    mesh = replace(mesh, tags=heart.tags, tag_names=heart.tag_names, overlaps=heart.overlaps)
    parts = [(heart, nodes, np.arange(len(heart.cells)))]
    if body is None:
        if len(np.unique(_pieces(mesh))) > 1:
            raise InputError("the heart is in separate pieces, so it needs a body to join them")
        return Conductor(mesh, np.empty(0), parts)
    with blame("body"):
        given = body.mesh
        if (given.cell_type, given.points.shape[1]) != (heart.cell_type, heart.points.shape[1]):
            raise InputError(
                f"has {given.cell_type} cells in {given.points.shape[1]}-D, and must have the "
                f"heart's: {heart.cell_type} cells in {heart.points.shape[1]}-D"
            )
        points = given.points * (MM_PER_UNIT[given.unit] / MM_PER_UNIT[heart.unit])
        nearest = tree.query(points, distance_upper_bound=reach)[1]
        conductor = _with_body(mesh, parts, body, points, np.append(nodes, -1)[nearest])
        _check_contact(conductor)
    return conductor


def _with_body(
    heart: Mesh, parts: list[Any], body: Body, points: Floats, shared: Integers
) -> Conductor:
    """`shared` holds the heart's node for each of the body's, or -1."""
    given, values, count = body.mesh, body.by_cell(), len(heart.points)
    every, numbers = [[*range(heart.cells.shape[1])]], np.where(shared >= 0, shared, count)
    keys = [node_set_keys(c, count + 1, every)[:, 0] for c in (numbers[given.cells], heart.cells)]
    own = ~np.isin(keys[0], keys[1])
    if (missing := own & np.isnan(values)).any():
        assert given.tags is not None
        by_tag = {tag: name for name, tag in given.tag_names.items()}
        regions = ", ".join(str(by_tag.get(tag, tag)) for tag in np.unique(given.tags[missing])[:9])
        raise InputError(f"conductivity has no value for the regions {regions}; 0 insulates")
    if not (kept := own & (values > 0)).any():
        raise InputError("has no cell that conducts and is not the heart's")
    new = np.zeros(len(points), bool)
    new[given.cells[kept]] = True
    new &= shared < 0
    nodes = np.where(new, count + np.cumsum(new) - 1, shared)
    cells = np.where(kept, len(heart.cells) + np.cumsum(kept) - 1, -1)
    tags, passive = (m.tags if m.tags is not None else 0 * m.cells[:, 0] for m in (heart, given))
    shift = int(tags.max() + 1 - passive.min()) if np.isin(passive[kept], tags).any() else 0
    used = set(np.unique(passive[kept]).tolist())
    names = {name: tag + shift for name, tag in given.tag_names.items() if tag in used}
    mesh = replace(
        heart,
        points=np.vstack([heart.points, points[new]]),
        cells=np.vstack([heart.cells, nodes[given.cells[kept]]]),
        tags=np.append(tags, passive[kept] + shift),
        tag_names={**heart.tag_names, **names},
        overlaps={
            **{t + shift: np.pad(m[kept], (len(tags), 0)) for t, m in given.overlaps.items()},
            **{t: np.pad(m, (0, int(kept.sum()))) for t, m in heart.overlaps.items()},
        },
    )
    return Conductor(mesh, values[kept], [*parts, (given, nodes, cells)])


def _pieces(mesh: Mesh) -> Integers:
    """The connected piece of each cell."""
    spokes = np.repeat(mesh.cells[:, 0], mesh.cells.shape[1] - 1), mesh.cells[:, 1:].ravel()
    return connected_pieces(np.column_stack(spokes), len(mesh.points))[mesh.cells[:, 0]]


def _check_contact(conductor: Conductor) -> None:
    from scipy.spatial import KDTree

    mesh, count = conductor.mesh, conductor.heart_cells
    faces = node_set_keys(mesh.cells, len(mesh.points), FACES[mesh.cell_type])
    centres, sizes = cell_centres(mesh), cell_volumes(mesh)[:count] ** (1 / mesh.dimension)
    if not np.isin(faces[count:], faces[:count]).any():
        heart, body = (mesh.points[np.unique(c)] for c in np.split(mesh.cells, [count]))
        gap = KDTree(heart).query(body)[0].min()
        raise InputError(
            f"does not meet the heart: they share no face, and their nearest nodes are {gap:.3g} "
            f"{mesh.unit} apart. The heart spans {span(heart)} and the body {span(body)} "
            f"{mesh.unit}; both need the same coordinates, and the same cells where they touch"
        )
    gaps, near = KDTree(centres[:count]).query(centres[count:], distance_upper_bound=sizes.max())
    if (inside := gaps < 0.05 * np.append(sizes, 0)[near]).any():
        raise InputError(
            f"overlaps the heart, as at {point(centres[count:][inside][0])} {mesh.unit}; where "
            "it holds the heart's space, it must have the heart's own cells"
        )
    pieces = _pieces(mesh)
    if (apart := pieces != pieces[0]).any():
        raise InputError(
            f"has {apart.sum():,} cells that do not meet the heart or the rest, as at "
            f"{point(centres[apart][0])} {mesh.unit}; organs must share their nodes"
        )


def span(points: Floats) -> str:
    ends = zip(points.min(axis=0), points.max(axis=0), strict=True)
    return " × ".join(f"[{low:.4g}, {high:.4g}]" for low, high in ends)


def point(coordinates: Floats) -> str:
    return f"({', '.join(f'{x:.4g}' for x in coordinates)})"
