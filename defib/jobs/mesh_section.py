"""The `[mesh]` table of problem files, and values that are given node by node."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictBool, TypeAdapter, ValidationInfo, model_validator

from defib.base.arguments import Count, Held, NotNegative, Positive
from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.geometry.fields import mesh_array, place_rows, scalars_at_nodes
from defib.geometry.mesh import Angle, Axis, CellType, Mesh
from defib.geometry.node_list import is_node_list, read_node_list
from defib.geometry.slab import slab, slab_cell_type
from defib.geometry.units import canonical_unit, warn_if_implausible
from defib.heart.area import values_on
from defib.jobs.problem_file import FilePath, HeldArray, Section


def _located(region: int | str | Path, info: ValidationInfo) -> int | str | Path:
    if not is_node_list(region):
        return region
    return TypeAdapter(FilePath).validate_python(region, context=info.context)


#: A tag, a region's name, or a .vtx file, whose path is relative to the problem file.
RegionOrNodes = Annotated[int | str | Path, AfterValidator(_located)]


def _given(section: Section, *keys: str) -> list[str]:
    return [key for key in keys if getattr(section, key) is not None]


class SlabSection(Section):
    size: tuple[Positive, ...]
    cells: tuple[Count, ...]
    cell_type: CellType | None = None

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        slab_cell_type(self.size, self.cells, self.cell_type)
        return self


class BiventricleSection(Section):
    #: The node spacing, in the mesh's unit.
    resolution: Positive
    #: The size relative to an adult's heart.
    scale: Positive = 1.0


class FibresSection(Section):
    direction: Annotated[tuple[float, ...], Field(min_length=2, max_length=3)] | None = None
    array: str | None = None
    file: FilePath | None = None
    rule: Literal["laplace", "isotropic"] | None = None
    endocardium_angle: Angle | None = None
    epicardium_angle: Angle | None = None
    apex_to_base: Axis | None = None
    left_to_right: Axis | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if len(_given(self, "direction", "rule", "file" if self.file else "array")) != 1:
            raise ValueError("give one of direction, array, file (with array, if need be) or rule")
        axes = _given(self, "apex_to_base", "left_to_right")
        if self.rule != "laplace" and (keys := [*self.angles(), *axes]):
            raise ValueError(f'{keys[0]} needs rule = "laplace"')
        if len(axes) == 1:
            raise ValueError("give both apex_to_base and left_to_right, or neither")
        if self.direction is not None and not any(self.direction):
            raise ValueError('direction must not be zero; for no fibres use rule = "isotropic"')
        return self

    def angles(self) -> dict[str, float]:
        keys = _given(self, "endocardium_angle", "epicardium_angle")
        return {key: getattr(self, key) for key in keys}

    def apply(self, mesh: Mesh) -> Mesh:
        if self.rule == "isotropic":
            return mesh.without_fibres()
        if self.rule == "laplace":
            return mesh.with_laplace_fibres(
                **self.angles(), apex_to_base=self.apex_to_base, left_to_right=self.left_to_right
            )
        if self.file is not None:
            from defib.geometry.read import is_mesh_file

            if not is_mesh_file(self.file):
                return _with_table(mesh, self.file, self.array)
        return mesh.with_fibres(self.direction, array=self.array, file=self.file)


def _with_table(mesh: Mesh, path: Path, array: str | None) -> Mesh:
    from defib.geometry.fibre_file import with_headed_fibres, with_table_fibres
    from defib.signals.array_files import holds_arrays, read_matrix
    from defib.signals.table import read_table

    if holds_arrays(path):
        return with_table_fibres(mesh, read_matrix(path, array), path)
    table = read_table(path)
    numeric = [(k, name) for k, name in enumerate(table.names) if table.is_numeric(k)]
    columns = {name: table.numbers(k, allow_missing=True) for k, name in numeric}
    headed = with_headed_fibres(mesh, columns, path)
    return headed or with_table_fibres(mesh, table.matrix(allow_missing=True), path)


class MeshSection(Section):
    unit: Annotated[str, AfterValidator(canonical_unit)]
    file: FilePath | Held | None = None
    slab: SlabSection | None = None
    biventricle: BiventricleSection | None = None
    regions: Annotated[tuple[int | str, ...], Field(min_length=1)] | None = None
    #: The file's cell array of region numbers, where it has no usual name.
    tags: str | None = None
    #: Whether to join nodes that coincide, or the distance within which to join them.
    merge_nodes: StrictBool | NotNegative | None = None
    fibres: FibresSection | None = None
    #: How often to halve the edges.
    refine: Annotated[int, Field(ge=0)] | None = None

    one_of = (("file", "slab", "biventricle"),)
    example = """
        unit = "cm"
        file = "heart.vtu"
    """

    @model_validator(mode="wrap")
    @classmethod
    def _take_a_mesh(cls, given: Any, handler: Any) -> Any:
        held = isinstance(given, Held)
        return handler({"file": given, "unit": given.of(Mesh).unit} if held else given)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if len(_given(self, "file", "slab", "biventricle")) != 1:
            raise ValueError("give exactly one of file, [mesh.slab] and [mesh.biventricle]")
        if self.tags is not None and self.file is None:
            raise ValueError("tags names an array of a mesh file, so it needs file")
        if self.merge_nodes is not None and self.file is None:
            raise ValueError("merge_nodes joins the nodes of a mesh file, so it needs file")
        if self.slab and self.regions:
            raise ValueError("a slab has no regions")
        if self.biventricle and self.fibres and self.fibres.apex_to_base:
            raise ValueError("the biventricle's axes are fixed; leave out apex_to_base")
        return self

    def build(self) -> Mesh:
        fibres = self.fibres
        if isinstance(self.file, Held):
            if (mesh := self.file.of(Mesh)).unit != self.unit:
                raise InputError(f"unit is {self.unit}, but that of the given mesh is {mesh.unit}")
            mesh = mesh if self.regions is None else mesh.select(self.regions)
        elif self.file is not None:
            from defib.geometry.read import read_mesh

            mesh = read_mesh(
                self.file,
                self.unit,
                self.regions,
                tags=self.tags,
                merge_nodes=self.merge_nodes,
                own_fibres=fibres is None,
            )
        elif self.slab is not None:
            mesh = slab(self.slab.size, self.slab.cells, self.slab.cell_type, self.unit)
            warn_if_implausible(mesh, "[mesh.slab]")
        else:
            from defib.geometry.biventricle import biventricle

            assert self.biventricle is not None
            angles = {}
            if fibres is not None and fibres.rule == "laplace":
                angles, fibres = fibres.angles(), None
            whole = biventricle(
                self.biventricle.resolution, self.unit, self.biventricle.scale, **angles
            )
            mesh = whole if self.regions is None else whole.select(self.regions)
        return (mesh if fibres is None else fibres.apply(mesh)).refined(self.refine or 0)


class NodeValues(Section):
    """One number per node: an array of the mesh, or a file in the order of the mesh file."""

    #: An array of the mesh or, with `file`, a variable of an NPZ or MATLAB file.
    array: str | None = None
    file: FilePath | HeldArray | None = None
    #: The heading of a table's column, or its position from 1.
    column: Annotated[int, Field(ge=1)] | str | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _take_values(cls, given: Any, handler: Any) -> Any:
        return handler({"file": given} if isinstance(given, list | Held) else given)

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if self.file is None and (self.array is None or self.column is not None):
            raise ValueError("give array, or file (with column, if it has several)")
        return self

    def read(self, mesh: Mesh) -> Floats:
        """Values by cell are accepted too, and averaged to the nodes."""
        if self.file is None:
            values, place = mesh_array(mesh, str(self.array), prefer="nodes")
            return scalars_at_nodes(mesh, values, place, f"array {self.array!r}")
        if isinstance(self.file, Held):
            given = self.file.value if callable(self.file.value) else self.file.of(np.ndarray)
            return np.broadcast_to(values_on(mesh, given, "nodes"), len(mesh.points)).copy()
        if is_node_list(self.file):
            return scalars_at_nodes(mesh, read_node_list(self.file, mesh), "nodes", str(self.file))
        source = str(self.file)
        rows = self._file_values(self.file)
        return scalars_at_nodes(mesh, *place_rows(mesh, rows, source, prefer="nodes"), source)

    def _file_values(self, path: Path) -> Floats:
        from defib.signals.array_files import read_matrix
        from defib.signals.table import read_table

        if isinstance(self.column, str):
            return read_table(path).numbers(self.column, allow_missing=True)
        matrix = read_matrix(path, self.array)
        matrix = matrix.reshape(-1, 1) if matrix.size in matrix.shape else matrix
        width = matrix.shape[1]
        if (self.column is None and width > 1) or (self.column or 1) > width:
            raise InputError(f"{path}: has {width} columns of numbers; choose one with `column`")
        return matrix[:, (self.column or 1) - 1]
