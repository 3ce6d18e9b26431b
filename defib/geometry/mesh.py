"""The mesh that every reader and generator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from defib.base.arrays import Booleans, Floats, Integers

CellType = Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"]

MM_PER_UNIT = {"m": 1000.0, "cm": 10.0, "mm": 1.0, "um": 0.001}


@dataclass(frozen=True, eq=False)
class Mesh:
    """First-order cells of one type, with corners in VTK order. Every node is in some cell.

    Nodes keep the order that they had in the user's file.
    """

    #: (nodes, 2) for flat sheets, (nodes, 3) for curved surfaces and volumes.
    points: Floats
    cells: Integers
    cell_type: CellType
    #: A key of MM_PER_UNIT.
    unit: str = "mm"
    #: A region number per cell, and names for some of those numbers.
    tags: Integers | None = None
    tag_names: Mapping[str, int] = field(default_factory=dict)
    #: Unit vectors per cell, shaped like `points`; zero where the tissue is isotropic.
    fibres: Floats | None = None
    sheets: Floats | None = None
    point_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    cell_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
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

    @property
    def dimension(self) -> int:
        """2 for sheets and surfaces, 3 for volumes."""
        return 2 if self.cell_type in ("triangle", "quadrilateral") else 3
