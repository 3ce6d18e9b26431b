"""The mesh that every reader and generator returns, and what a user can do with one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from numpy.typing import NDArray
from pydantic import Field

from defib.base.arguments import checked
from defib.base.arrays import Booleans, Floats, Integers
from defib.geometry.names import count_of

CellType = Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
Angle = Annotated[float, Field(ge=-90, le=90)]
Axis = Annotated[tuple[float, ...], Field(min_length=3, max_length=3)]

MM_PER_UNIT = {"m": 1000.0, "cm": 10.0, "mm": 1.0, "um": 0.001}


class Refinement(NamedTuple):
    """How a refined mesh lies in the one that it came from."""

    coarse: "Mesh"
    #: The sparse matrix that interpolates the coarse nodes' values, and each cell's coarse cell.
    nodes: Any
    cells: Integers


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A sheet, a curved surface or a volume of tissue, with its regions and fibres.

    Your arrays are copied, then checked and repaired as a file's are; `notes` lists what was
    done. Nodes keep their order. A mesh never changes: its methods return a new one.

    Args:
        points: Coordinates in `unit`, shape (nodes, 2) or (nodes, 3).
        cells: Each cell's nodes, counted from 0 and in VTK's order, shape (cells, corners).
        cell_type: "triangle", "quadrilateral", "tetrahedron" or "hexahedron". By default it is
            found from the cells.
        unit: "m", "cm", "mm" or "um".
        tags: A region number for each cell, shape (cells,).
        tag_names: Names for those numbers, such as `{"scar": 2}`.
        fibres: Anything that `with_fibres` takes. It is stored as a unit vector for each cell,
            zero where the tissue is isotropic, or as None if all of it is.
        sheets: The sheet directions, given and stored like the fibres.
        point_data: Named arrays with a row for each node.
        cell_data: Named arrays with a row for each cell.
        merge_nodes: True joins nodes that coincide, and a length those within it. False keeps
            them apart as a cut. By default they stay apart, with a warning.

    >>> square = Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)], unit="cm")
    >>> square.with_fibres((1, 1)).refined(2)
    <Mesh of 32 triangle cells and 25 nodes, 1 x 1 cm, with fibres>
    """

    points: Floats
    cells: Integers
    cell_type: CellType = None  # type: ignore[assignment]
    unit: str = "mm"
    tags: Integers | None = None
    tag_names: Mapping[str, int] = field(default_factory=dict)
    fibres: Floats | None = None
    sheets: Floats | None = None
    point_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    cell_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    _: KW_ONLY
    merge_nodes: bool | float | None = None
    #: Each node's 0-based position in the file, where some nodes were left out.
    source_nodes: Integers | None = None
    #: Cells per axis of a uniform tensor grid whose nodes are numbered with x fastest.
    grid: tuple[int, ...] | None = None
    #: Each cell's 0-based position in the file, and the file's counts of nodes and cells.
    source_cells: Integers | None = None
    source_counts: tuple[int, int] | None = None
    #: All cells of each region that overlaps another; `tags` holds only a cell's smallest region.
    overlaps: Mapping[int, Booleans] = field(default_factory=dict)
    #: What was repaired, converted or left out on reading.
    notes: tuple[str, ...] = ()
    origin: Refinement | None = None
    #: Set by defib's own generators and readers, whose arrays are taken as they are.
    is_sound: bool = False

    def __post_init__(self) -> None:
        if not self.is_sound:
            from defib.geometry.in_memory import from_arrays

            sound = from_arrays(self)
            for entry in fields(self):
                object.__setattr__(self, entry.name, getattr(sound, entry.name))

    def __repr__(self) -> str:
        cells = count_of(len(self.cells), f"{self.cell_type} cell")
        extent = " x ".join(f"{side:.4g}" for side in self.points.max(0) - self.points.min(0))
        return (
            f"<Mesh of {cells} and {len(self.points):,} nodes, "
            f"{extent} {self.unit}, {'isotropic' if self.fibres is None else 'with fibres'}>"
        )

    @property
    def dimension(self) -> int:
        """2 for sheets and surfaces, 3 for volumes."""
        return 2 if self.cell_type in ("triangle", "quadrilateral") else 3

    @checked
    def with_fibres(
        self,
        fibres: Any = None,
        *,
        sheets: Any = None,
        array: str | None = None,
        file: Path | None = None,
    ) -> "Mesh":
        """The mesh with other fibres. Give one of `fibres`, `array` and `file`.

        Args:
            fibres: One vector for all cells; an array of shape (cells, d) or (nodes, d); or a
                function that takes positions of shape (d, n), in the mesh's unit, and returns
                vectors of shape (d, n). Vectors may have any length.
            sheets: The sheet directions, in any of the forms of `fibres`.
            array: The name of one of the mesh's arrays, or with `file` of one of the file's.
            file: A mesh file, which is matched by coordinates, or a `.lon`, `.axi` or `.ortho`.

        >>> from defib import slab
        >>> slab((2, 2), (2, 1)).with_fibres(lambda x: (x[0] < 1, x[0] > 1)).fibres.tolist()
        [[1.0, 0.0], [0.0, 1.0]]
        """
        from defib.geometry.in_memory import with_given_fibres

        return with_given_fibres(self, fibres, sheets, array, file)

    @checked
    def with_laplace_fibres(
        self,
        endocardium_angle: Angle = 60.0,
        epicardium_angle: Angle = -60.0,
        *,
        apex_to_base: Axis | None = None,
        left_to_right: Axis | None = None,
    ) -> "Mesh":
        """Ventricles with fibres that turn through the wall, by the Laplace rule.

        Args:
            endocardium_angle: The helix angle inside, in degrees; positive is right-handed.
            epicardium_angle: The helix angle outside.
            apex_to_base: The long axis. Give both axes or neither; by default they are found
                from the shape.
            left_to_right: The direction from the left ventricle to the right.

        >>> from defib import biventricle
        >>> biventricle(7.0).with_laplace_fibres(40, -50).fibres.shape
        (2487, 3)
        """
        from defib.geometry.fibre_rule import with_rule_fibres

        angles = (endocardium_angle, epicardium_angle)
        return with_rule_fibres(self, angles, apex_to_base, left_to_right)

    def without_fibres(self) -> "Mesh":
        """The mesh as isotropic tissue."""
        return replace(self, fibres=None, sheets=None)

    def region(self, which: "Selection") -> Booleans:
        """Which cells lie in a region, shape (cells,).

        Args:
            which: A tag or its name; a list of those; a boolean for each cell; or a function
                that takes the cells' centres, shape (d, n), and returns n booleans.

        >>> from defib import slab
        >>> slab((2, 1), (2, 1)).region(lambda x: x[0] > 1).tolist()
        [False, True]
        """
        from defib.geometry.regions import selected_cells

        return selected_cells(self, which)

    def select(self, which: "Selection") -> "Mesh":
        """The part of the mesh in a region, which is given as for `region`.

        >>> from defib import slab
        >>> slab((2, 1), (2, 1)).select(lambda x: x[0] > 1)
        <Mesh of 1 quadrilateral cell and 4 nodes, 1 x 1 mm, with fibres>
        """
        from defib.geometry.regions import select_regions

        return select_regions(self, which)

    @checked
    def refined(self, times: Annotated[int, Field(ge=0)] = 1) -> "Mesh":
        """The mesh with every edge halved, and its fibres, tags and arrays carried along.

        Args:
            times: How often to halve. Each time makes 4 cells of one on a sheet, and 8 in a volume.

        >>> from defib import slab
        >>> slab((2, 1), (4, 2)).refined(2).grid
        (16, 8)
        """
        if not times:
            return self
        from defib.geometry.refine import refine

        return refine(self, times)

    def to_pyvista(self) -> Any:
        """A `pyvista.UnstructuredGrid` with the mesh's arrays, and `tags`, `fibres` and `sheets`.

        Its `save("heart.vtu")` writes a file that `read_mesh` reads back.
        """
        from defib.geometry.in_memory import to_grid

        return to_grid(self)

    @staticmethod
    @checked
    def from_pyvista(
        grid: Any, unit: str, *, tags: str | None = None, merge_nodes: bool | float | None = None
    ) -> "Mesh":
        """The tissue in a PyVista or VTK data set, read as if from a file.

        Args:
            grid: Any grid, surface or `MultiBlock`. Arrays with usual names give tags and fibres.
            unit: The unit of its coordinates: "m", "cm", "mm" or "um".
            tags: The cell array of region numbers, if it has no usual name.
            merge_nodes: As for `Mesh`.

        >>> from defib import slab
        >>> Mesh.from_pyvista(slab((2, 1), (4, 2)).to_pyvista(), "mm")
        <Mesh of 8 quadrilateral cells and 15 nodes, 2 x 1 mm, with fibres>
        """
        from defib.geometry.in_memory import from_grid

        return from_grid(grid, unit, tags, merge_nodes)


Selection = int | str | Sequence[int | str] | NDArray[Any] | Callable[[Floats], Any]
