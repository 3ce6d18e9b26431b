"""Where on a mesh something acts, and values that vary with position."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.base.errors import InputError
from defib.geometry.fields import Place
from defib.geometry.measures import cell_centres, cells_to_nodes, nodes_to_cells
from defib.geometry.mesh import Mesh
from defib.geometry.node_list import is_node_list, read_node_list
from defib.geometry.regions import region_mask
from defib.geometry.shapes import Shape, contains, near_cells

#: A number, an array by node or by cell, or a function of x, whose rows are the coordinates.
Values = float | Floats | Callable[[Floats], Any]
#: What `Area` takes.
Where = Any


def values_on(mesh: Mesh, given: Values, place: Place) -> Any:
    """A number as it is; else a finite value for each of the mesh's nodes, or of its cells."""
    if callable(given):
        given = _evaluate(given, mesh.points if place == "nodes" else cell_centres(mesh))
    values = np.asarray(given, float)
    if not np.isfinite(values).all():
        raise InputError("must be finite")
    if values.ndim == 0:
        return float(values)
    if _place_of(mesh, values, place) == place:
        return values
    return (cells_to_nodes if place == "nodes" else nodes_to_cells)(mesh, values)


def _evaluate(function: Callable[[Floats], Any], points: Floats) -> Any:
    hint = "the function gets all points at once, as x[0], x[1], …, and returns a value for each"
    try:
        values = np.asarray(function(points.T.copy()))
    except (IndexError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{type(error).__name__}: {error}; {hint}") from error
    if values.dtype.kind not in "biuf" or values.shape not in ((), (len(points),)):
        raise InputError(f"got {values.dtype} of shape {values.shape}; {hint}")
    return np.broadcast_to(values, len(points))


def _place_of(mesh: Mesh, values: Any, prefer: Place) -> Place:
    sizes: dict[Place, int] = {"nodes": len(mesh.points), "cells": len(mesh.cells)}
    for place in sorted(sizes, key=lambda place: place != prefer):
        if values.shape == (sizes[place],):
            return place
    raise InputError(
        f"has the shape {values.shape}, but the mesh has {sizes['nodes']:,} nodes and "
        f"{sizes['cells']:,} cells"
    )


class Area:
    """The union of boxes, balls, rods, regions of the mesh, masks and weights.

    A mask is an array of booleans by cell or by node, or a function of position that returns
    booleans, which picks cells by their centres. Weights are floats by node, or a function that
    returns floats, or the path of an openCARP `.vtx` file.
    """

    def __init__(self, where: Where) -> None:
        self.shapes: list[Shape] = []
        self.regions: list[int | str] = []
        self.marks: list[Any] = []
        for part in _parts(where):
            if isinstance(part, Shape):
                self.shapes.append(part)
            elif is_node_list(part):
                self.marks.append(Path(part))
            elif isinstance(part, int | str | np.integer) and not isinstance(part, bool):
                self.regions.append(part if isinstance(part, str) else int(part))
            elif callable(part) or (isinstance(part, np.ndarray) and part.dtype.kind in "bf"):
                self.marks.append(part)
            else:
                raise InputError(
                    "an area is a defib.Box, Ball or Rod, a region's name or number, an array of "
                    "booleans or weights, a function of position, or a list of these; "
                    f"not {part!r:.60}"
                )
        if not (self.shapes or self.regions or self.marks):
            raise InputError("say where, with boxes, discs or regions")

    def __repr__(self) -> str:
        marks = [
            mark.name if isinstance(mark, Path) else "a function" if callable(mark) else "an array"
            for mark in self.marks
        ]
        return " | ".join([*map(repr, self.shapes), *map(repr, self.regions), *marks])

    def resolved(self, mesh: Mesh) -> tuple[Booleans, Floats]:
        """Apart from the shapes: the cells that lie wholly inside, and a weight for each node."""
        cells, weights = region_mask(mesh, self.regions), np.zeros(len(mesh.points))
        for mark in self.marks:
            place: Place = "nodes"
            if isinstance(mark, Path):
                mark = read_node_list(mark, mesh)
            elif not callable(mark):
                place = _place_of(mesh, mark, "cells" if mark.dtype == bool else "nodes")
            elif (at_nodes := _evaluate(mark, mesh.points)).dtype == bool:
                mark, place = _evaluate(mark, cell_centres(mesh)), "cells"
                if not mark.any():  # thinner than a cell, such as one edge of a sheet
                    mark, place = at_nodes, "nodes"
            else:
                mark = at_nodes
            if mark.dtype == bool and place == "cells":
                cells = cells | mark
            elif (values := values_on(mesh, mark, "nodes")).min() < 0:
                raise InputError("its weights must not be negative")
            else:
                weights = np.maximum(weights, values)
        return cells, weights

    def check(self, mesh: Mesh) -> None:
        """Refuse what surely misses the mesh."""
        cells, weights = self.resolved(mesh)
        for shape in self.shapes:
            if shape.dimension > mesh.points.shape[1]:
                raise InputError("has three coordinates, but the mesh is a flat sheet with two")
            if not near_cells(shape, mesh.points, mesh.cells):
                raise off_mesh(mesh)
        if not (self.shapes or cells.any() or weights.any()):
            raise off_mesh(mesh)

    def cells(self, mesh: Mesh) -> Booleans:
        """Those whose centres lie inside."""
        cells, weights = self.resolved(mesh)
        weighted = nodes_to_cells(mesh, weights) >= 0.5
        return cells | weighted | contains(self.shapes, cell_centres(mesh))

    def nodes(self, mesh: Mesh) -> Booleans:
        cells, weights = self.resolved(mesh)
        nodes = contains(self.shapes, mesh.points) | (weights >= 0.5)
        nodes[mesh.cells[cells]] = True
        return nodes


def _parts(where: Where) -> Iterator[Any]:
    if isinstance(where, Area):
        yield from (*where.shapes, *where.regions, *where.marks)
    elif isinstance(where, Sequence) and not isinstance(where, str | bytes):
        for part in where:
            yield from _parts(part)
    else:
        yield where


def off_mesh(mesh: Mesh) -> InputError:
    spans = zip(mesh.points.min(axis=0), mesh.points.max(axis=0), strict=True)
    extent = " × ".join(f"[{low:g}, {high:g}]" for low, high in spans)
    return InputError(
        f"covers no tissue: it is too thin, or off the mesh, which spans {extent} {mesh.unit}"
    )
