"""Meshes and fibres from a user's arrays, functions and PyVista grids."""

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import NDArray

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError, suggestion
from defib.geometry.fibres import with_array_fibres, with_fibres
from defib.geometry.fields import Place, place_rows
from defib.geometry.measures import cell_centres, jacobian_weights
from defib.geometry.mesh import CellType, Mesh
from defib.geometry.topology import node_set_keys

if TYPE_CHECKING:
    import pyvista

_VTK_TYPES = {"triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}


def _numbers(values: Any, name: str) -> NDArray[Any]:
    try:
        array = np.array(values)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "iufb":
        raise InputError(f"{name} should be an array of numbers, with rows of one length")
    return array


def _table(values: Any, name: str, rows: str, widths: range) -> NDArray[Any]:
    array = _numbers(values, name)
    if array.ndim != 2 or not len(array) or array.shape[1] not in widths:
        turned = "; transpose it" if array.ndim == 2 and len(array) in widths[:6] else ""
        raise InputError(f"{name} needs a row for each {rows}, not the shape {array.shape}{turned}")
    return array


def from_arrays(given: Mesh) -> Mesh:
    """The sound mesh behind the arguments of `Mesh(...)`."""
    from defib.geometry.formats.raw import RawMesh, whole_numbers
    from defib.geometry.read import checked_raw, tissue_of

    points = _table(given.points, "points", "node, of 2 or 3 coordinates", range(2, 4))
    cells = _table(given.cells, "cells", "cell, of its nodes", range(3, 28))
    raw = RawMesh(Path("Mesh"), points.astype(float))
    cells = whole_numbers(cells, "the nodes of cells", raw.path)
    if given.cell_type is not None and given.cell_type not in get_args(CellType):
        hint = suggestion(str(given.cell_type), get_args(CellType))
        raise InputError(f"unknown cell_type {given.cell_type!r}; {hint}")
    raw.append(given.cell_type or _cell_type(raw.points, cells), cells)
    for name in ("point_data", "cell_data", "tag_names"):
        if not isinstance(named := getattr(given, name), Mapping):
            raise InputError(f"{name} should be a mapping from names, not a {type(named).__name__}")
    for data, arrays in ((raw.point_data, given.point_data), (raw.cell_data, given.cell_data)):
        data.update({str(k): np.atleast_1d(_numbers(v, f"array {k!r}")) for k, v in arrays.items()})
    if given.tags is not None:
        if (tags := _numbers(given.tags, "tags")).size != len(cells):
            raise InputError(f"tags has {tags.size:,} entries, but there are {len(cells):,} cells")
        raw.cell_data["tags"] = tags.ravel()
    if not all(isinstance(k, str) and isinstance(v, Integral) for k, v in given.tag_names.items()):
        raise InputError('tag_names should map names to whole numbers, such as {"scar": 2}')
    raw.region_names = [(name, raw.dimension, int(tag)) for name, tag in given.tag_names.items()]
    mesh = tissue_of(
        checked_raw(raw),
        given.unit,
        tags=None if given.tags is None else "tags",
        merge_nodes=given.merge_nodes,
        own_fibres=given.fibres is None,
    )
    if given.fibres is None and given.sheets is None:
        return mesh
    return with_given_fibres(mesh, given.fibres, given.sheets, None, None)


def _cell_type(points: Floats, cells: Integers) -> CellType:
    corners = cells.shape[1]
    if corners in (3, 8) and (corners == 3 or points.shape[1] == 3):
        return "triangle" if corners == 3 else "hexahedron"
    if corners != 4:
        raise InputError(f"cells of {corners} nodes need a cell_type, and their corners first")
    if points.shape[1] == 2:
        return "quadrilateral"
    # Tetrahedra share three nodes with a neighbour, and the quadrilaterals of a surface two.
    cells = (cells - int(cells.max() == len(points))).clip(0, len(points) - 1)
    distinct = np.unique(np.sort(cells[:5000]), axis=0)
    distinct = distinct[np.diff(distinct).all(axis=1)]
    faces = node_set_keys(distinct, len(points), [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
    if len(np.unique(faces)) < faces.size:
        return "tetrahedron"
    with np.errstate(all="ignore"):
        sizes = np.ptp(points[cells[:5000]], axis=1).max(axis=1)
        roundness = abs(jacobian_weights(points, cells[:5000], "tetrahedron")[:, 0]) / sizes**3
    return "tetrahedron" if np.median(np.nan_to_num(roundness)) > 0.03 else "quadrilateral"


def with_given_fibres(
    mesh: Mesh, fibres: Any, sheets: Any, array: str | None, file: Path | None
) -> Mesh:
    if (fibres is None) == (array is None and file is None):
        raise InputError("give one of fibres, array, or file (with array, if need be)")
    if fibres is None:
        if sheets is not None:
            raise InputError("sheets needs fibres; an array or a file brings its own sheets")
        if file is None:
            return with_array_fibres(mesh, str(array))
        from defib.geometry.fibre_file import with_file_fibres

        return with_file_fibres(mesh, file, array)
    vectors, place = _directions(mesh, fibres, "fibres")
    if sheets is None:
        return with_fibres(mesh, vectors, place, "fibres")
    across, own_place = _directions(mesh, sheets, "sheets")
    if own_place != place:
        vectors = np.asarray(with_fibres(mesh, vectors, place, "fibres").fibres)
        across = np.asarray(with_fibres(mesh, across, own_place, "sheets").fibres)
        place = "cells"
    return with_fibres(mesh, vectors, place, "fibres", across)


def _directions(mesh: Mesh, given: Any, name: str) -> tuple[Floats, Place]:
    count = len(mesh.cells)
    if isinstance(given, str | Path):
        raise InputError(
            f"{name} should be a vector, an array or a function, not the text {str(given)!r}; "
            "use array= or file= for those, or with_laplace_fibres()"
        )
    if callable(given):
        components = given(np.ascontiguousarray(cell_centres(mesh).T))
        try:
            if len(components) not in (2, 3):
                raise ValueError
            columns = [np.broadcast_to(np.asarray(part, float), count) for part in components]
        except (TypeError, ValueError):
            raise InputError(
                f"the function for {name} should return vectors of shape (2, n) or (3, n), "
                f"for positions of shape ({mesh.points.shape[1]}, n)"
            ) from None
        return np.column_stack(columns), "cells"
    vectors = _numbers(given, name).astype(float)
    if (
        vectors.ndim not in (1, 2)
        or vectors.shape[-1] < 2
        or (vectors.ndim == 1 < len(vectors) - 2)
    ):
        raise InputError(
            f"{name} should be one vector or rows of them, not of shape {vectors.shape}"
        )
    if vectors.ndim == 2:
        return place_rows(mesh, vectors, name, prefer="cells")
    if not (vectors.any() and np.isfinite(vectors).all()):
        raise InputError(f"the direction of the {name} must not be zero, NaN or infinite")
    return np.tile(vectors, (count, 1)), "cells"


def from_grid(grid: Any, unit: str, tags: str | None, merge_nodes: bool | float | None) -> Mesh:
    from defib.geometry.formats.vtk_files import raw_from_arrays
    from defib.geometry.formats.vtk_process import data_set_arrays
    from defib.geometry.read import checked_raw, tissue_of

    if not (hasattr(grid, "IsA") and (grid.IsA("vtkDataSet") or grid.IsA("vtkCompositeDataSet"))):
        raise InputError(f"grid should be a PyVista or VTK data set, not a {type(grid).__name__}")
    try:
        arrays = {name: np.array(values) for name, values in data_set_arrays(grid).items()}
    except ValueError as error:
        raise InputError(f"the grid: {error}") from None
    raw = checked_raw(raw_from_arrays(Path("the grid"), arrays))
    return tissue_of(raw, unit, tags=tags, merge_nodes=merge_nodes)


def to_grid(mesh: Mesh) -> "pyvista.UnstructuredGrid":
    import pyvista

    def in_space(vectors: Floats) -> Floats:
        return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))

    cells = np.insert(mesh.cells, 0, mesh.cells.shape[1], axis=1).ravel()
    types = np.full(len(mesh.cells), _VTK_TYPES[mesh.cell_type], dtype=np.uint8)
    grid = pyvista.UnstructuredGrid(cells, types, in_space(mesh.points))
    by_cell = dict(mesh.cell_data)
    if mesh.tags is not None:
        by_cell["tags"] = mesh.tags
    for name, vectors in (("fibres", mesh.fibres), ("sheets", mesh.sheets)):
        if vectors is not None:
            by_cell[name] = in_space(vectors)
    for data, arrays in ((grid.point_data, mesh.point_data), (grid.cell_data, by_cell)):
        for name, values in arrays.items():
            data.set_array(values, name, deep_copy=True)
    if mesh.tag_names:
        grid.field_data["tag_names"] = [f"{tag} {name}" for name, tag in mesh.tag_names.items()]
    return grid
